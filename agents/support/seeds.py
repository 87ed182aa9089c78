"""Seeds for testing, validation, training and the benchmark, from ranges that cannot meet."""

import warnings
from collections.abc import Iterable
from enum import IntEnum

from probe_env.errors import whole_number
from probe_env.tracks import SUITE_SEEDS

LARGEST_SEED = 2**30 - 1


class Purpose(IntEnum):
    """Where each range starts. A dataset's seeds must fit 63 bits, as Minari stores them."""

    TEST = 0
    DATASET = 1 << 62
    VALIDATION = 1 << 64
    LESSONS = 2 << 64
    TRAINING = 3 << 64
    SUITE = SUITE_SEEDS.start


def first_seed(purpose: Purpose, seed: int, step: int = 0) -> int:
    """The first of 2^32 consecutive env seeds. The test seeds of seed 0 are 0, 1, 2, …"""
    return step << 72 | purpose | whole_number("seed", seed, 0, LARGEST_SEED) << 32


def warn_of_suite(seeds: Iterable[int]) -> None:
    """For seeds that a user chose to train on."""
    if any(int(seed) in SUITE_SEEDS for seed in seeds):
        warnings.warn(
            "these seeds are kept for the benchmark suite; an agent that trains on them has no "
            "valid score there",
            stacklevel=3,
        )
