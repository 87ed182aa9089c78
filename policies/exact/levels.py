"""Where to put the levels, so that moving every value onto them loses little.

Any choice gives a true bound, so a rough model will do. Let N(t) be the expected number of slots
above t, if hits at or below t came as a Poisson process. Then E[f] is the integral of N. Between
two levels the table sees one average chance of a hit, and so about the geometric mean of N in
place of its mean. The levels are those with the least total difference.
"""

import numpy as np
from scipy import special

from probe_env.compiled.numeric import Flags, Floats, Indices
from probe_env.rules.history import History

CANDIDATES = 128
LEAST_MISS = 1e-3  # in the model, so that a sure hit has a finite rate


class Levels:
    """Chooses a table's levels among the useful values. The least and m are always taken."""

    def __init__(self, history: History, useful: Flags) -> None:
        instance = history.game.instance
        self._k, self._elements = instance.k, np.nonzero((instance.probs > 0) & useful[:, None])
        support = instance.support[self._elements]
        self.values, places = np.unique(np.append(support, instance.max_value), return_inverse=True)
        self._places = places[:-1]
        at_least = instance.probs[:, ::-1].cumsum(axis=1)[:, ::-1]
        tails = [np.maximum(tail, LEAST_MISS) for tail in (at_least, at_least - instance.probs)]
        self._rates = np.log(tails[0] / tails[1])[self._elements]
        self._empty = self._k - history.slots.searchsorted(self.values[:-1], "right")

    def choose(self, count: int, usage: Floats) -> Floats:
        """At most `count` levels, for a policy that probes each element `usage` times."""
        if count >= len(self.values):
            return self.values
        rates = np.bincount(self._places, self._rates * usage[self._elements[0]], len(self.values))
        hits = rates.cumsum()[:-1]
        fewer = special.pdtr(np.maximum(self._empty - [[1], [2]], 0), hits)
        above = self._empty * fewer[0] - hits * fewer[1] * (self._empty > 1)
        above = np.maximum(above, 1e-100)
        places = self._candidates(above, max(CANDIDATES, 2 * count))
        return self.values[places[_cheapest_path(self._losses(above, places), count - 1)]]

    def _candidates(self, above: Floats, most: int) -> Indices:
        """List the places in `values` to choose among: where N falls most, and evenly spread."""
        if len(self.values) <= most:
            return np.arange(len(self.values))
        falls = np.sqrt(np.abs(np.diff(above)) * (self.values[1:-1] - self.values[0]))
        shares = (3 * falls / max(falls.sum(), 1e-300) + 1 / len(falls)).cumsum()
        inner = 1 + shares.searchsorted(np.linspace(0, shares[-1], most)[1:-1])
        return np.unique(np.append(inner, [0, len(above)]))

    def _losses(self, above: Floats, places: Indices) -> Floats:
        """For each pair of candidates, the loss if they are neighbouring levels."""

        def integrals(heights: Floats) -> Floats:
            rest = np.append((heights * np.diff(self.values))[::-1].cumsum()[::-1], 0.0)[places]
            return np.asarray(rest[:, None] - rest, np.float64)

        widths = self.values[places] - self.values[places, None]
        with np.errstate(all="ignore"):
            geometric = np.exp(np.minimum(integrals(np.log(above)) / widths, np.log(self._k)))
            return np.where(widths > 0, integrals(above) - widths * geometric, np.inf)


def _cheapest_path(costs: Floats, steps: int) -> list[int]:
    """Find the cheapest path from the first place to the last, in at most `steps` steps forward."""
    arrivals, totals, choices = np.ascontiguousarray(costs.T), costs[0], []
    everywhere = np.arange(len(costs))
    for _ in range(min(steps, len(costs) - 1) - 1):
        ways = arrivals + totals
        choices.append(ways.argmin(axis=1))
        totals = ways[everywhere, choices[-1]]
    path = [len(costs) - 1]
    for choice in reversed(choices):
        path.append(int(choice[path[-1]]))
    return sorted({0, *path})
