"""What the paper's reduction needs, to run on f itself: a ladder, and a threshold solver."""

from functools import partial
from itertools import islice

from policies.base import SKIPPED, Script
from policies.general.optimum import MOST_STATES, Recursion, out_of_reach
from policies.general.sets import every_history
from probe_env import Instance
from probe_env.functions import checked_answers
from probe_env.rules.general import GeneralGame
from probe_env.rules.history import History

SURVEYED = 20_000  # histories, for the ladder of a user's solver


def values_of_f(game: GeneralGame, are_all_needed: bool) -> set[float]:
    """Collect the values of f within one budget, for the ladder. Of very many, take a sample."""
    histories, most = every_history(game.history()), MOST_STATES if are_all_needed else SURVEYED
    values = {history.f for history, _ in islice(histories, most)}
    if next(histories, None) is None:
        return values
    if are_all_needed:
        raise out_of_reach("the optimal threshold solver, which solver= replaces,", most)
    if game.has_slots:  # f is a sum of these
        return values | set(game.instance.support.flat)
    return values | set(checked_answers(game.instance))


class OptimalSolver:
    """Minimises P(f > t) within one budget, so it has α = β = 1 in the paper's lemma."""

    def __init__(self, game: GeneralGame) -> None:
        self._game = game
        self._recursions: dict[float, Recursion] = {}

    def __call__(self, instance: Instance, t: float, target: int = 1) -> Script:
        if t not in self._recursions:
            self._recursions[t] = Recursion(self._game, loss=partial(_misses, t))
        history = self._game.history()
        while (element := self._recursions[t].best_move(history)) is not None:
            value = yield element
            if value == SKIPPED:  # it goes on as if it had seen the worst
                value = instance.elements[element].values[-1]
            history = history.after(element, value)


def _misses(t: float, history: History) -> float:
    return float(history.f > t)
