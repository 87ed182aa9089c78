"""Plots of comparisons."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agents.play.contender import label
from agents.plots.style import Plot, log_scale, reaches, tidy
from agents.scoring.suite.layouts import overall
from agents.scoring.summary import denominator_of, per_instance, ratios, with_unseen_choice
from agents.support.tables import limit_text
from policies.measure.intervals import TIE
from probe_env import InstanceError
from probe_env.rendering.text import plot_text

DOUBT = "\nmay be far too low"  # below a name in a legend
MEASURES = {
    "geometric": "geometric mean ratio to the {}",
    "ratio": "mean ratio to the {}",
    "bound_ratio": "mean ratio to the lower bound",
    "objective": "mean objective",
}


def measure_of(table: pd.DataFrame) -> str:
    """Choose the column to plot: the first of `MEASURES` that has a number in every row."""
    if table.attrs.get("fee"):  # each limit has its own optimum, so ratios hide what spending buys
        return "objective"
    is_single = "instances" in table and (table["instances"] == 1).all()
    names = list(MEASURES)[int(is_single) :]
    return next(name for name in names if name in table and table[name].notna().all())


def objective_against_spend(table: pd.DataFrame) -> Figure:
    """Plot a curve per policy, as its augmentation grows.

    Args:
        table: What `agents.compare` returns, best for several augmentations. Or what
            `agents.report` returns: each track then shows your entries, and ours that overspend.

    Returns:
        A figure with a panel for the mean spend and one for the largest. A policy that overspends
        only after bad luck can lie below the optimum's curve in the first, but not in the second.
    """
    table = _spenders(table) if "track" in table else table.assign(track="")
    measure, tracks = measure_of(table), table.groupby("track", sort=False)
    figure = Plot(10, 1 + 3.5 * tracks.ngroups)
    grid = figure.subplots(tracks.ngroups, 2, sharey="row", squeeze=False)
    names, curves = list(table["policy"].unique()), {}
    for panels, (track, part) in zip(grid, tracks, strict=True):
        spends = zip(panels, ("spend", "largest_spend"), ("mean", "largest"), strict=True)
        for axes, spend, title in spends:
            for name, rows in part.groupby("policy", sort=False):
                ordered = rows.sort_values("augmentation")
                curves[name] = _curve(axes, ordered, spend, measure, names.index(name))
            tidy(axes).set(xlabel=f"{title} spend (budgets)", title=track)
            if part[spend].max() > 15 * part[spend].min() > 0:
                log_scale(axes, "x")
        if (part[measure] > 0).all():
            log_scale(panels[0], "y")
        is_open = "least_ratio" in part and (part["least_ratio"] < part["ratio"] / 1.001).any()
        to = "lower bound" if is_open else "optimum" if track else "optimum at one budget"
        panels[0].set_ylabel(MEASURES[measure].format("best known" if track == "deep" else to))
    labels = [_legend_text(table[table["policy"] == name]) for name in names]
    figure.name_curves([curves[name] for name in names], labels)
    figure.suptitle("Objective against spend, with 95% intervals")
    return figure


def _legend_text(rows: pd.DataFrame) -> str:
    """A policy's name, with the limits of its points."""
    limits = [limit_text(one) for one in sorted(rows["augmentation"].unique())]
    text = f"{plot_text(rows['policy'].iloc[0])} (limit {', '.join(limits)})"
    return text + DOUBT * ("caution" in rows and bool(rows["caution"].notna().any()))


def _spenders(table: pd.DataFrame) -> pd.DataFrame:
    """Select a report's rows to plot: the user's, and those of ours that overspend."""
    table = overall(table)
    most = table.groupby("policy")["augmentation"].transform("max")
    is_unlimited = np.isinf(table["augmentation"])
    table = table.assign(policy=table["policy"].mask(is_unlimited & table["ours"], table["entry"]))
    # Of our policies that can play without a limit, only that row is the published algorithm.
    table = table[~table["ours"] | is_unlimited | ((most > 1) & np.isfinite(most))]
    if table.empty:
        raise InstanceError("no entry here spends more than one budget on all these problems")
    return pd.DataFrame(table)


def _curve(axes: Axes, rows: pd.DataFrame, spend: str, measure: str, index: int) -> Any:
    is_optimal = rows["policy"].iloc[0] == "optimal"
    return axes.errorbar(
        rows[spend],
        rows[measure],
        reaches(rows, measure),
        marker="osD^v<>p"[index % 8],
        markersize=4,
        capsize=2,
        elinewidth=0.8,
        color="black" if is_optimal else f"C{index}",
        linestyle="--" if is_optimal else "-",
    )


def ratio_distribution(results: pd.DataFrame) -> Figure:
    """Plot the distribution of each policy's ratios to the optimum.

    Args:
        results: What `agents.evaluate` returns.

    Returns:
        A figure of the share of instances, or of a single one's episodes, with at most each ratio.
    """
    figure = Plot(8.5)
    axes, curves = tidy(figure.subplots()), {}
    for name, rows in _policies(results, "ratio_distribution"):
        curves[axes.ecdf(ratios(rows).clip(1e-3))] = name
    log_scale(axes, "x")
    axes.set_xlabel(_ratio_label(results))
    axes.set_ylabel(f"share of {'instances' if results['instance'].nunique() > 1 else 'episodes'}")
    axes.set_title("Distribution of ratios")
    figure.name_curves(curves, curves.values())
    return figure


def performance_profile(results: pd.DataFrame) -> Figure:
    """Plot the share of instances on which each policy is within a factor τ of the optimum.

    Args:
        results: What `agents.evaluate` returns.

    Returns:
        A figure with 95% bands. Its axis ends once every policy has nine instances in ten, so that
        outliers cannot squeeze it.
    """
    from scipy import stats  # it takes half a second to import

    named = _policies(results, "performance_profile")
    shares = [(name, ratios(per_instance(rows))) for name, rows in named]
    low = max(min([1.0, *(np.quantile(one, 0.1) for _, one in shares)]), 1e-2)
    high = max([1.1, *(np.quantile(one, 0.9) for _, one in shares)])
    factors, figure = np.geomspace(low / 1.02, high * 1.05, 400), Plot(8.5)
    axes, curves = tidy(figure.subplots()), {}
    for name, one in shares:
        within = np.sort(one).searchsorted(factors * (1 + TIE), side="right") / len(one)
        (curve,) = axes.plot(factors, within, drawstyle="steps-post")
        # A share's bootstrap distribution is binomial, so nothing needs to be drawn.
        band = np.asarray(stats.binom.ppf([[0.025], [0.975]], len(one), within)) / len(one)
        colour = curve.get_color()
        axes.fill_between(factors, band[0], band[1], step="post", color=colour, alpha=0.15, lw=0)
        curves[curve] = name
    axes.set_xlim(factors[0], factors[-1])
    log_scale(axes, "x")
    axes.set_xlabel(f"τ, a {_ratio_label(results)}")
    axes.set_ylabel("share of instances with a ratio of at most τ")
    axes.set_title("Performance profiles, with 95% bootstrap bands")
    figure.name_curves(curves, curves.values())
    return figure


def _policies(results: pd.DataFrame, plot: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the legend's text and the rows of each policy that has ratios."""
    if "instance" not in results:
        raise InstanceError(f"{plot} needs the rows of agents.evaluate, not a summary")
    for _, rows in results.groupby(["policy", "augmentation"], sort=False):
        if len(ratios(rows)):
            name = label(plot_text(rows["policy"].iloc[0]), rows["augmentation"].iloc[0])
            is_odd = denominator_of(rows) == "bound" and _has_optima(results)
            remark = f"spend {rows['spend'].mean():.2f}{', to the bound' * is_odd}"
            yield f"{name} ({remark}){DOUBT * (with_unseen_choice(rows) is not None)}", rows


def _ratio_label(results: pd.DataFrame) -> str:
    limit = "under the policy's own limit" if results.attrs.get("fee") else "at one budget"
    return f"ratio to the {'optimum' if _has_optima(results) else 'bound'} {limit}"


def _has_optima(results: pd.DataFrame) -> bool:
    """Whether the ratios of some policy are all to a proved optimum."""
    groups = results.groupby(["policy", "augmentation"])
    return any(denominator_of(rows) == "optimum" for _, rows in groups)
