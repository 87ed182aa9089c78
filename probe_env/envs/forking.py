"""Lanes in the state of another, with the unseen values drawn afresh."""

from typing import Any

import numpy as np

from probe_env.compiled.numeric import Floats
from probe_env.envs.world import World, rebuilt


def repeated(arrays: Any, lane: int, count: int) -> Any:
    """Nested named tuples with `count` copies of one lane, and scratch space of their own."""

    def repeat(array: Any) -> Any:
        index = min(lane, len(array) - 1)  # a table may be shared by all lanes
        return array[index : index + 1].repeat(count, 0)

    return rebuilt(arrays, repeat, np.ndarray.copy)


def forked_world(world: World, lane: int, count: int, rng: np.random.Generator) -> World:
    """It holds nothing of the lane's hidden values, or of the random numbers behind them."""
    fork: World = repeated(world._replace(report=None), lane, count)  # type: ignore[arg-type]
    units = rng.random((count, 2 + world.hidden.shape[1]))
    fork.origins[:], fork.streams[:, 0] = units[:, :2].view(np.uint64).T
    drawn = _values_at(units[:, 2:], fork.problem.support[0], fork.problem.probs[0])
    fork.hidden[:] = np.where(fork.shown.probed, fork.state.outcomes, drawn)
    return fork._replace(report=world.report[:, lane : lane + 1].repeat(count, 1), last=count)


def _values_at(quantiles: Floats, support: Floats, probs: Floats) -> Floats:
    below = probs.cumsum(axis=1)
    points = (quantiles[..., None] >= below / below[:, -1:]).sum(axis=-1)
    values: Floats = support[np.arange(len(support)), points]
    return values
