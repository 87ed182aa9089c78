"""The best play that is quickly found, if the values are independent."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from policies.base import OutOfReach, Policy
from policies.exact.solver import ExactSolver
from policies.lookahead import Lookahead, best_probe
from policies.stopping import can_improve
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import History

EFFORT = 1e8  # someone is waiting


class Marginal(Policy):
    """The exact optimum if `effort` reaches it from the given history, and else `lookahead`."""

    markov = True

    def __init__(self, history: History, effort: float = EFFORT) -> None:
        game = history.game
        super().__init__(game.instance, game.augmentation, game.fee)
        self._solver: ExactSolver | None = None
        with suppress(OutOfReach):
            solver = ExactSolver(self.game, effort)
            solver.action_values(history)
            self._solver = solver

    @property
    def is_exact(self) -> bool:
        return self._solver is not None

    def decide(self, history: History) -> int | None:
        return best_probe(history, self.estimates(history)) if can_improve(history) else None

    def estimates(self, history: History) -> Floats:
        """Per element, the expected loss if it is probed next; infinite unless it could help."""
        if self._solver is not None:
            with suppress(OutOfReach):
                return self._solver.action_values(history)
        return self._lookahead.estimates(history)

    @cached_property
    def _lookahead(self) -> Lookahead:
        return Lookahead(self.instance, self.augmentation)


def filler(history: History) -> int | None:
    """The cheapest probe that fills an empty slot. f may not care, but a buyer needs the slot."""
    instance = history.game.instance
    able = [
        element
        for element in np.flatnonzero(history.legal & (history.game.fee * instance.costs == 0)).tolist()
        if history.entry_bar(element) == math.inf
    ]
    if not able or instance.objective.threshold is not None:
        return None
    return min(able, key=lambda element: instance.costs[element])
