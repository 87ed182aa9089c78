"""Spend under a constraint that is a function: the fewest feasible sets that cover the probes.

If any two elements are feasible and no three, then five probes have a spend of 3.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np

from probe_env.errors import OutOfReach
from probe_env.functions import is_feasible

REMEMBERED = 2**17  # answers of each kind
MOST_TRIALS = 5_000_000  # sets that may be tried, to tell whether a probe is legal
SPEND_TRIALS = 1_000_000  # for a spend, on which no decision depends
BRIEF_TRIALS = 20_000  # before it pays to weigh the elements
MOST_SETS = 50_000  # feasible ones, from which the weights are worked out
ROUNDING = 1e-9  # in a sum of weights


class Cover:
    """Splits probed elements into feasible sets. Each element must be feasible alone.

    Since subsets of feasible sets are feasible, the covering sets need not overlap.
    """

    def __init__(self, feasible: Callable[..., Any]) -> None:
        self.feasible = lru_cache(REMEMBERED)(partial(is_feasible, feasible))
        self._splits = lru_cache(REMEMBERED)(self._search)
        self._trials_left, self._has_given_up = 0, False
        self._weights: dict[int, float] = {}  # in the question at hand

    def spend(self, probed: frozenset[int]) -> float:
        """The fewest feasible sets that cover these elements, or NaN if that is out of reach."""
        sets = self._first_fit(probed)
        try:
            while sets and self.fits(probed, sets - 1, 0 if self._has_given_up else SPEND_TRIALS):
                sets -= 1
        except OutOfReach:
            self._has_given_up = True  # one unknown spend spoils a mean, so later ones can be brief
            return math.nan
        return float(sets)

    def fits(self, probed: frozenset[int], sets: float, trials: int = MOST_TRIALS) -> bool:
        """Whether so many feasible sets can cover these elements.

        A brief search comes first, and then one of so many `trials`.
        """
        self._trials_left, self._weights = BRIEF_TRIALS, {}
        with suppress(OutOfReach):
            return self._splits(probed, sets)
        self._trials_left = trials
        self._weights = self._weighed(sorted(probed))
        return self._splits(probed, sets)

    def _search(self, probed: frozenset[int], sets: float) -> bool:
        """Decide `fits`, by trying each maximal set that could hold the first element."""
        if sets >= len(probed):
            return True
        if sets <= 1:
            return sets == 1 and self._allows(probed)
        if self._weights and sum(self._weights[one] for one in probed) > sets + ROUNDING:
            return False
        if self._first_fit(probed) <= sets:
            return True
        first, *others = elements = sorted(probed)
        share = math.ceil(len(probed) / sets)  # the largest of the sets has at least this many
        return any(self._supersets(frozenset(), elements, share)) and any(
            self._splits(probed - part, sets - 1)
            for part in self._supersets(frozenset({first}), others)
            if not any(self._allows(part | {other}) for other in probed - part)
        )

    def _first_fit(self, probed: frozenset[int]) -> int:
        """Count the sets that it takes if each element joins the first one that has room."""
        parts: list[frozenset[int]] = []
        for element in sorted(probed):
            for place, part in enumerate(parts):
                if self.feasible(part | {element}):
                    parts[place] = part | {element}
                    break
            else:
                parts.append(frozenset({element}))
        return len(parts)

    def _weighed(self, elements: list[int]) -> dict[int, float]:
        """Give the elements the largest total weight that leaves no feasible set above 1.

        It takes at least as many sets to cover some of them as they weigh. Where there are too many
        feasible sets to list, there are no weights.
        """
        from scipy.optimize import linprog  # slow to import, and rarely needed

        parts = list(islice(self._supersets(frozenset(), elements), MOST_SETS))
        if len(parts) == MOST_SETS:
            return {}
        holds = np.array([[one in part for one in elements] for part in parts], np.float64)
        weights = np.asarray(linprog(-np.ones(len(elements)), holds, np.ones(len(parts))).x)
        weights /= (holds @ weights).max()  # the solver keeps to its limits only roughly
        return dict(zip(elements, weights.tolist(), strict=True))

    def _supersets(
        self, part: frozenset[int], others: list[int], least: int = 0
    ) -> Iterator[frozenset[int]]:
        """Yield the feasible sets of at least `least` elements that add some `others` to `part`."""
        for place, other in enumerate(others):
            if len(part) + len(others) - place >= least and self._allows(part | {other}):
                yield from self._supersets(part | {other}, others[place + 1 :], least)
        if len(part) >= least:
            yield part

    def _allows(self, part: frozenset[int]) -> bool:
        """Ask whether a set is feasible, as one of the trials."""
        self._trials_left -= 1
        if self._trials_left < 0:
            raise OutOfReach(
                "the spend is out of reach: the search cannot tell whether a probe fits the limit; "
                "use an augmentation of 1 or inf, or fewer elements"
            )
        return self.feasible(part)
