"""Copies of a lane's episode, whose unseen values are drawn afresh."""

import numpy as np

from probe_env.compiled.numeric import Floats, Indices
from probe_env.envs.batch import rows_of
from probe_env.envs.world import World


def copy_lanes(world: World, lanes: Indices) -> World:
    """Copy the chosen lanes into a world of their own."""
    twin: World = rows_of(world._replace(report=None), lanes)  # type: ignore[arg-type]
    return twin._replace(report=world.report.take(lanes, axis=1), last=len(lanes))


def forked(world: World, lanes: Indices, rng: np.random.Generator) -> World:
    """Copy one lane, which `lanes` repeats, with new hidden values and new random streams."""
    fork = copy_lanes(world, lanes)
    units = rng.random((len(lanes), 2 + world.hidden.shape[1]))
    fork.origins[:], fork.streams[:, 0] = units[:, :2].view(np.uint64).T
    drawn = _values_at(units[:, 2:], fork.problem.support[0], fork.problem.probs[0])
    fork.hidden[:] = np.where(fork.shown.probed, fork.state.outcomes, drawn)
    return fork


def _values_at(quantiles: Floats, support: Floats, probs: Floats) -> Floats:
    below = probs.cumsum(axis=1)
    points = (quantiles[..., None] >= below / below[:, -1:]).sum(axis=-1)
    values: Floats = support[np.arange(len(support)), points]
    return values
