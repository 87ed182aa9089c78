"""The possible outcomes of many probes, as arrays, so that few histories have to be built."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from policies.measure.thinning import bands_of
from probe_env import Instance
from probe_env.compiled.numeric import Floats, Indices
from probe_env.rules.history import History

STRATA = 32
EVEN_STRATA = 12  # of them, those that are cut by chance alone


class Outcomes(NamedTuple):
    """Parallel arrays, with an entry for each value that each probe may show."""

    probes: Indices
    values: Floats
    chances: Floats
    losses: Floats  # the objective afterwards, or the hits still needed; it only steers the draws


class Probes:
    """A batch of histories, each with the element that it probes next.

    If `merged`, the values that are too high to enter a slot count as one outcome.
    """

    def __init__(self, probes: Sequence[tuple[History, int]], merged: bool) -> None:
        game = probes[0][0].game
        self.elements = np.array([element for _, element in probes])
        self._bars = np.array([one.entry_bar(e) for one, e in probes]) if merged else None
        self._without_slots = None if game.instance.objective.function is None else probes
        if self._without_slots is not None:
            return
        self._to_beat = np.array([history.to_beat[element] for history, element in probes])
        self._counts_hits = game.instance.objective.threshold is not None
        if self._counts_hits:
            self._rest = np.array([history.needed for history, _ in probes], np.float64)
        else:
            before = np.array([history.objective for history, _ in probes])
            fees = game.fee * game.instance.costs[self.elements]
            self._rest = np.maximum(before + fees - self._to_beat, 0)

    def outcomes(self, probes: Indices, values: Floats, chances: Floats) -> Outcomes:
        """List the outcomes of the probes at these indices.

        `values` and `chances` have a row for each of those probes, with rising values.
        """
        if self._bars is not None:
            is_idle = (values >= self._bars[probes, None]) & (chances > 0)
            idle, chances = (chances * is_idle).sum(axis=1), chances * ~is_idle
            chances[np.arange(len(probes)), is_idle.argmax(axis=1)] += idle
        rows, points = np.nonzero(chances)
        probes, values = probes[rows], values[rows, points]
        return Outcomes(probes, values, chances[rows, points], self._losses(probes, values))

    def _losses(self, probes: Indices, values: Floats) -> Floats:
        if self._without_slots is not None:
            pairs = zip((self._without_slots[one] for one in probes), values.tolist(), strict=True)
            return np.array([one.after(element, x).objective for (one, element), x in pairs])
        to_beat, rest = self._to_beat[probes], self._rest[probes]
        losses: Floats = (
            rest - (values < to_beat) if self._counts_hits else rest + np.minimum(values, to_beat)
        )
        return losses


class Strata:
    """Cuts each long distribution into strata, so that one drawn value can stand for each."""

    def __init__(self, instance: Instance, rng: np.random.Generator) -> None:
        self._instance, self._rng = instance, rng
        self._is_short = instance.support.shape[1] <= STRATA
        if self._is_short:
            return
        self._chances = np.zeros((instance.n, STRATA))
        self._lasts = np.zeros((instance.n, STRATA), np.intp)
        ends, count = [], 0  # stratum s of element e lies along the unit from e × STRATA + s
        for index, (_, _, values, probs) in enumerate(instance.elements):
            strata = _strata_of(values, probs)
            self._chances[index] = chances = np.bincount(strata, probs, STRATA)
            self._lasts[index] = count - 1 + np.bincount(strata, minlength=STRATA).cumsum()
            ends.append(index * STRATA + np.cumsum(probs / chances[strata]))
            count += len(values)
        self._ends = np.concatenate(ends)
        self._values = np.concatenate([element.values for element in instance.elements])

    def draw(self, elements: Indices) -> tuple[Floats, Floats]:
        """Draw a value from each stratum of these elements, and give the strata's chances."""
        if self._is_short:
            return self._instance.support[elements], self._instance.probs[elements]
        places = elements[:, None] * STRATA + np.arange(STRATA)
        points = self._ends.searchsorted(places + self._rng.random(places.shape))
        return self._values[np.minimum(points, self._lasts[elements])], self._chances[elements]


def _strata_of(values: Floats, probs: Floats) -> Indices:
    """Number the stratum of each value of one distribution, from 0 up."""
    if len(values) <= STRATA:
        return np.arange(len(values))
    even = np.minimum((probs.cumsum() - probs) * EVEN_STRATA, EVEN_STRATA - 1).astype(np.intp)
    cuts = np.diff(even + bands_of(probs, values, STRATA - EVEN_STRATA)) > 0
    return np.append(0, cuts.cumsum())
