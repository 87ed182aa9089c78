"""Values that users pass by mistake, and what counts as a clear answer to them."""

import gymnasium as gym
import numpy as np

from probe_env import InstanceError

CLEAR = (InstanceError, gym.error.Error)
ODD = [
    *(None, True, -1, -2, 0, 1, 3, 99, 2**31, 2**32 + 1, 2**63, 2**70, -(2**32) + 1),
    *(0.5, 1.0, -1.0, 1e300, float("nan"), float("inf"), 1j, "", "1", "ab", b"1", object()),
    *([], [1], [1, [2]], [None], (0, 1), {}, {0: 1}, {1, 2}, range(2), slice(1)),
    *(np.uint64(2**64 - 1), np.int8(-1), np.uint8(2), np.float32(1), np.array(1), np.array([1])),
    *(np.zeros((2, 2), int), np.zeros(0, int), np.array(["a", "b"]), np.array([1, 0], ">i4")),
    *(np.arange(4)[::-2], np.broadcast_to(1, 2), np.array([True, False]), np.ones(2)),
]


def pick(rng, values):
    return values[rng.integers(len(values))]


def odd(rng, length):
    """An odd value, a list of one, or a list of good values with one among them."""
    value = pick(rng, ODD)
    return pick(rng, [value, [value] * length, [1] * (length - 1) + [value]])


def odd_options(rng, lanes, n):
    outcomes = pick(rng, [odd(rng, n), [odd(rng, n)] * lanes, [1] * n])
    return pick(
        rng,
        [None, pick(rng, ODD), {"outcomes": outcomes}, {"reset_mask": odd(rng, lanes)}, {1: 2}],
    )
