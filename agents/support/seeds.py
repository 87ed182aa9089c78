"""Seeds for testing, validation, training and the benchmark, from ranges that do not overlap."""

import warnings
from collections.abc import Iterable
from enum import IntEnum

from probe_env.errors import whole_number
from probe_env.tracks import SUITE_SEEDS

LARGEST_SEED = 2**30 - 1


class Purpose(IntEnum):
    """What seeds are for. Each value is the start of that purpose's range."""

    TEST = 0  # so seed 0 tests on the env seeds 0, 1, 2, …
    DATASET = 1 << 62  # Minari stores seeds in 63 bits
    VALIDATION = 1 << 64
    LESSONS = 2 << 64
    TRAINING = 3 << 64
    SUITE = SUITE_SEEDS.start


def first_seed(purpose: Purpose, seed: int, step: int = 0) -> int:
    """Map a user's seed to the first of 2^32 consecutive env seeds for one purpose."""
    return step << 72 | purpose | whole_number("seed", seed, 0, LARGEST_SEED) << 32


def warn_of_suite(seeds: Iterable[int]) -> None:
    """Warn if a user is about to train on seeds that are kept for the benchmark."""
    if any(int(seed) in SUITE_SEEDS for seed in seeds):
        warnings.warn(
            "these seeds are kept for the benchmark suite; an agent that trains on them has no "
            "valid score there",
            stacklevel=3,
        )
