"""Turning a user's seed or generator into the seeds of episodes."""

import secrets
from typing import Any

import numpy as np

from probe_env.errors import InstanceError, whole_number


def fresh_seed() -> int:
    return secrets.randbits(128)


def seed_of(generator: np.random.Generator) -> int:
    """Return the seed that an unused generator was made from, or else a number drawn from it.

    The generator is drawn from in both cases, so two envs that share one get different seeds.
    """
    if not isinstance(generator, np.random.Generator):
        raise InstanceError(f"np_random must be a numpy.random.Generator, not {generator!r:.80}")
    seed = getattr(generator.bit_generator.seed_seq, "entropy", None)
    drawn = int(generator.integers(2**63))
    is_unused = isinstance(seed, int | np.integer) and (
        drawn == np.random.default_rng(seed).integers(2**63)
    )
    return int(seed or 0) if is_unused else drawn


def lane_seeds(seed: Any, lanes: int) -> list[int | None]:
    """Make one seed per lane, from None, from the first lane's seed, or from a list."""
    if seed is None:
        return [None] * lanes
    if not isinstance(seed, list | tuple | range) and np.ndim(seed) == 0:
        first = whole_number("seed", seed, 0)
        return list(range(first, first + lanes))
    if len(seed) != lanes:
        raise InstanceError(f"got {len(seed)} seeds for {lanes} lanes")
    return [None if one is None else whole_number("seed", one, 0) for one in seed]
