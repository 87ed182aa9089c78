"""The best play that is quickly found, if the values are independent."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from policies.base import OutOfReach, Policy, Traits
from policies.exact.found import PlannedSet, solver_behind
from policies.exact.solution import finished, solve_from
from policies.exact.solver import ExactSolver
from policies.index.policy import Index, is_index_optimal
from policies.index.value import unlimited_value
from policies.lookahead import Lookahead
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import History

ADVICE_EFFORT = 5e7  # someone is waiting
RUNNERS_UP_SHARE = 0.1  # of the effort
NEAR = 1.05  # a policy that is proved to be this near the optimum is preferred to `lookahead`


class Marginal(Policy, traits=Traits()):
    """Plays the solver's policy from a history on if it is nearly optimal, or else `lookahead`."""

    markov = True

    def __init__(
        self, history: History, effort: float = ADVICE_EFFORT, progress: bool = False
    ) -> None:
        game = history.game
        super().__init__(game.instance, game.augmentation, game.fee)
        self.solution = solve_from(history, effort, progress)
        found, self.is_exact = self.solution.policy, self.solution.is_optimal
        if not progress:  # or else the user has seen the bounds, and asked to stop there
            finished(self.solution)
        is_rough = self.solution.is_estimate or isinstance(found, PlannedSet)  # lookahead adapts
        is_near = not is_rough and self.solution.upper <= NEAR * self.solution.lower
        self._player = found if self.is_exact or is_near else self._lookahead
        self.is_quick = self.is_exact or self.instance.k == 1
        self._is_index = self.fee > 0 and is_index_optimal(self.game)
        self.method = "search" if is_near else "lookahead"
        if self.is_exact:
            self.method = "index" if self._is_index else "optimal"
        self._solver = solver_behind(found) or ExactSolver(game, 0 if self._is_index else effort)
        self.estimated = False
        """Whether `estimates` has had to give those of `lookahead`."""

    def decide(self, history: History) -> int | None:
        return self._player.decide(history)

    def estimates(self, history: History) -> Floats:
        """Per element, the expected loss if it is probed next; infinite unless it could help.

        They are exact if that is cheap, and else those of `lookahead`.
        """
        if self.is_exact:
            with suppress(OutOfReach):
                share = 1 if self._is_index else RUNNERS_UP_SHARE
                return self._solver.action_values(history, share)
        if isinstance(self._player, Index):  # which values its own choice alone
            is_chosen = np.arange(self.instance.n) == self._player.decide(history)
            return np.where(is_chosen, unlimited_value(history), math.inf)
        self.estimated = True
        return self._lookahead.estimates(history)

    @cached_property
    def _lookahead(self) -> Lookahead:
        return Lookahead(self.instance, self.augmentation, self.fee)


def filler(history: History) -> int | None:
    """The cheapest probe that fills an empty slot. f may not care, but a buyer needs the slot."""
    instance = history.game.instance
    free = np.flatnonzero(history.legal & (history.game.charges == 0)).tolist()
    able = [element for element in free if history.entry_bar(element) == math.inf]
    if not able or instance.objective.threshold is not None:
        return None
    return min(able, key=lambda element: instance.costs[element])
