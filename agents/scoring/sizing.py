"""The default amount of work in a comparison: its episodes, and its exact decisions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from probe_env import Instance

EPISODES = 1000
EPISODES_PER_INSTANCE = 32
SMALL = 24  # elements
LONG_SUPPORT = 32
MANY_POINTS = 5000


class Work(NamedTuple):
    episodes: int  # per instance
    exact_decisions: int


def default_episodes(instances: Sequence[Instance]) -> int:
    """The number of episodes to sample on each of these instances."""
    if is_large_table(instances):
        return min(max(20_000 // instances[0].n, 100), EPISODES)
    return max(math.ceil(EPISODES / len(instances)), EPISODES_PER_INSTANCE)


def default_decisions(instances: Sequence[Instance]) -> int:
    """The size of the largest decision tree to evaluate exactly on these instances."""
    if instances[0].n > SMALL:
        return 300
    return 100_000 if len(instances) == 1 else 2000


def planners_work(table: Instance, exact_decisions: int | None) -> Work:
    """Give a planner less work on a large table, where each of its decisions is a long search."""
    if exact_decisions is None:
        exact_decisions = 300_000 // table.n**2
    return Work(default_episodes([table]) // 10, exact_decisions)


def is_large_table(instances: Sequence[Instance]) -> bool:
    """Whether this is a single instance with many long distributions."""
    support = instances[0].support
    return len(instances) == 1 and support.shape[1] > LONG_SUPPORT and support.size >= MANY_POINTS
