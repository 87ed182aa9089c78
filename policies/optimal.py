"""The exact optimal adaptive policy."""

from collections.abc import Mapping

from policies.base import OutOfReach, Policy, Traits, in_turn
from policies.exact.found import solver_behind
from policies.exact.solution import finished, solve
from policies.exact.solver import EFFORT, ExactSolver
from policies.general.optimum import Recursive
from policies.index.policy import Index
from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import History


class Optimal(Policy, traits=Traits(takes_effort=True, has_value=True)):
    """Plays optimally after any history. Raises `OutOfReach` if `effort` does not prove that.

    With no limit on spend it is the index policy, which needs no search.
    """

    markov = True

    def __init__(
        self, instance: Instance, augmentation: float = 1, effort: float = EFFORT, fee: float = 0
    ) -> None:
        super().__init__(instance, augmentation, fee)
        solution = finished(solve(self.instance, augmentation, fee, effort, progress=False))
        if not solution.is_optimal:
            raise OutOfReach(
                f"the exact optimum is out of reach: after {effort:.0e} steps at n = "
                f"{self.instance.n}, the best policy found is {solution.verdict}"
            )
        self.value = solution.upper
        self._proved = proved = solution.policy
        solver = proved.solver if isinstance(proved, Recursive) else solver_behind(proved)
        self.solver, self._is_searched = solver or ExactSolver(self.game, effort), bool(solver)

    def decide(self, history: History) -> int | None:
        is_index = isinstance(self._proved, Index)
        if is_index or (not self._is_searched and self._is_foreseen(history)):
            return self._proved.decide(history)
        return self.solver.best_move(history)

    @in_turn
    def action_values(self, seen: Mapping[int, float]) -> Floats:
        """Per element, the least objective if it is probed next; infinite if it cannot lower f."""
        return self.solver.action_values(self.game.history(seen))

    def _is_foreseen(self, history: History) -> bool:
        """Whether the proved policy leads to this history. It is known to be optimal only there."""
        replayed = self.game.history()
        for element, value in history.seen.items():
            is_possible = value in self.instance.elements[element].values
            if not is_possible or self._proved.decide(replayed) != element:
                return False
            replayed = replayed.after(element, value)
        return bool((replayed.legal == history.legal).all())


def optimal_value(
    instance: Instance, augmentation: float = 1, effort: float = EFFORT, fee: float = 0
) -> float:
    """The least expected objective of any adaptive policy: f + `fee` × the cost of its probes.

    With no limit it has an answer at any n, unless a threshold problem needs several hits.

    Args:
        instance: The problem.
        augmentation: How many budgets may be spent; `math.inf` for no limit.
        effort: The steps that the search may take, as in `solve`.
        fee: What each unit of cost adds to the objective.

    Returns:
        The optimum, as a loss. With no limit and a large basis it is sampled: it then prints with
        that label, and has the `margin` of a 95% interval.

    Raises:
        OutOfReach: If the effort does not prove it. `solve` then still gives bounds, unless the
            objective or the constraint is a function.
    """
    return Optimal(instance, augmentation, effort, fee).value
