"""The optimum of any objective under any constraint, as a memoised recursion:

V(seen) = min(f(seen), min over legal e of E[V(seen and e's value)]).
"""

import math
import sys
import time
from collections.abc import Callable, Hashable
from operator import attrgetter
from typing import Any, cast

import numpy as np

from policies.base import OutOfReach, Policy, Traits
from policies.measure.evaluation import PAUSE, outcomes_of
from probe_env.compiled.numeric import Floats
from probe_env.errors import amount
from probe_env.rules.general import GeneralHistory
from probe_env.rules.history import Game, History

EFFORT_PER_STATE = 300
MOST_STATES = 1_000_000  # which the default effort allows
FEWEST_STATES = 1000  # that any effort allows
DEEPEST = 200  # probes, which Python's stack can hold
TIE = 1 - 1e-13  # a later choice must beat an earlier one by more than rounding


def out_of_reach(what: str, states: int) -> OutOfReach:
    return OutOfReach(
        f"{what} is out of reach: with a function of your own it takes more than {states:,} states"
    )


class Recursion:
    """Minimises the expected `loss` of the last history, which by default is the objective."""

    def __init__(
        self,
        game: Game,
        effort: float = MOST_STATES * EFFORT_PER_STATE,
        loss: Callable[[History], float] = attrgetter("objective"),
    ) -> None:
        self.game, self.effort, self.loss = game, amount("effort", effort), loss
        self.most_work = max(self.effort / EFFORT_PER_STATE, FEWEST_STATES)  # new states per call
        self._known: dict[Hashable, tuple[float, int | None]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the recursion without its memory, which can be large."""
        return Recursion, (self.game, self.effort, self.loss)

    def optimum(
        self, history: History, most_states: float | None = None, progress: bool = False
    ) -> tuple[float, int | None]:
        """The least expected loss from here, and the probe that reaches it, or None to stop."""
        if len(self._known) > 2 * self.most_work:
            self._known.clear()
        self._most = int(most_states or self.most_work)
        self._before, self._due = len(self._known), time.monotonic() + PAUSE if progress else None
        return self._known.get(history.key) or self._solve(history, 0)

    def best_move(self, history: History) -> int | None:
        return self.optimum(history)[1]

    def action_values(self, history: History) -> Floats:
        """Per element, the optimum if it is probed next; infinite unless it is worthwhile."""
        self.optimum(history)
        values = np.full(self.game.shape.n, math.inf)
        for element in np.flatnonzero(history.worthwhile).tolist():
            values[element] = self._after(history, element, 0)
        return values

    def _solve(self, history: History, depth: int) -> tuple[float, int | None]:
        self._count(depth)
        best: tuple[float, int | None] = self.loss(history), None
        for element in history.worthwhile.nonzero()[0].tolist():
            if best[0] > 0 and (value := self._after(history, element, depth)) < best[0] * TIE:
                best = value, element
        self._known[history.key] = best
        return best

    def _after(self, history: History, element: int, depth: int) -> float:
        total, general = 0.0, cast(GeneralHistory, history)
        for value, chance in outcomes_of(history, element, merged=True):
            if (found := self._known.get(general.key_after(element, value))) is None:
                found = self._solve(general.checked_after(element, value), depth + 1)
            total += chance * found[0]
        return total

    def _count(self, depth: int) -> None:
        """Give up if the search is too deep or too large, and report its progress."""
        states = len(self._known) - self._before
        if depth > DEEPEST:
            raise OutOfReach(
                "the exact optimum is out of reach: with a function of your own it follows at most "
                f"{DEEPEST} probes in a row, and this problem allows more"
            )
        if states >= self._most:
            raise out_of_reach("the exact optimum", self._most)
        if self._due is not None and time.monotonic() > self._due:
            self._due = time.monotonic() + PAUSE
            print(f"solving: {states:,} of at most {self._most:,} states", file=sys.stderr)


class Recursive(Policy, traits=Traits()):
    """Plays as its recursion finds best."""

    markov = True

    def __init__(self, solver: Recursion) -> None:
        super().__init__(solver.game.instance, solver.game.augmentation, solver.game.fee)
        self.solver = solver

    def decide(self, history: History) -> int | None:
        return self.solver.best_move(history)
