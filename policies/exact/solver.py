"""The exact optimum from any state of an instance."""

import math

import numpy as np

from policies.base import OutOfReach
from policies.exact import knapsack, search
from policies.exact.reach import estimate_work
from policies.exact.table import make_table, move_all
from policies.reservation import reservations
from probe_env.compiled.numeric import Floats
from probe_env.rules.constraint import most_probes
from probe_env.rules.history import Game, History
from probe_env.rules.problem import TOLERANCE

EFFORT = 3e8  # in table look-ups: about half a minute
LARGEST_TABLE = 2**26  # 1.5 GiB, and half as much again while it grows
LARGEST_STACK = 5_000_000
UNESTIMATED_WORK = 300_000
FEW_ELEMENTS, BRIEF_WORK = 10, 5000  # what is done sooner than the search could be compiled
WALKS = 400


class ExactSolver:
    """Solves on demand and remembers every state that it has solved.

    Values are of the whole objective: f, the fees paid so far, and those to come.
    """

    def __init__(self, game: Game, effort: float = EFFORT) -> None:
        self.game, self.effort = game, effort
        instance = game.instance
        self._is_knapsack = (
            instance.objective.target == 1
            and game.fee == 0  # with one, the order of the probes counts too
            and instance.objective.matroid is None
            and instance.constraint.matroid is None
        )
        depth = 0 if self._is_knapsack else most_probes(game.problem)
        if depth * (instance.n + instance.k) > LARGEST_STACK:
            raise self._refusal(f"episodes of up to {depth:,} probes")
        self._search = search.make_search(game.shape, depth, reservations(game))
        self._table = make_table(2**12)

    def value(self, history: History) -> float:
        """The least expected objective that any policy can reach from here."""
        history = self.game.own(history)
        if self._is_knapsack:
            return self._pack(history)[0]
        self._run(history, every_move=False)
        return float(self._search.frames["best"][0]) + history.fees

    def action_values(self, history: History) -> Floats:
        """Per element, the value if it is probed next; infinite unless it could lower f."""
        history = self.game.own(history)
        if self._is_knapsack:
            values = np.full(self.game.shape.n, math.inf)
            for element in np.flatnonzero(history.gains).tolist():
                missed = self._pack(history.after(element, math.inf))[0]
                values[element] = self._misses[element] * missed
            return values
        self._run(history, every_move=True)
        return self._search.action_values + history.fees

    def best_values(self, history: History) -> Floats:
        """Like `action_values`, but sooner: a probe that is not the best may be infinite."""
        history = self.game.own(history)
        if self._is_knapsack:
            value, chosen = self._pack(history)
            return np.where(np.isin(np.arange(self.game.shape.n), chosen), value, math.inf)
        self._run(history, every_move=False)
        return self._search.action_values + history.fees

    def _run(self, history: History, every_move: bool) -> None:
        """Easy states are solved before an estimate would be; hard ones are estimated first."""
        counts = self._search.counts
        is_brief = self.game.shape.n <= FEW_ELEMENTS
        counts["work"], counts["most_work"] = 0, BRIEF_WORK if is_brief else UNESTIMATED_WORK
        while True:
            solve = search.solve_briefly if is_brief else search.solve
            status = solve(self._search, self._table, self.game.problem, history.state, every_move)
            if status == search.SOLVED:
                return
            if status == search.TABLE_FULL:
                self._grow()
            elif is_brief:
                is_brief, counts["most_work"] = False, UNESTIMATED_WORK
            elif counts["most_work"][0] > UNESTIMATED_WORK:
                raise self._refusal(f"more than {self.effort:.0e} steps")
            elif (work := self.estimate(history)) > self.effort:
                raise self._refusal(f"about {work:.0e} steps (the limit is {self.effort:.0e})")
            else:
                counts["work"], counts["most_work"] = 0, max(self.effort, UNESTIMATED_WORK + 1)

    def estimate(self, history: History) -> float:
        instance, stream = self.game.instance, np.zeros(1, np.uint64)
        distinct = 1 if instance.objective.target else len(np.unique(instance.support))
        size = len(self._search.frames) * instance.support.size
        walks = max(min(WALKS, 10**9 // size), 4)
        return estimate_work(
            self._search, self.game.problem, self.game.own(history).state, distinct, walks, stream
        )

    def _grow(self) -> None:
        size = len(self._table)
        if size >= LARGEST_TABLE:
            self._table, self._search.counts["states"] = make_table(2**12), 0
            raise self._refusal(f"more than {2 * size // 3:,} states")
        larger = make_table(size * (4 if size < LARGEST_TABLE // 4 else 2))
        move_all(self._table, larger)
        self._table = larger

    def _refusal(self, need: str) -> OutOfReach:
        return OutOfReach(
            f"the exact optimum is out of reach: n = {self.game.shape.n} would need {need}"
        )

    @property
    def _misses(self) -> Floats:
        instance = self.game.instance
        missed = instance.support > (instance.objective.threshold or 0.0)
        misses: Floats = (instance.probs * missed).sum(axis=1)
        return misses

    def _pack(self, history: History) -> tuple[float, list[int]]:
        """One hit is enough, so no policy beats the set with the least chance of all missing."""
        if history.needed == 0:
            return 0.0, []
        room = history.unspent + self.game.limit * TOLERANCE
        misses = np.where(history.gains > 0, self._misses, 1.0)
        chosen = knapsack.likeliest_set(misses, self.game.instance.costs, room)
        return float(misses[chosen].prod()), chosen
