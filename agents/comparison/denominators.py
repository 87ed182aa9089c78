"""What ratios are to: the optimum or, beyond its reach, a lower bound."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import policies
from agents.comparison.jobs import Jobs
from policies import OutOfReach
from policies.bound import is_sampled
from policies.index.value import Sampled
from probe_env import Instance
from probe_env.rules.history import Game


class Denominators(NamedTuple):
    values: list[float]
    is_optimum: bool  # or else a lower bound on it
    notes: list[str]


def measure(
    instances: Sequence[Instance], limit: float, fee: float, effort: float, jobs: Jobs
) -> Denominators:
    """One kind for all instances, so that a mean ratio has one meaning."""
    tasks = [(f"instance {index + 1}", (instance,)) for index, instance in enumerate(instances)]
    under = f" at β = {limit:g}" if fee else ""
    try:
        solve = partial(policies.optimal_value, augmentation=limit, effort=effort, fee=fee)
        values = list(jobs.map(solve, tasks, len(tasks), "solving"))
        return Denominators(list(map(float, values)), True, _sampling_notes(values))
    except OutOfReach as refusal:
        notes = [f"Ratios{under} are to a lower bound, because {refusal}."]
    if any(is_sampled(Game(instance, limit, fee)) for instance in instances):
        notes.append("The bound is partly sampled: it is the safe end of a 99.9% interval.")
    bound = partial(policies.lower_bound, augmentation=limit, fee=fee)
    return Denominators(list(jobs.map(bound, tasks, len(tasks), "bounding")), False, notes)


def _sampling_notes(optima: Sequence[float]) -> list[str]:
    margins = [one.margin / one for one in optima if isinstance(one, Sampled) and one > 0]
    if not margins:
        return []
    return [f"The optimum is sampled on {len(margins)} instances, to within {max(margins):.2%}."]
