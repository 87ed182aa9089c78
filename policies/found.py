"""The policies that a solve can end with."""

from contextlib import suppress
from functools import cached_property

from policies.base import FixedOrder, OutOfReach, Policy
from policies.exact.memo import STOP
from policies.exact.searcher import Tree
from policies.exact.solver import ExactSolver
from policies.exact.table import Table
from policies.lookahead import EFFORT, RESOLUTION, Lookahead
from policies.planning.planner import Planner
from policies.stopping import can_improve
from probe_env.compiled.sharing import OwnsArrays
from probe_env.rules.history import History


class Found(OwnsArrays, Policy):
    """Plays by a tree of moves, or by a table's least bounds, or else as its solver proves best.

    A history that the tree did not foresee goes to the solver, and then to `lookahead`.
    """

    markov = True

    def __init__(self, solver: ExactSolver, guide: Tree | Table | None = None) -> None:
        super().__init__(solver.game.instance, solver.game.augmentation, solver.game.fee)
        self.solver, self.guide = solver, guide

    def decide(self, history: History) -> int | None:
        if not can_improve(history):
            return None
        move, searcher = None, self.solver.searcher
        if isinstance(self.guide, Tree):
            move = searcher.move_in(self.guide, history)
        elif self.guide is not None:
            move = searcher.least_bound_move(self.guide, history)
        if move is not None:
            return None if move == STOP else move
        with suppress(OutOfReach):
            return self.solver.best_move(history)
        return self._lookahead.decide(history)

    @cached_property
    def _lookahead(self) -> Lookahead:
        return Lookahead(self.instance, self.augmentation, self.fee)


class PlannedSet(FixedOrder):
    """A good set to probe after a history, whatever it shows."""

    order: list[int]

    def __init__(self, history: History) -> None:
        game = history.game
        super().__init__(game.instance, game.augmentation, game.fee)
        planner = Planner(game, RESOLUTION)
        planner.prepare(history)
        self.order = planner.search(10 * EFFORT)
