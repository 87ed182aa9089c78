"""Bounds on the optimum from any state of an instance, narrowed until they meet.

Easy states are searched without a table. For the others the work comes in stages: a table, episodes
that find its faults, and a search under it. Each table is about three times the last. The stages
do not depend on the effort, which only says where to stop, so more effort never widens the bounds.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from policies.base import OutOfReach, miss_chances
from policies.exact import knapsack
from policies.exact.expansion import ANY
from policies.exact.memo import STOP
from policies.exact.relaxation import Relaxation
from policies.exact.searcher import Bounds, MoveTree, Searcher
from policies.exact.table import NO_TABLE, BoundTable
from policies.index.policy import all_fit
from policies.lookahead import best_probe, probe_or_stop
from policies.planning.stopping import can_improve
from probe_env.compiled.numeric import Floats
from probe_env.errors import amount
from probe_env.rules.constraint import most_probes
from probe_env.rules.history import Game, History
from probe_env.rules.problem import TOLERANCE

EFFORT, LEAST_EFFORT = 3e8, 3e5  # up to about a minute, and a blink
WORK_PER_EFFORT = 100
PLAIN_WORK, QUICK_WORK = 4e5, 2e6  # of a search before any table, and right after each
LARGE_STAGE = 2e7  # of work; from there on, a policy is valued before each search
EPISODES = 2000  # at most, to find a table's faults
TIGHT, LOOSE = 0.02, 0.15  # how much a table's bounds rise along an episode
# With few elements and a table that is not tight, it can be quicker to search every state.
PLAIN_UP_TO, PLAIN_SHARE = 24, 6
LARGEST_STACK = 5_000_000
LARGEST_K = 1000  # for a table


class Stage(NamedTuple):
    table: BoundTable
    is_finest: bool
    work: float
    tree: MoveTree | None  # the policy that was valued, if one was


class ExactSolver:
    """Proves optimal values on demand, and remembers what it has found out about every state.

    Values are of the whole objective: f, the fees paid so far, and those to come. Each of them may
    take up to `effort`, and raises `OutOfReach` if that does not prove it.
    """

    def __init__(self, game: Game, effort: float = EFFORT) -> None:
        self.game, self.effort = game, amount("effort", effort)
        self.most_work = min(max(self.effort, LEAST_EFFORT), 1e15) * WORK_PER_EFFORT
        depth = most_probes(game.problem)
        lane = game.shape.n + game.shape.slots + game.shape.support
        self._is_too_deep = depth * lane > LARGEST_STACK
        self.searcher = Searcher(game, 0 if self._is_too_deep else depth)
        self._relaxation: Relaxation | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the solver without its memory, which can take a gigabyte."""
        return ExactSolver, (self.game, self.effort)

    def value(self, history: History) -> float:
        """The least expected objective that any policy can reach from here."""
        return self.prove(Bounds(self.game.own(history))).upper + history.fees

    def best_move(self, history: History) -> int | None:
        """The first probe of an optimal policy. A gain too small for a float is still taken."""
        if not can_improve(history):
            return None
        bounds = self.prove(Bounds(self.game.own(history)))
        if bounds.move == STOP:
            return probe_or_stop(history, np.full(self.game.shape.n, math.inf))
        return bounds.move

    def action_values(self, history: History, share: float | None = None) -> Floats:
        """Per element, the value if it is probed next; infinite unless it could lower f.

        With `share`, all of them together may take that part of the effort.
        """
        history = self.game.own(history)
        values: Floats = np.full(self.game.shape.n, math.inf)
        left = math.inf if share is None else share * self.most_work
        for element in np.flatnonzero(history.gains).tolist():
            bounds = self.prove(Bounds(history, element, most_work=left))
            values[element], left = bounds.upper, left - bounds.work
        return values + history.fees

    def table_for(self, history: History) -> BoundTable:
        """The latest table, if it holds for this history."""
        kept = self._relaxation
        return kept.table if kept is not None and _follows(history, kept.history) else NO_TABLE

    def prove(self, bounds: Bounds) -> Bounds:
        for _ in self.narrow(bounds):
            pass
        if not bounds.is_exact:
            steps = self.most_work / WORK_PER_EFFORT
            need = "too deep a search" if self._is_too_deep else f"more than {steps:.0e} steps"
            raise OutOfReach(
                f"the exact optimum is out of reach: n = {self.game.shape.n} would need {need}"
            )
        return bounds

    def narrow(self, bounds: Bounds) -> Iterator[Stage]:
        """Narrow the bounds until they meet or the effort is spent. Yields before each search."""
        bounds.most_work = min(bounds.most_work, self.most_work)
        history, searcher, most = bounds.history, self.searcher, bounds.most_work
        with suppress(OutOfReach):
            _pack(bounds)
        if bounds.is_exact or self._is_too_deep:
            return
        kept = self._relaxation
        kept = kept if kept is not None and _follows(history, kept.history) else None
        table, work = (kept.table, kept.work) if kept else (NO_TABLE, 0.0)
        searcher.narrow(bounds, table, min(bounds.work + PLAIN_WORK + work, most))
        if bounds.is_exact or bounds.work >= most:
            return
        has_one_order = history.needed <= 1 or self.game.fee == 0
        is_forced = has_one_order and all_fit(history, history.worthwhile)
        if is_forced or not history.worthwhile.any() or self.game.instance.k > LARGEST_K:
            searcher.narrow(bounds, table, most)
            return
        relaxation = kept if kept and kept.history.seen == history.seen else Relaxation(history)
        self._relaxation = kept or relaxation
        yield from self._stages(relaxation, bounds, work)

    def _stages(self, relaxation: Relaxation, bounds: Bounds, work: float) -> Iterator[Stage]:
        """Alternate ever finer tables and searches. `work` is what the latest table took."""
        searcher, rise = self.searcher, 0.0

        def end(share: float) -> float:
            return min(bounds.work + share, bounds.most_work)

        while not bounds.is_exact and bounds.work < bounds.most_work:
            if relaxation.is_finest:
                work *= 2
            elif relaxation.build(bounds.most_work - bounds.work):
                work, bounds.work = relaxation.work, bounds.work + relaxation.work
                searcher.narrow(bounds, relaxation.table, end(QUICK_WORK))
                if bounds.is_exact:
                    return
                findings, values = searcher.walk(
                    bounds, relaxation.table, EPISODES, end(work / 8), 0
                )
                rise = (findings.repeats.sum() + findings.grids.sum()) / len(values)
                relaxation.refine(findings, len(values))
            else:
                return
            share, tree = work / 4 if rise > LOOSE and not relaxation.is_finest else work, None
            if bounds.first == ANY and work >= LARGE_STAGE:
                tree = searcher.follow(bounds, relaxation.table, end(share))
            if tree is None and bounds.work >= bounds.most_work:
                return
            yield Stage(relaxation.table, relaxation.is_finest, work, tree)
            searcher.narrow(bounds, relaxation.table, end(share))
            if self.game.shape.n <= PLAIN_UP_TO and work >= LARGE_STAGE and rise > TIGHT:
                searcher.narrow(bounds, NO_TABLE, end(PLAIN_SHARE * work))


def _follows(history: History, root: History) -> bool:
    """Whether a table for `root` holds for `history`."""
    return root.seen.items() <= history.seen.items() and not (history.legal & ~root.legal).any()


def _pack(bounds: Bounds) -> None:
    """Settle the bounds by a knapsack, if one hit is enough: no policy then beats the best set."""
    history = bounds.history
    game, instance = history.game, history.game.instance
    is_plain = instance.objective.matroid is None and instance.constraint.matroid is None
    if instance.objective.target != 1 or game.fee > 0 or not is_plain:  # order counts with a fee
        return
    misses, value = miss_chances(instance, instance.objective.threshold or 0.0), history.f
    if bounds.first != ANY:
        history, value = history.after(bounds.first, math.inf), misses[bounds.first]
    room = history.unspent + game.limit * TOLERANCE
    chosen = knapsack.likeliest_set(np.where(history.gains > 0, misses, 1.0), instance.costs, room)
    bounds.lower = bounds.upper = float(value * misses[chosen].prod())
    if chosen:
        bounds.move = best_probe(history, np.where(np.isin(range(instance.n), chosen), 0, math.inf))
