"""Which occasions a policy is fitted to, and which it is then replayed on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from policies.base import Policy
from policies.evaluation import Endings, sample, uses_chance
from policies.joint.gaps import filled
from probe_env import Instance
from probe_env.compiled.numeric import Floats, Indices

FOLDS = 5


class Fold(NamedTuple):
    fitted: Instance  # it knows nothing of `rows`
    rows: Floats  # held out, with their gaps filled
    numbers: Indices  # their places in the table

    @classmethod
    def of(cls, fitted: Instance, held_out: Floats, numbers: Indices) -> "Fold":
        return cls(fitted, filled(np.minimum(held_out, fitted.max_value), fitted), numbers)


def by_folds(instance: Instance, count: int = FOLDS, only: Indices | None = None) -> Iterator[Fold]:
    """Row r is held out in fold r mod `count`. `only` limits the rows that are replayed."""
    assert instance.occasions is not None
    rows, numbers = instance.occasions, np.arange(len(instance.occasions))
    only = numbers if only is None else only
    for fold in range(count):
        if len(held := only[only % count == fold]):
            yield Fold.of(instance.fitted_to(rows[numbers % count != fold]), rows[held], held)


def in_time_order(instance: Instance, count: int = FOLDS) -> Iterator[Fold]:
    """The later half of the rows in `count` stretches, each with a fit to all rows before it."""
    assert instance.occasions is not None
    rows = instance.occasions
    for held in np.array_split(np.arange(len(rows) // 2, len(rows)), count):
        if len(held):
            yield Fold.of(instance.fitted_to(rows[: held[0]]), rows[held], held)


def replay(policy: Policy, rows: Floats, seed: int = 0) -> Endings:
    """One episode on each row, which has no gaps."""
    return sample(policy, rows, seed, apart=uses_chance(policy))


def at_most(count: int, numbers: Indices) -> Indices:
    """A fixed random choice: every so-manyth row could fall in step with the folds or the week."""
    if len(numbers) <= count:
        return numbers
    return np.sort(np.random.default_rng(0).choice(numbers, count, replace=False))
