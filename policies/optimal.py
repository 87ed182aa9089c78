"""The exact optimal adaptive policy."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

from policies.base import OutOfReach, Policy, in_turn
from policies.exact.solver import EFFORT, ExactSolver
from policies.index.policy import Index, is_index_optimal
from policies.index.value import Sampled, unlimited_value
from policies.lookahead import probe_or_stop
from policies.stopping import can_improve
from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.errors import amount
from probe_env.loading import as_instance
from probe_env.rules.history import Game, History


class Optimal(Policy):
    """Raises `OutOfReach` at once if solving would take more than about `effort` steps.

    With a fee and no limit it is the index policy, which needs no search.
    """

    markov = True

    def __init__(
        self, instance: Instance, augmentation: float = 1, effort: float = EFFORT, fee: float = 0
    ) -> None:
        super().__init__(instance, augmentation, fee)
        self._effort, self._index = min(amount("effort", effort), 1e18), None
        if self.fee > 0 and is_index_optimal(self.game):
            self._index = Index(self.instance, self.augmentation, self.fee)
            self.value = _without_a_limit(self.game, self._effort)
        else:
            self.value = self.solver.value(self.game.history())

    @cached_property
    def solver(self) -> ExactSolver:
        return ExactSolver(self.game, self._effort)

    def decide(self, history: History) -> int | None:
        if self._index is not None:
            return self._index.decide(history)
        history = self.game.own(history)
        if not can_improve(history):
            return None
        return probe_or_stop(history, self.solver.best_values(history))

    @in_turn
    def action_values(self, seen: Mapping[int, float]) -> Floats:
        """Per element, the least objective if it is probed next; infinite if it cannot lower f."""
        return self.solver.action_values(self.game.history(seen))


def optimal_value(
    instance: Instance, augmentation: float = 1, effort: float = EFFORT, fee: float = 0
) -> float:
    """The least expected objective of any adaptive policy: f + `fee` × the cost of its probes.

    With `augmentation=math.inf` it has an answer at any n, unless a threshold problem needs several
    hits. For a large basis that answer is sampled: it prints with that label, and has a `margin`.
    """
    if is_index_optimal(game := Game(as_instance(instance), augmentation, fee)):
        return _without_a_limit(game, min(amount("effort", effort), 1e18))
    return Optimal(game.instance, augmentation, effort, fee).value


def _without_a_limit(game: Game, effort: float) -> float:
    """A sampled value stands only where the search cannot give the exact one either."""
    if isinstance(value := unlimited_value(game.history()), Sampled):
        with suppress(OutOfReach):
            return ExactSolver(game, effort).value(game.history())
    return value
