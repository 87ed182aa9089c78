"""The optimal value of each action, and what choosing another than the best one loses."""

import math
import warnings
from collections.abc import Hashable, Mapping

import numpy as np

from policies.base import OutOfReach
from policies.exact.memo import STOP
from policies.exact.searcher import Bounds
from policies.exact.solver import EFFORT, PLAIN_UP_TO, PLAIN_WORK, ExactSolver
from policies.general.optimum import FEWEST_STATES, Recursion
from policies.index.policy import Index, all_fit
from policies.index.value import unlimited_value
from policies.measure.evaluation import outcomes_of
from policies.measure.intervals import Sampled
from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.functions import has_functions
from probe_env.loading import as_instance
from probe_env.rules.general import game_of
from probe_env.rules.history import Game, History

ROUNDING = 1e-11  # values that differ by a smaller share are equal


class Values:
    """Optimal values in one game, as losses with all fees. One that is not proved is NaN.

    They share the effort. Once that is spent, each gets only a brief search. As in a policy, the
    choice None is to stop.
    """

    def __init__(self, game: Game, effort: float = EFFORT) -> None:
        is_general = has_functions(game.instance)
        self._solver = Recursion(game, effort) if is_general else ExactSolver(game, effort)
        self.game, self._work_left = game, self._solver.most_work
        self._known: dict[Hashable, tuple[float, int | None]] = {}
        self._refusal = ""  # why the recursion first gave up
        self._index = None  # with few elements, the search is quicker than its formula
        is_large = game.shape.n > PLAIN_UP_TO and not is_general
        if is_large and (game.instance.objective.target or 1) == 1:
            self._index = Index(game.instance, game.augmentation, game.fee)

    def optimum(self, history: History) -> tuple[float, int | None]:
        """The least expected objective from here, and a choice that reaches it."""
        if not history.legal.any():
            return history.objective, None
        if (key := history.key) not in self._known:
            self._known[key] = self._solve(history)
        return self._known[key]

    def after(self, history: History, choice: int | None) -> float:
        """The optimum if this choice comes next."""
        if choice is None:
            return history.objective
        total = 0.0
        for value, chance in outcomes_of(history, choice, merged=True):
            total += chance * self.optimum(history.after(choice, value))[0]
            if math.isnan(total):
                break
        return total

    def regret(self, history: History, choice: int | None) -> tuple[float, int | None]:
        """What a choice adds to the optimum, and the best choice, which is this one in a tie."""
        value, best = self.optimum(history)
        if math.isnan(value):
            return value, None
        regret = 0.0 if choice == best else self.after(history, choice) - value
        return (0.0, choice) if abs(regret) <= ROUNDING * value else (regret, best)

    def of_actions(self, history: History) -> Floats:
        """Work out `action_values` after a history. Each call has the whole effort."""
        self._work_left = self._solver.most_work
        values = np.append(np.full(self.game.shape.n, math.inf), history.objective)
        self.optimum(history)  # the tables that this builds serve every probe
        for element in np.flatnonzero(history.legal).tolist():
            values[element] = self.after(history, element)
            if math.isnan(values[element]):
                raise OutOfReach(
                    self._refusal
                    or f"the action values are out of reach: {self._solver.effort:.0e} steps do "
                    f"not prove them at n = {self.game.shape.n}"
                )
        return values

    def _solve(self, history: History) -> tuple[float, int | None]:
        """Find the optimum after a history and its choice, with the solver that suits the game."""
        if isinstance(self._solver, Recursion):
            try:
                return self._solver.optimum(history, max(self._work_left, FEWEST_STATES))
            except OutOfReach as refusal:
                self._work_left, self._refusal = 0, self._refusal or str(refusal)
                return math.nan, None
        if self._index is not None and all_fit(history, history.legal):
            if not isinstance(value := unlimited_value(history), Sampled):
                return value, self._index.decide(history)
            self._index = None
        bounds = Bounds(history, most_work=max(self._work_left, PLAIN_WORK))
        try:
            self._solver.prove(bounds)
        except OutOfReach:
            return math.nan, None
        finally:
            self._work_left -= bounds.work
        return bounds.upper + history.fees, None if bounds.move == STOP else bounds.move


def action_values(
    instance: Instance,
    seen: Mapping[int, float] | None = None,
    augmentation: float = 1,
    fee: float = 0,
    effort: float = EFFORT,
) -> Floats:
    """For each action, the expected objective if it is taken next and all later ones are optimal.

    Args:
        instance: The problem.
        seen: The value of each probed element, by index; by default none. They are losses, as the
            instance's values are: `instance.units.loss` converts a score.
        augmentation: How many budgets may be spent; `math.inf` for no limit.
        fee: What each unit of cost adds to the objective.
        effort: The steps that the search may take for all of them together, as in `solve`.

    Returns:
        Shape (n + 1,): a loss for probing each element, and last for stopping. Each includes all
        fees, also those of `seen`, so the least is the optimum from here. An illegal probe gets
        infinity. A legal one that cannot lower f gets its true value, with what it wastes.

    Raises:
        OutOfReach: If the effort does not prove them all.
    """
    game = game_of(as_instance(instance), augmentation, fee)
    history = game.history(seen)
    if seen and not game.instance.units.is_plain and history.seen != seen:
        warnings.warn(
            "a value seen exceeds the largest loss; convert yours with instance.units.loss(value)",
            stacklevel=2,
        )
    return Values(game, effort).of_actions(history)
