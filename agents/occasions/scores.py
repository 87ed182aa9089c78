"""What a policy paid on held-out occasions, and how far that can be trusted."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from agents.occasions.folds import NOWHERE, Fold
from agents.occasions.replay import Episode
from policies.measure.intervals import Estimate, cautious
from probe_env.compiled.numeric import Floats

FEW_VALUES = 10  # independent ones, which do not show how large a loss may be


def _widest_range(fold: Fold) -> float:
    """Return the largest range of values within one occasion, times that occasion's weight."""
    assert fold.fitted.occasions is not None
    rows = np.vstack([fold.fitted.occasions, fold.rows])
    ranges = np.fmax.reduce(rows, axis=1) - np.fmin.reduce(rows, axis=1)
    return float(np.nanmax(ranges * fold.fitted.weights_of(rows)))


class Scores:
    """The weighted means of a policy's held-out losses, with 95% intervals."""

    def __init__(self, played: Sequence[Episode], fold: Fold, start: float = math.inf) -> None:
        """Score some episodes, none with an f above `start`. `fold` is any that was played."""
        self.episodes, self._is_crossed = played, fold.is_crossed
        self.weights = np.array([one.weight for one in played])
        self._paid = np.array([one.paid for one in played])
        self._best = np.array([one.best for one in played])
        self._is_chance = fold.fitted.objective.threshold is not None
        nothing = min(1.0 if self._is_chance else fold.fitted.k * fold.fitted.max_value, start)
        self._most = nothing + max(one.fees for one in played)
        self._reuse = self._design_effect()
        # A miss or a time-out may be too rare to have come up. The intervals allow for one.
        worst, self._least, self._failure = fold.worst(), float(self._best.min()), 0.0
        is_common = np.mean(worst == worst.max()) > 0.5
        is_scant = self.filled > 0 and len(played) < FEW_VALUES * self._reuse
        if self._is_chance:
            self._least, self._failure = 0.0, 1.0
        elif is_common or is_scant or any(one.could_fail for one in played):
            self._failure = max(min(float(worst.max()), start) - self._least, 0.0)
            if fold.fitted.relative:  # the table's worst value is no failure of a smaller row
                self._least, self._failure = self.best, _widest_range(fold) / self.weights.mean()

    def mean(self, numbers: Sequence[float] | Floats) -> float:
        return float(np.average(numbers, weights=self.weights))

    @property
    def best(self) -> float:
        return self.mean(self._best)

    @property
    def filled(self) -> float:
        """The share of the probed values that stood in for gaps."""
        is_lent = [source != one.number for one in self.episodes for source in one.sources]
        return sum(is_lent) / max(len(is_lent), 1)

    @property
    def paid(self) -> Estimate:
        ends = (self._least, self._least + self._failure) if self._failure else ()
        return self._interval(self._paid, ends, self._reuse).within(0, self._most)

    @property
    def regret(self) -> Estimate:
        """The mean of what was paid beyond each row's best, with its interval."""
        regrets = np.maximum(self._paid - self._best, 0)
        ends = (0.0, self._failure) if self._failure else ()
        return self._interval(regrets, ends, self._reuse).within(0, self._most)

    def over(self, rival: "Scores") -> Estimate:
        """Estimate how much more was paid than a rival paid on the same rows."""
        pairs = zip(self.episodes, rival.episodes, strict=True)
        differs = any(one.probed != other.probed for one, other in pairs)
        failure = max(self._failure, rival._failure)
        ends = (-failure, failure) if failure and differs else ()
        found = self._interval(self._paid - rival._paid, ends, max(self._reuse, rival._reuse))
        return found.within(-rival._most, self._most) if differs else Estimate.around(0.0)

    def _interval(self, numbers: Floats, ends: Sequence[float], reuse: float) -> Estimate:
        """Estimate the weighted mean of a figure per episode, with a cautious 95% interval.

        In cross-validation each fold helps to fit the others. That can double the variance, except
        for the part that follows from each row's best value.
        """
        inflation = 1.0
        if self._is_crossed:
            own, best = (self.weights * (one - self.mean(one)) for one in (numbers, self._best))
            inflation = 2.0
            if np.ptp(numbers) > 0 and np.ptp(self._best) > 0:
                inflation -= np.corrcoef(own / np.ptp(own), best / np.ptp(best))[0, 1] ** 2
        return cautious(numbers, self.weights, len(numbers) / reuse, inflation, ends)

    def _design_effect(self) -> float:
        """Return the factor by which the variance grows because gaps were filled from other rows.

        It is the design effect of episodes clustered by source, at the probe where that is largest.
        """
        own = [NOWHERE - 1 - place for place in range(len(self.episodes))]  # once it is over
        largest = self.weights @ self.weights
        for step in zip_longest(*(one.sources for one in self.episodes)):
            sources = [alone if one is None else one for one, alone in zip(step, own, strict=True)]
            clusters = np.bincount(np.unique(sources, return_inverse=True)[1], self.weights)
            largest = max(largest, clusters @ clusters)
        return float(largest / (self.weights @ self.weights))
