"""Seeds for testing, validation and training, from ranges that cannot meet."""

from enum import IntEnum

from probe_env.errors import whole_number

LARGEST_SEED = 2**32 - 1


class Purpose(IntEnum):
    TEST = 0
    VALIDATION = 1
    LESSONS = 2
    TRAINING = 3


def first_seed(purpose: Purpose, seed: int, step: int = 0) -> int:
    """The first of 2^32 consecutive env seeds. The test seeds of seed 0 are 0, 1, 2, …"""
    return step << 72 | purpose << 64 | whole_number("seed", seed, 0, LARGEST_SEED) << 32
