"""Decision rules: the paper's algorithms, their rivals, the exact optimum and a bound on it."""

from policies.base import OutOfReach, Policy
from policies.exact.solution import Solution, lower_bound, solve
from policies.measure.evaluation import expected_value
from policies.optimal import optimal_value
from policies.paper.metamin import MetaMin
from policies.registry import make, names, register
from policies.regret import action_values
from probe_env.rules.history import History

__all__ = [
    "History",
    "MetaMin",
    "OutOfReach",
    "Policy",
    "Solution",
    "action_values",
    "expected_value",
    "lower_bound",
    "make",
    "names",
    "optimal_value",
    "register",
    "solve",
]
