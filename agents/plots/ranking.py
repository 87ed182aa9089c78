"""The plot of a report."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from agents.plots.style import Plot, log_scale, reaches, tidy
from agents.scoring.suite.report import overall, scope_of
from probe_env import InstanceError
from probe_env.rendering.text import plot_text

PER_ROW = 3  # panels


def ranking(table: pd.DataFrame) -> Figure:
    """Plot each entry's geometric mean ratio, with its 95% interval.

    Args:
        table: What `agents.report` returns.

    Returns:
        A figure with a panel per track. Your own entries stand out in colour, and those that may
        spend more than one budget are hollow.
    """
    whole, table = table, overall(table)
    if table.empty:
        raise InstanceError("no entry has played all these problems on one track")
    names = list(table.sort_values("augmentation", key=lambda x: x > 1, kind="stable")["entry"])
    names, tracks = list(dict.fromkeys(names)), table.groupby("track", sort=False)
    across, down = min(tracks.ngroups, PER_ROW), -(-tracks.ngroups // PER_ROW)
    figure = Plot(max(2.2 + 3.1 * across, 7), 0.7 + down * (0.7 + 0.22 * len(names)))
    panels = list(figure.subplots(down, across, sharey=True, squeeze=False).flat)
    for axes, (track, rows) in zip(panels, tracks, strict=False):
        for (is_ours, is_over), part in rows.groupby(["ours", rows["augmentation"] > 1]):
            axes.errorbar(
                part["geometric"],
                [names.index(name) for name in part["entry"]],
                xerr=reaches(part, "geometric"),
                fmt="o",
                markersize=5,
                color="0.25" if is_ours else "C3",
                fillstyle="none" if is_over else "full",
            )
        for _, row in rows[rows["short"]].iterrows():
            place = row["geometric"], names.index(row["entry"])
            axes.annotate("†", place, (4, 2), textcoords="offset points", fontsize=8)
        axes.axvline(1, color="black", linestyle="--", lw=0.8)
        log_scale(tidy(axes), "x", is_narrow=True)
        axes.set_title(f"{track!s}, to the best known value" if track == "deep" else str(track))
    for axes in panels[tracks.ngroups :]:
        axes.axis("off")
    panels[0].set_yticks(np.arange(len(names)), [plot_text(name) for name in names])
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    keys = "; hollow: may overspend" * bool((table["augmentation"] > 1).any())
    keys += "; † played less" * bool(table["short"].any())
    figure.supxlabel(f"geometric mean ratio to the optimum{scope_of(whole)}{keys}", fontsize=10)
    return figure
