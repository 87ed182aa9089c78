"""What may come of some probes, as arrays, before any history is built."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from policies.sampling.thinning import Indices
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import History


class Outcomes(NamedTuple):
    """One entry for each value that each probe may show."""

    probes: Indices
    values: Floats
    chances: Floats
    losses: Floats  # the objective afterwards, or the hits still needed; it only steers the draws

    @classmethod
    def of(cls, probes: Sequence[tuple[History, int]], merged: bool) -> Self:
        """If `merged`, the values that leave the basis be count as one, as in `outcomes_of`."""
        game = probes[0][0].game
        instance, elements = game.instance, [element for _, element in probes]
        values, chances = instance.support[elements], instance.probs[elements]
        if merged:
            bars = np.array([history.entry_bar(element) for history, element in probes])
            is_idle = (values >= bars[:, None]) & (chances > 0)
            idle, rows = (chances * is_idle).sum(axis=1), np.arange(len(probes))
            chances[is_idle] = 0
            chances[rows, is_idle.argmax(axis=1)] += idle
        owners, points = np.nonzero(chances)
        values, chances = values[owners, points], chances[owners, points]
        to_beat = np.array([history.to_beat[element] for history, element in probes])[owners]
        if instance.objective.threshold is not None:
            needed = np.array([history.needed for history, _ in probes], np.float64)
            return cls(owners, values, chances, needed[owners] - (values < to_beat))
        before = np.array([history.objective for history, _ in probes])
        others = (before + game.fee * instance.costs[elements])[owners] - to_beat
        return cls(owners, values, chances, others.clip(0) + np.minimum(values, to_beat))
