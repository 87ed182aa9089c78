"""Plot what policies promised in a backtest, and what they paid."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from agents.occasions.report import is_maximized
from agents.play.contender import label
from agents.plots.style import Plot, log_scale, reaches, tidy
from probe_env import InstanceError
from probe_env.rendering.text import plot_text

WIDE_RANGE = 30  # from the least figure to the largest, beyond which the axis is logarithmic


def promised_against_paid(table: pd.DataFrame) -> Figure:
    """Plot what each policy promised, and what it paid on held-out occasions.

    Args:
        table: What `agents.backtest` returns.

    Returns:
        A figure with a line per policy, between the best single choice and probing everything.
    """
    if "promised" not in table:
        raise InstanceError("promised_against_paid needs the table of agents.backtest")
    is_score = is_maximized(table)
    verb, table = "got" if is_score else "paid", table.sort_values("objective", ascending=is_score)
    figure, places = Plot(8.5, 2 + 0.35 * len(table)), np.arange(len(table))
    axes, paid, promised = tidy(figure.subplots()), table["objective"], table["promised"]
    single, everything = table[["best_single", "probing_all"]].iloc[0]
    figures = np.array([*paid, *promised, single, everything])
    if 0 < WIDE_RANGE * figures.min() < figures.max():
        log_scale(axes, "x")
    axes.hlines(places, promised, paid, color="0.8", zorder=1)
    axes.plot(promised, places, "D", color="C1", fillstyle="none", markersize=9, label="promised")
    axes.errorbar(paid, places, xerr=reaches(table, "objective"), fmt="o", capsize=3, label=verb)
    axes.axvline(everything, color="black", linestyle="--", lw=1, label="probing everything")
    axes.axvline(single, color="black", linestyle=":", lw=1, label="best single choice")
    rows = zip(table["policy"], table["augmentation"], table["spend"], strict=True)
    axes.set_yticks(
        places,
        [f"{plot_text(label(name, limit))} (spend {spend:.2f})" for name, limit, spend in rows],
    )
    axes.set_ylim(-0.6, len(table) - 0.4)
    axes.set_xlabel(f"mean objective ({'higher' if is_score else 'lower'} is better)")
    axes.set_title(f"Promised, and {verb} on held-out occasions (95% intervals)")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
