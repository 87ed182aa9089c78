"""The denominators of the ratios: each instance's optimum, or bounds on it if it is not proved."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import policies
from agents.scoring.jobs import Jobs
from policies.exact.solution import finished
from policies.general.optimum import DEEPEST
from policies.measure.intervals import margin_of
from probe_env import Instance
from probe_env.functions import has_functions


class Optimum(NamedTuple):
    """What the solver knows of one instance's optimum."""

    optimum: float  # NaN unless it is proved
    bound: float  # at most the optimum
    found: float  # at least the optimum: the objective of the solver's best policy


class Denominators(NamedTuple):
    values: list[Optimum]
    notes: list[str]

    @property
    def is_optimum(self) -> bool:
        return all(one.optimum == one.bound for one in self.values)


def measure(
    instances: Sequence[Instance], limit: float, fee: float, effort: float, jobs: Jobs
) -> Denominators:
    """Solve each instance, and note how many optima are unproved or sampled."""
    tasks = [(f"instance {index + 1}", (instance,)) for index, instance in enumerate(instances)]
    solve = partial(_solve, limit=limit, fee=fee, effort=effort)
    values, margins = zip(*jobs.map(solve, tasks, len(tasks), "solving"), strict=True)
    proved, notes = sum(one.optimum == one.bound for one in values), []
    if lacking := sum(math.isnan(one.bound) for one in values):
        notes.append(
            f"The optimum is out of reach on {lacking} of {len(values)} instances, and a function "
            "of your own has no bounds, so the ratios leave those out. More effort may reach it, "
            f"unless it takes over {DEEPEST} probes in a row."
        )
    elif proved < len(values):
        under = f" at β = {limit:g}" if fee else ""
        notes.append(
            f"The optimum{under} is proved on {proved} of {len(values)} instances, so a ratio is a "
            "range that holds the true one. More effort narrows it."
        )
    if sampled := [margin for margin in margins if margin]:
        what = "optimum" if proved == len(values) else "value of the solver's policy"
        notes.append(
            f"The {what} is sampled on {len(sampled)} instances, to within {max(sampled):.2%}."
        )
    return Denominators(list(values), notes)


def _solve(instance: Instance, limit: float, fee: float, effort: float) -> tuple[Optimum, float]:
    """Solve an instance, and give its optimum with the relative margin of a sampled value."""
    try:
        solution = finished(policies.solve(instance, limit, fee, effort, progress=False))
    except policies.OutOfReach:
        if not has_functions(instance):
            raise
        return Optimum(math.nan, math.nan, math.nan), 0.0
    found = float(solution.upper)
    margin = margin_of(solution.upper) / found if found else 0.0
    if solution.is_optimal:
        return Optimum(found, found, found), margin
    return Optimum(float("nan"), solution.lower, found), margin
