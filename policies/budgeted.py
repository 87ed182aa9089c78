"""MetaMin's search over thresholds, reworked for a limit that is too small for a binary search."""

import math

from policies.base import Policy, Traits
from policies.paper.solvers import solver_for
from policies.planning import flats
from policies.planning.planner import Planner
from policies.planning.stack import Stack, fees, push
from policies.planning.stopping import can_improve
from probe_env import Instance
from probe_env.compiled.jit import inline, kernel
from probe_env.compiled.numeric import as_int64
from probe_env.rules.history import History
from probe_env.rules.problem import Problem, problem_at

RUNGS = 32


class BudgetedMetaMin(Policy, traits=Traits()):
    """Rounds of a greedy plan for one threshold, with a new threshold in each.

    The plan is its own rule, in the spirit of the paper's solvers; it calls none of them.

    - The limit is shared: a round gets one probe, not a whole budget.
    - The ladder is fitted: its rungs are the instance's own values below the largest slot, so a
      hit removes the rungs above it, as in MetaMin.
    - What is known is used: the plan is for the room that is left, and counts earlier hits.
    - A single miss says little, so the next rung is not the median but the one whose plan has
      the least E[f]. Rounds go on until no probe could lower f by more than its fee.

    It has none of the paper's guarantees.
    """

    markov = True

    def __init__(self, instance: Instance, augmentation: float = 1, fee: float = 0) -> None:
        super().__init__(instance, augmentation, fee)
        solver_for(self.instance)  # the same pairs as MetaMin
        self._planner = Planner(self.game, RUNGS)

    def decide(self, history: History) -> int | None:
        if not can_improve(history):
            return None
        self._planner.prepare(history)
        element = _best_round(self._planner.stack, self.game.problem)
        return element if element >= 0 else int((history.gains - self.game.charges).argmax())


@kernel
def _best_round(stack: Stack, problems: Problem) -> int:
    """The first probe of the best rung's plan."""
    problem, best, least = problem_at(problems, 0), -1, math.inf
    for rung in range(stack.sizes[0].cells):
        length = _solve(stack, problem, rung)
        shortest = 1 if stack.sizes[0].fee > 0 else max(length, 1)  # a fee may cut a plan short
        for level in range(shortest, length + 1):
            if stack.values[level] + fees(stack, level) < least:
                best, least = stack.path[0], stack.values[level] + fees(stack, level)
    return int(best)


@inline
def _solve(stack: Stack, problem: Problem, rung: int) -> int:
    """The paper's greedy rule within the limit: the densest element that would add to the hits.

    Once the planned hits would reach the goal, or a rung has nothing more to offer, the plan
    goes on with spares, and then with the next rung.
    """
    level, flat = as_int64(0), as_int64(stack.first_flats[rung])
    while level < len(stack.path) and rung < stack.sizes[0].cells:
        element = _densest(stack, problem, level, rung, flat)
        if element >= 0:
            push(stack, problem, level, element)
            level += 1
            if flats.rank_of(stack.flats, problem.inner, flat) + 1 < stack.sizes[0].goal:
                flat = flats.join(stack.flats, problem.inner, flat, element)
                continue
        elif flat == stack.first_flats[rung]:
            rung += 1
        flat = stack.first_flats[min(rung, stack.sizes[0].cells - 1)]
    return int(level)


@inline
def _densest(stack: Stack, problem: Problem, level: int, rung: int, flat: int) -> int:
    best, most = -1, 0.0
    for element in range(len(problem.costs)):
        miss = stack.grid.miss[element, rung]
        is_open = stack.usages.legal[level, element] and miss < 1 - 1e-12
        if is_open and not flats.holds(stack.flats, problem.inner, flat, element):
            density = -math.log(miss) / problem.costs[element]
            if density > most:
                best, most = element, density
    return best
