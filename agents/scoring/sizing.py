"""How much work a comparison takes on, unless the user says."""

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
    """Per instance."""
    if is_large_table(instances):
        return min(max(20_000 // instances[0].n, 100), EPISODES)
    return max(math.ceil(EPISODES / len(instances)), EPISODES_PER_INSTANCE)


def default_decisions(instances: Sequence[Instance]) -> int:
    if instances[0].n > SMALL:
        return 300
    return 100_000 if len(instances) == 1 else 2000


def planners_work(table: Instance) -> Work:
    """On a large table no two episodes meet, and each of lookahead's decisions is a search."""
    return Work(default_episodes([table]) // 10, 300_000 // table.n**2)


def is_large_table(instances: Sequence[Instance]) -> bool:
    support = instances[0].support
    return len(instances) == 1 and support.shape[1] > LONG_SUPPORT and support.size >= MANY_POINTS
