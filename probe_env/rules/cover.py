"""Spend under a constraint that is a function: the fewest feasible sets that cover the probes.

If any two elements are feasible and no three, then five probes have a spend of 3.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import count
from typing import Any

from probe_env.errors import InstanceError
from probe_env.functions import is_feasible

REMEMBERED = 2**17  # answers of each kind
MOST_TRIALS = 5_000_000  # sets that one question may try


class Cover:
    """Since subsets of feasible sets are feasible, the covering sets need not overlap."""

    def __init__(self, feasible: Callable[..., Any]) -> None:
        self.feasible = lru_cache(REMEMBERED)(partial(is_feasible, feasible))
        self._splits = lru_cache(REMEMBERED)(self._search)
        self._trials = 0

    def spend(self, probed: frozenset[int]) -> int:
        """For elements that are each feasible alone."""
        return next(sets for sets in count() if self.fits(probed, sets))

    def fits(self, probed: frozenset[int], sets: float) -> bool:
        """Whether so many feasible sets can cover these elements, each of them feasible alone."""
        self._trials = 0
        return self._splits(probed, sets)

    def _search(self, probed: frozenset[int], sets: float) -> bool:
        """Some set holds the first element, and may as well be as large as possible."""
        if sets >= len(probed):
            return True
        if sets <= 1:
            return sets == 1 and self.feasible(probed)
        first, *others = sorted(probed)
        return any(
            self._splits(probed - part, sets - 1)
            for part in self._feasible_supersets(frozenset({first}), others)
            if not any(self.feasible(part | {other}) for other in probed - part)
        )

    def _feasible_supersets(
        self, part: frozenset[int], others: list[int]
    ) -> Iterator[frozenset[int]]:
        self._trials += 1 + len(others)
        if self._trials > MOST_TRIALS:
            raise InstanceError(
                f"the spend is out of reach: {MOST_TRIALS:,} trials do not find the fewest "
                "feasible sets that cover the probes; use a smaller augmentation, or fewer elements"
            )
        for place, other in enumerate(others):
            if self.feasible(part | {other}):
                yield from self._feasible_supersets(part | {other}, others[place + 1 :])
        yield part
