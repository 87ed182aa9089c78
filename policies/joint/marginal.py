"""The best play that is quickly found, if the values are independent."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from policies.base import OutOfReach, Policy
from policies.exact.solver import ExactSolver
from policies.index.policy import Index, is_index_optimal
from policies.index.value import unlimited_value
from policies.lookahead import Lookahead, probe_or_stop
from policies.stopping import can_improve
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import History

EFFORT = 1e8  # someone is waiting


class Marginal(Policy):
    """The exact optimum if `effort` or the index reaches it from here, and else `lookahead`."""

    markov = True

    def __init__(self, history: History, effort: float = EFFORT) -> None:
        game = history.game
        super().__init__(game.instance, game.augmentation, game.fee)
        self._solver: ExactSolver | None = None
        has_index = self.fee > 0 and is_index_optimal(self.game)
        with suppress(OutOfReach):  # beside the index, a search adds only the runners-up
            solver = ExactSolver(self.game, 0 if has_index else effort)
            solver.action_values(history)
            self._solver = solver
        is_indexed = has_index and self._solver is None
        self._index = Index(self.instance, self.augmentation, self.fee) if is_indexed else None

    @property
    def is_exact(self) -> bool:
        return self._solver is not None or self._index is not None

    @property
    def method(self) -> str:
        return "index" if self._index else "optimal" if self._solver else "lookahead"

    def decide(self, history: History) -> int | None:
        if self._index is not None:
            return self._index.decide(history)
        return probe_or_stop(history, self.estimates(history)) if can_improve(history) else None

    def estimates(self, history: History) -> Floats:
        """Per element, the expected loss if it is probed next; infinite unless it could help."""
        if self._solver is not None:
            with suppress(OutOfReach):
                return self._solver.action_values(history)
        if self._index is not None:  # which values its own choice alone
            is_chosen = np.arange(self.instance.n) == self._index.decide(history)
            return np.where(is_chosen, unlimited_value(history), math.inf)
        return self._lookahead.estimates(history)

    @cached_property
    def _lookahead(self) -> Lookahead:
        return Lookahead(self.instance, self.augmentation, self.fee)


def filler(history: History) -> int | None:
    """The cheapest probe that fills an empty slot. f may not care, but a buyer needs the slot."""
    instance = history.game.instance
    able = [
        element
        for element in np.flatnonzero(
            history.legal & (history.game.fee * instance.costs == 0)
        ).tolist()
        if history.entry_bar(element) == math.inf
    ]
    if not able or instance.objective.threshold is not None:
        return None
    return min(able, key=lambda element: instance.costs[element])
