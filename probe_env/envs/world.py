"""The arrays that a step works on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.jit import macro
from probe_env.compiled.numeric import Floats, Ints, Words
from probe_env.envs.families import Recipe
from probe_env.envs.observation import Shown
from probe_env.matroids.registry import Oracle
from probe_env.matroids.union import Split
from probe_env.rules.constraint import Usage
from probe_env.rules.objective import Basis
from probe_env.rules.problem import Problem
from probe_env.rules.state import State

RESTART, IDLE = -1, -2  # orders that stand in for a lane's action

# The rows of `World.report`. The first six are what a step returns, and the rest feed its reward.
REWARD, ENDED, TRUNCATED, OBJECTIVE, SPEND, INVALID = range(6)
EARLIER_OBJECTIVE, EARLIER_SPEND, EXPECTED_DROP, REPORT_ROWS = range(6, 10)

# The fields that hold scratch space, at any depth. All other arrays have an entry per lane.
SCRATCH = frozenset({"work", "scratch", "recipe", "queues", "sums", "factors", "phis"})


class World(NamedTuple):
    """Everything that a step reads or writes."""

    problem: Problem
    state: State
    shown: Shown
    recipe: Recipe
    streams: Words  # lanes × 1; only a restart moves them
    origins: Words  # each stream as it was before its last restart
    hidden: Floats  # lanes × n
    actions: Ints
    report: Floats  # REPORT_ROWS × lanes
    queues: Ints  # 2 × BLOCK
    reward_kind: int
    price: float
    first: int  # a step takes the lanes from this one
    last: int  # up to this one


def rebuilt(given: Any, of_lanes: Callable[[Any], Any], of_scratch: Callable[[Any], Any]) -> Any:
    """Copy nested named tuples, mapping per-lane arrays and scratch arrays by a function each."""
    if not isinstance(given, tuple):
        return of_lanes(given) if type(given) is np.ndarray else given
    parts = list(given)
    for index, name in enumerate(given._fields):  # type: ignore[attr-defined]
        part, apply = parts[index], of_scratch if name in SCRATCH else of_lanes
        if type(part) is np.ndarray:
            parts[index] = apply(part)
        elif isinstance(part, tuple):
            parts[index] = rebuilt(part, apply, of_scratch)
    return tuple.__new__(type(given), parts)


def plain(named: tuple[Any, ...]) -> tuple[Any, ...]:
    """Turn nested named tuples into unnamed ones, whose types Numba recognises much faster."""
    return tuple([plain(part) if isinstance(part, tuple) else part for part in named])


@macro
def world_of(fields: Any) -> World:
    """Rebuild a `World` from the unnamed tuples that `plain` made of it."""
    problem, (usage, basis, outcomes), shown, recipe = fields[:4]
    terms, costs, support, probs, inner, outer = problem
    totals, order, legal, split = usage
    return World(
        Problem(terms, costs, support, probs, Oracle(*inner), Oracle(*outer)),
        State(Usage(totals, order, legal, Split(*split)), Basis(*basis), outcomes),
        Shown(*shown),
        Recipe(*recipe),
        *fields[4:],
    )
