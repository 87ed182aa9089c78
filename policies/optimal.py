"""The exact optimal adaptive policy."""

from collections.abc import Mapping

from policies.base import Policy
from policies.exact.solver import EFFORT, ExactSolver
from policies.lookahead import probe_or_stop
from policies.stopping import can_improve
from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.errors import amount
from probe_env.rules.history import History


class Optimal(Policy):
    """Raises `OutOfReach` at once if solving would take more than about `effort` steps."""

    markov = True

    def __init__(
        self, instance: Instance, augmentation: float = 1, effort: float = EFFORT, fee: float = 0
    ) -> None:
        super().__init__(instance, augmentation, fee)
        self.solver = ExactSolver(self.game, min(amount("effort", effort), 1e18))
        self.value = self.solver.value(self.game.history())

    def decide(self, history: History) -> int | None:
        history = self.game.own(history)
        if not can_improve(history):
            return None
        return probe_or_stop(history, self.solver.best_values(history))

    def action_values(self, seen: Mapping[int, float]) -> Floats:
        """Per element, the least E[f] if it is probed next; infinite unless it could lower f."""
        return self.solver.action_values(self.game.history(seen))


def optimal_value(
    instance: Instance, augmentation: float = 1, effort: float = EFFORT, fee: float = 0
) -> float:
    """The least expected objective of any adaptive policy."""
    return Optimal(instance, augmentation, effort, fee).value
