"""Episodes that replay past occasions, in the place of independent draws."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Floats, Ints, peek_unit, scramble
from probe_env.envs.world import RESTART, world_of
from probe_env.instance import Instance
from probe_env.ladder.dependence import covariance_of


class Occasions(NamedTuple):
    """The past occasions of a list of instances, end to end in flat arrays."""

    values: Floats
    starts: Ints  # per instance, and one more for the end
    reaches: Floats  # per row: its instance's weights up to it. Empty if all rows count alike
    scales: Floats  # per instance: a typical objective. Empty without the learning options
    covariances: Floats  # instance × n × n. Empty without the learning options


def make_occasions(instances: Sequence[Instance], n: int, for_learning: bool) -> Occasions:
    tables = [np.zeros((0, n)) if one.occasions is None else one.occasions for one in instances]
    measured = instances if for_learning else []
    weighed = instances if any(one.relative for one in instances) else []
    reaches = [one.weights.cumsum() for one in weighed if one.occasions is not None]
    return Occasions(
        np.concatenate([np.zeros((0, n)), *tables]),
        np.cumsum([0, *map(len, tables)]).astype(np.int32),
        np.concatenate([np.zeros(0), *reaches]),
        np.array([typical_objective(one) for one in measured], np.float64),
        np.array([covariance_of(one) for one in measured], np.float64).reshape(-1, n, n),
    )


def typical_objective(instance: Instance) -> float:
    """Estimate the size of an instance's objective on its occasions, to scale rewards by.

    It is halfway between the k best elements on average and the k best of each occasion.
    """
    if instance.occasions is None or instance.objective.threshold is not None:
        return 1.0
    means = (instance.support * instance.probs).sum(axis=1)
    rows = np.where(np.isnan(instance.occasions), means, instance.occasions)
    k = instance.k
    best = (instance.weights * np.sort(rows, axis=1)[:, :k].sum(axis=1)).mean()
    return float(np.sort(means)[:k].sum() + best) / 2


@kernel
def replay_occasions(plain_world: Any, occasions: Occasions, current: Ints) -> None:
    """Give each restarted lane a random occasion of its instance. A gap keeps its drawn value."""
    world = world_of(plain_world)
    for lane in range(world.first, world.last):
        first, end = occasions.starts[current[lane]], occasions.starts[current[lane] + 1]
        if world.actions[lane] == RESTART and end > first:
            drawn = peek_unit(scramble(world.origins[lane]), -1) * (end - first)
            row = first + int(drawn)
            if len(occasions.reaches):  # the weights have a mean of 1
                row = first + np.searchsorted(occasions.reaches[first : end - 1], drawn, "right")
            for element in range(world.hidden.shape[1]):
                if not np.isnan(occasions.values[row, element]):
                    world.hidden[lane, element] = occasions.values[row, element]
