"""A planner that looks one probe ahead, and values each outcome by its best fixed completion."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from policies.base import Policy, Traits, in_turn
from policies.planning.planner import Planner
from policies.planning.stopping import can_improve
from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import History

RESOLUTION = 96
CANDIDATES = 12
MOST_BANDS = 8
SET_EFFORT = 3000


class Lookahead(Policy, traits=Traits(is_slow=True)):
    """Looks one probe ahead. It is near the optimum at any size, and never over the limit."""

    markov = True

    def __init__(self, instance: Instance, augmentation: float = 1, fee: float = 0) -> None:
        super().__init__(instance, augmentation, fee)
        self._planner = Planner(self.game, RESOLUTION)
        self._effort = SET_EFFORT + 100 * min(self.instance.n, 300)

    def decide(self, history: History) -> int | None:
        return probe_or_stop(history, self.estimates(history)) if can_improve(history) else None

    def action_values(self, seen: Mapping[int, float]) -> Floats:
        """Per element, about the objective if it is probed next; infinite if it cannot lower f."""
        return self.estimates(self.game.history(seen))

    @in_turn
    def estimates(self, history: History) -> Floats:
        """Per element, about the objective if it is probed next; infinite if it cannot lower f.

        Only the most promising candidates are looked into. The others get the value of the best
        fixed set that was found with them in it.
        """
        history, planner = self.game.own(history), self._planner
        planner.prepare(history)
        planner.search(self._effort)
        values = np.where(history.gains > 0, planner.found.values[:-1], np.inf)
        promising, worthwhile = np.lexsort((-history.gains, values)), history.worthwhile
        hints = {
            one: planner.plan_with(one)
            for one in promising[:CANDIDATES].tolist()
            if worthwhile[one]
        }
        if self.fee == 0 and len(planner.plan_with(-1)) == np.count_nonzero(history.gains):
            return values  # everything fits, so the order is of no consequence
        for element, hint in hints.items():
            planner.prepare(history)
            values[element] = sum(
                (high - low) * planner.best_after(element, (low, high), hint, self._effort // 4)
                for low, high in _bands(history, element)
            )
        unplanned = (history.gains > 0) & ~worthwhile  # valued as if they were the last probe
        drops = history.gains * (history.needed <= 1)
        values[unplanned] = (history.f - drops + self.game.charges)[unplanned]
        return values + history.fees


def probe_or_stop(history: History, values: Floats) -> int | None:
    """Choose `best_probe`, or None if a target needs several hits and they cost too much."""
    is_in_doubt = history.needed > 1 and history.game.fee > 0
    return (
        None if is_in_doubt and values.min() >= history.objective else best_probe(history, values)
    )


def best_probe(history: History, values: Floats) -> int:
    """The useful probe with the least value; among equals, the largest gain per unit cost."""
    useful = history.worthwhile if history.worthwhile.any() else history.gains > 0
    tied = useful & (values <= values[useful].min() * (1 + 1e-12))
    with np.errstate(all="ignore"):
        return int(np.where(tied, history.gains / history.game.instance.costs, -1).argmax())


def _bands(history: History, element: int) -> list[tuple[float, float]]:
    """An element's outcomes as bands of the chance of being exceeded. Useless ones share a band."""
    _, _, values, probs = history.game.instance.elements[element]
    useful = int(np.searchsorted(values, history.to_beat[element]))
    tails = np.append(np.cumsum(probs[::-1])[::-1], 0.0)[: useful + 1]
    if history.needed:
        tails = tails[[0, -1]]
    elif len(tails) > MOST_BANDS:
        steps = np.linspace(tails[0], tails[-1], MOST_BANDS)
        tails = tails[np.minimum(np.searchsorted(-tails, -steps), useful)]
    return list(pairwise(sorted({0.0, *tails.tolist()})))
