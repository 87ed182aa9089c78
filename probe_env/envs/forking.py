"""Lanes in the state of another, with the unseen values drawn afresh."""

from operator import methodcaller
from typing import Any

import numpy as np

from probe_env.compiled.numeric import Floats
from probe_env.envs.world import World, rebuilt


def forked(
    world: World, others: tuple[Any, ...], lane: int, count: int, rng: np.random.Generator
) -> tuple[Any, ...]:
    """`count` copies of one lane, in a world and in other arrays, with scratch space of their own.

    The new world holds nothing of the lane's hidden values, or of the random numbers behind them.
    """
    copy: Any = np.ndarray.copy
    # A table that all lanes share has one row, hence the clipping.
    repeat = methodcaller("take", np.full(count, lane), 0, None, "clip")
    repeat = copy if len(world.actions) == count == 1 else repeat
    report = world.report[:, lane : lane + 1].repeat(count, 1)  # its lanes are its columns
    fork = rebuilt(world._replace(report=None), repeat, copy)  # type: ignore[arg-type]
    units = rng.random((count, 2 + world.hidden.shape[1]))
    fork.origins[:], fork.streams[:, 0] = units[:, :2].view(np.uint64).T
    drawn = _values_at(units[:, 2:], fork.problem.support[0], fork.problem.probs[0])
    fork.hidden[:] = np.where(fork.shown.probed, fork.state.outcomes, drawn)
    return fork._replace(report=report, last=count), *[rebuilt(one, repeat, copy) for one in others]


def _values_at(quantiles: Floats, support: Floats, probs: Floats) -> Floats:
    below = probs.cumsum(axis=1)
    points = (quantiles[..., None] >= below / below[:, -1:]).sum(axis=-1)
    values: Floats = support[np.arange(len(support)), points]
    return values
