"""Plots. Each function returns a Matplotlib figure: show it in a notebook, or call `savefig`."""

from agents.plots.backtest import promised_against_paid
from agents.plots.ranking import ranking
from agents.plots.results import objective_against_spend, performance_profile, ratio_distribution
from agents.plots.search import metamin_search
from agents.plots.tree import decision_tree

__all__ = [
    "decision_tree",
    "metamin_search",
    "objective_against_spend",
    "performance_profile",
    "promised_against_paid",
    "ranking",
    "ratio_distribution",
]
