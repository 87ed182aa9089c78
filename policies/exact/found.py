"""The policies that a solve can end with."""

from contextlib import suppress
from functools import cached_property

from policies.base import OutOfReach, Policy, Traits
from policies.baselines import SCENARIOS, extended
from policies.exact.memo import STOP
from policies.exact.searcher import MoveTree
from policies.exact.solver import ExactSolver
from policies.exact.table import BoundTable
from policies.lookahead import RESOLUTION, SET_EFFORT, Lookahead
from policies.planning.planner import Planner
from policies.planning.stopping import can_improve
from policies.planning.work import ALLOWANCE, episode_work, matroid_work
from probe_env.compiled.sharing import OwnsArrays
from probe_env.rules.history import History


class Found(OwnsArrays, Policy, traits=Traits()):
    """Plays by a tree of moves, or by a table's least bounds, or else as its solver proves best.

    A history that the tree did not foresee goes to the solver, and then to `lookahead`.
    """

    markov = True

    def __init__(self, solver: ExactSolver, guide: MoveTree | BoundTable | None = None) -> None:
        super().__init__(solver.game.instance, solver.game.augmentation, solver.game.fee)
        self.solver, self.guide = solver, guide

    def decide(self, history: History) -> int | None:
        if not can_improve(history):
            return None
        move, searcher = None, self.solver.searcher
        if isinstance(self.guide, MoveTree):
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


def solver_behind(policy: Policy) -> ExactSolver | None:
    """The solver that has proved this policy optimal, with all that it remembers, if one has."""
    return policy.solver if isinstance(policy, Found) and policy.guide is None else None


def good_set(start: History) -> list[int]:
    """Find a good fixed set of further probes. Where the rules are costly, it is greedy's."""
    game, per_probe = start.game, matroid_work(start.game)
    longest = 10 * ALLOWANCE / (per_probe + 30 * game.shape.n * game.shape.slots)
    planner, episodes = Planner(game, RESOLUTION, int(longest)), ALLOWANCE / episode_work(game)
    planner.prepare(start)
    effort = int(min(10 * SET_EFFORT, ALLOWANCE / (1 + per_probe)))
    plan = planner.search(effort) if episodes >= 1 else planner.greedy()
    return extended(planner, start, plan, min(1 + int(episodes), SCENARIOS))


class PlannedSet(Policy, traits=Traits()):
    """Probes a fixed set after a history. On any other history, `unforeseen` decides."""

    markov = True

    def __init__(self, start: History, order: list[int], unforeseen: Policy) -> None:
        super().__init__(start.game.instance, start.game.augmentation, start.game.fee)
        self.order, self._given, self._unforeseen = order, set(start.seen), unforeseen

    def decide(self, history: History) -> int | None:
        made = len(history.seen) - len(self._given)
        if history.seen.keys() == self._given.union(self.order[:made]):
            if made == len(self.order):
                return None
            if history.legal[self.order[made]]:
                return self.order[made]
        return self._unforeseen.decide(history)
