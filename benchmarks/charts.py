"""Draw the leaderboard's figures."""

import pandas as pd
from matplotlib.figure import Figure

from agents import plots
from agents.plots.ranking import ratio_scale
from agents.plots.style import Plot, log_scale, reaches, tidy
from agents.scoring.suite.layouts import overall
from benchmarks.entries import SEARCHES
from benchmarks.rivalry import METAMIN, is_shipped
from benchmarks.timing import microseconds_alone

TIMED = {
    "pretrained-state": "pretrained-state",
    "ExpectedPPO": "ExpectedPPO, a network for each problem",
    "pretrained-ladder": "pretrained-ladder",
    "lookahead": "lookahead",
    "optimal": "optimal, the solver",
}
PANELS = {
    "alone": "In a single episode",
    "microseconds": "Over a whole decision tree",
}


def ratio_against_time(table: pd.DataFrame) -> Figure:
    """Plot ratios on `adaptive` against time per decision, joining the depths of each search."""
    means = overall(table).query("track == 'adaptive'").set_index("entry")
    means["alone"] = means.index.map(microseconds_alone)
    figure, curves = Plot(11, 4.2), {}
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (time, title) in zip(panels, PANELS.items(), strict=True):
        for index, (policy, label) in enumerate(TIMED.items()):
            depths = {
                policy + x: depth for depth, x in SEARCHES.items() if policy + x in means.index
            }
            if not depths:
                continue
            rows = means.loc[list(depths)]
            places = rows[time] / 1000, rows["geometric"]
            style = {"marker": "osD^v"[index], "color": f"C{index}", "capsize": 2}
            curves[label] = axes.errorbar(*places, reaches(rows, "geometric"), **style)
            for depth, x, y in zip(depths.values(), *places, strict=True):
                if depth:
                    # The two searches lie close, so their labels go on opposite sides.
                    offset = {
                        "xytext": (5, 4) if policy == "pretrained-state" else (-40, -10),
                        "textcoords": "offset points",
                    }
                    axes.annotate(f"depth {depth}", (x, y), color=f"C{index}", size=8, **offset)
        tidy(axes).set(title=title, xlabel="CPU ms per decision, set-up included")
    panels[0].set_xmargin(0.12)  # room for the labels
    log_scale(panels[0], "x")
    ratio_scale(panels[0], "y")
    panels[0].set_ylabel("ratio on adaptive, stretched near 1")
    figure.name_curves(curves.values(), curves)
    return figure


def ratio_against_spend(table: pd.DataFrame) -> Figure:
    """Plot the shipped agents at their limits beside MetaMin."""
    return plots.objective_against_spend(table[is_shipped(table) | (table["entry"] == METAMIN)])
