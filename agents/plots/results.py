"""Plots of comparisons."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agents.comparison.summary import label, ratios
from agents.plots.style import Plot, log_scale, tidy
from probe_env import InstanceError
from probe_env.rendering.text import plot_text

MEASURES = {
    "ratio": "mean ratio to the optimum at one budget",
    "bound_ratio": "mean ratio to the lower bound",
    "objective": "mean objective",
}


def measure_of(table: pd.DataFrame) -> str:
    """The most telling column that has a number in every row."""
    return next(name for name in MEASURES if name in table and table[name].notna().all())


def objective_against_spend(table: pd.DataFrame) -> Figure:
    """A curve per policy, from a `compare` table over several augmentations.

    Both mean and largest spend are shown: a policy that overspends only after bad luck can lie
    below the optimum's curve by its mean, but not by its largest.
    """
    measure, figure = measure_of(table), Plot(10, 4.5)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, spend, title in zip(
        panels, ("spend", "largest_spend"), ("mean", "largest"), strict=True
    ):
        curves = [
            _curve(axes, rows.sort_values("augmentation"), spend, measure, index)
            for index, (_, rows) in enumerate(table.groupby("policy", sort=False))
        ]
        tidy(axes).set_xlabel(f"{title} spend (budgets)")
    if (table[measure] > 0).all():
        log_scale(panels[0], "y")
    panels[0].set_ylabel(MEASURES[measure])
    names = [plot_text(name) for name in table["policy"].unique()]
    figure.legend(curves, names, loc="outside right upper", frameon=False)
    figure.suptitle("Objective against spend, with 95% intervals")
    return figure


def _curve(axes: Axes, rows: pd.DataFrame, spend: str, measure: str, index: int) -> Any:
    reach = (rows[f"{measure}_high"] - rows[measure]).fillna(0)
    is_optimal = rows["policy"].iloc[0] == "optimal"
    return axes.errorbar(
        rows[spend],
        rows[measure],
        [np.minimum(reach, 0.9 * rows[measure]), reach],
        marker="osD^v<>p"[index % 8],
        markersize=4,
        capsize=2,
        elinewidth=0.8,
        color="black" if is_optimal else f"C{index}",
        linestyle="--" if is_optimal else "-",
    )


def ratio_distribution(results: pd.DataFrame) -> Figure:
    """For each policy, the share of instances with at most a given ratio; from `evaluate`."""
    if "instance" not in results:
        raise InstanceError("ratio_distribution needs the rows of agents.evaluate, not a summary")
    denominator, figure = "optimum" if "optimum" in results else "bound", Plot(8.5)
    axes, curves, names = tidy(figure.subplots()), [], []
    for _, rows in results.groupby(["policy", "augmentation"], sort=False):
        if len(shares := ratios(rows)):
            curves.append(axes.ecdf(shares.clip(1e-3)))
            name = label(rows["policy"].iloc[0], rows["augmentation"].iloc[0])
            names.append(f"{plot_text(name)} (spend {rows['spend'].mean():.2f})")
    log_scale(axes, "x")
    axes.set_xlabel(f"ratio to the {denominator} at one budget")
    axes.set_ylabel(f"share of {'instances' if results['instance'].nunique() > 1 else 'episodes'}")
    axes.set_title("Distribution of ratios")
    figure.legend(curves, names, loc="outside right upper", frameon=False)
    return figure
