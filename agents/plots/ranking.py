"""Plot the entries of a report, with a panel for each track."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agents.plots.style import Plot, reaches, tidy
from agents.scoring.suite.layouts import APART, is_apart, overall, scope_of
from agents.support.tables import limit_text
from probe_env import InstanceError
from probe_env.rendering.text import plot_text

PER_ROW = 3  # panels
LINEAR = 0.04  # the axis of ratios is about linear within this distance of 1
TICKS = (1, 1.1, 2, 0.9, 0.5, 100, 0.01, 10, 0.1, 1.5, 1.05, 1.2, 5, 0.95, 1.02, 1.01)  # best first


def ranking(table: pd.DataFrame) -> Figure:
    """Plot each entry's geometric mean ratio, with its 95% interval, its limit and its spend.

    Args:
        table: What `agents.report` returns.

    Returns:
        A figure with a panel per track. Your own entries stand out in colour, and those that may
        spend more than one budget are hollow. Entries with a caution are listed apart.
        The axis is stretched near 1, so that good entries can be told apart.
    """
    whole, table = table, overall(table)
    if table.empty:
        raise InstanceError("no entry has played all these problems on one track")
    table = table.assign(apart=is_apart(whole), is_over=table["augmentation"] > 1)
    lines = table.sort_values(["apart", "is_over"], kind="stable")
    lines = lines.drop_duplicates(["apart", "entry"])[["apart", "entry", "augmentation"]]
    names, places = list[str](), {}
    for apart, entry, limit in lines.to_numpy():
        names += [APART] * (apart and APART not in names)
        places[apart, entry] = len(names)
        names.append(f"{plot_text(entry)} (limit {limit_text(limit)})")
    table["place"] = [places[key] for key in zip(table["apart"], table["entry"], strict=True)]
    tracks = table.groupby("track", sort=False)
    across, down = min(tracks.ngroups, PER_ROW), -(-tracks.ngroups // PER_ROW)
    figure = Plot(max(2.7 + 3.4 * across, 7.5), 0.7 + down * (0.7 + 0.22 * len(names)))
    panels = list(figure.subplots(down, across, sharey=True, squeeze=False).flat)
    for axes, (track, rows) in zip(panels, tracks, strict=False):
        for (is_ours, is_over), part in rows.groupby(["ours", "is_over"]):
            axes.errorbar(
                part["geometric"],
                part["place"],
                xerr=reaches(part, "geometric"),
                fmt="o",
                markersize=5,
                color="0.25" if is_ours else "C3",
                fillstyle="none" if is_over else "full",
            )
        for _, row in rows[rows["short"]].iterrows():
            place = row["geometric"], row["place"]
            axes.annotate("†", place, (4, 2), textcoords="offset points", fontsize=8)
        spends = axes.secondary_yaxis("right")
        spends.set_ticks(rows["place"], [f"{spend:.2f}" for spend in rows["spend"]], fontsize=8)
        spends.tick_params(length=0, labelcolor="0.4")
        spends.spines["right"].set_visible(False)
        axes.axvline(1, color="black", linestyle="--", lw=0.8)
        ratio_scale(tidy(axes), "x")
        axes.set_title(f"{track!s}, to the best known value" if track == "deep" else str(track))
    for axes in panels[tracks.ngroups :]:
        axes.axis("off")
    panels[0].set_yticks(np.arange(len(names)), names)
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    keys = "\nat the right: mean spend in budgets"
    keys += "; hollow: may overspend" * bool(table["is_over"].any())
    keys += "; † played less" * bool(table["short"].any())
    label = f"geometric mean ratio to the optimum{scope_of(whole)}, stretched near 1{keys}"
    figure.supxlabel(label, fontsize=10)
    return figure


def ratio_scale(axes: Axes, which: str) -> None:
    """Stretch the axis "x" or "y" near 1, so that it has room for 1.05, 1.5 and 30,000 at once."""

    def place(ratio: Any) -> Any:
        return np.arcsinh(np.log(np.maximum(ratio, 1e-12)) / LINEAR)

    functions = place, lambda at: np.exp(LINEAR * np.sinh(at))
    getattr(axes, f"set_{which}scale")("function", functions=functions)
    axes.autoscale(axis=which)  # type: ignore[arg-type]
    axis, ticks = getattr(axes, f"{which}axis"), list[float]()
    low, high = place(axis.get_view_interval())
    for tick in TICKS:
        if low <= place(tick) <= high and all(abs(place(ticks) - place(tick)) > (high - low) / 10):
            ticks.append(tick)
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
