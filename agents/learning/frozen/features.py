"""What the plan network sees of a state.

Every feature is a chance or a ratio, so none depends on the unit of values or of costs, on n, on k
or on the size of a support. Many refer to the *plan*: the best fixed set of further probes that a
short search finds. The plan says what is worth probing; the network learns in which order, and
when adapting makes another choice better.

Checkpoints depend on these features as they are.
"""

import math
from typing import NamedTuple

from policies.planning import flats, search
from policies.planning.search import Findings
from policies.planning.stack import Stack, prepare, push, value_with
from probe_env.compiled.jit import inline, kernel, routine
from probe_env.compiled.numeric import Flags, Floats, Ints, Singles, as_int64, copy
from probe_env.rules import constraint, objective
from probe_env.rules.constraint import nonzero, usage_at
from probe_env.rules.problem import Problem, problem_at
from probe_env.rules.state import State, state_at

LOSS_QUANTILES = (0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95)
PLAN_MULTIPLES = (0.25, 1.0, 4.0, 16.0, 64.0)
RUNGS = len(LOSS_QUANTILES) + len(PLAN_MULTIPLES)
LEADERS = 8

# An element's columns. A name that ends in a number is the same quantity, squashed at that scale.
(
    USEFUL, IN_PLAN, CLOSENESS,
    REGRET_1, REGRET_5, REGRET_25, REGRET_100,
    NEED_2, NEED_15, NEED_100,
    PLAN_LENGTH, PLAN_SLACK, PLAN_OVERLAP,
    COST, LOG_COST, GAIN, EXTRA_GAIN, TO_BEAT,
    RELATIVE_GAIN, GAIN_RATE, RELATIVE_EXTRA_GAIN, EXTRA_GAIN_RATE, DROP_RATE,
    SURPLUS, RESERVATION, EXCESS_RESERVATION,
    LADDER,
) = range(27)  # fmt: skip
ELEMENT_FEATURES = LADDER + 2 * RUNGS  # per rung: the chance of a hit, and its density
# The whole state's.
(
    PLAN_GAIN, PLAN_PROBES, IS_LAST, IS_LAST_BUT_ONE, SPARE_ELEMENTS, PLAN_COST,
    MISSING, MISSING_PER_PROBE,
    IS_PRICED, BEST_SURPLUS, OBJECTIVE_IN_PRICES,
    WHOLE_LADDER,
) = range(12)  # fmt: skip
WHOLE_FEATURES = WHOLE_LADDER + len(LOSS_QUANTILES)
NOW, PLANNED = -2, -1  # the last columns of `PlanFeatures.values`
BLOCKS, OVERLAPS = RELATIONS = range(2)


class PlanFeatures(NamedTuple):
    """The plan network's description of a batch of states. The first four fields are its input."""

    elements: Singles  # n × ELEMENT_FEATURES
    whole: Singles
    leaders: Singles  # the most promising elements, by index
    relations: Singles  # 2 × n × LEADERS: what probing a leader does to each element
    mask: Flags  # the actions that make sense
    values: Floats  # E[f] of the best plan with each element, then f, then E[f] of the best plan
    plans: Ints  # those plans, ending in -1 unless full
    inherited: Floats  # E[f] of a plan that the caller passed in


@kernel
def describe(
    stack: Stack,
    found: Findings,
    problems: Problem,
    states: State,
    effort: int,
    prices: Floats,
    inherited: Ints,
    out: PlanFeatures,
) -> None:
    """Search for each state's plan, and write its features into `out`, which must be zeroed.

    `prices` holds what one budget is worth in each lane, in the units of f.
    """
    root = as_int64(0)
    for lane in range(len(prices)):
        problem, state = problem_at(problems, lane), state_at(states, lane)
        n, rows, whole = len(problem.costs), out.elements[lane], out.whole[lane]
        prepare(stack, problem, state)
        search.clear(found, stack, root)
        out.inherited[lane] = stack.values[
            search.follow(found, stack, problem, root, inherited[lane])
        ]
        search.clear(found, stack, root)  # features depend on the state alone
        search.search(found, stack, problem, root, effort)
        useful = found.ranked[: search.rank(found, stack, problem, root)]
        out.values[lane, NOW], out.values[lane, PLANNED] = stack.values[0], found.values[-1]
        out.mask[lane, n] = len(useful) == 0 or prices[lane] > 0
        if len(useful) == 0:
            continue
        for element in useful:
            out.mask[lane, element], out.values[lane, element] = True, found.values[element]
            copy(found.plans[element, : found.lengths[element]], out.plans[lane, element])
        room = _room(stack, problem, useful)
        _against_plan(stack, found, problem, useful, room, rows)
        _relate(stack, problem, useful, rows, out.leaders[lane], out.relations[lane])
        top = search.follow(found, stack, problem, root, found.plans[-1, : found.lengths[-1]])
        _alone(stack, problem, state, top, useful, room, rows)
        _ladder(stack, problem, top, useful, room, rows, whole[WHOLE_LADDER:])
        _overall(stack, problem, state, top, len(useful), room, whole)
        if prices[lane] > 0:
            _priced(problem, state, prices[lane], useful, rows, whole)


@inline
def _log_ratio(above: float, below: float) -> float:
    """Return log(above ÷ below), clipped to ±12, and 0 for two zeros."""
    return min(max(math.log((above + 1e-200) / (below + 1e-200)), -12.0), 12.0)


@inline
def _squash(amount: float, half: float) -> float:
    """Map an amount to the range from 0 to 1, with `half` going to 1/2."""
    return max(amount, 0.0) / (max(amount, 0.0) + half)


@inline
def _room(stack: Stack, problem: Problem, useful: Ints) -> float:
    total = 0.0
    for element in useful:
        total += problem.costs[element]
    return nonzero(min(total, constraint.room(problem, usage_at(stack.usages, 0))))


@inline
def _holds(found: Findings, row: int, element: int) -> bool:
    for member in found.plans[row, : found.lengths[row]]:
        if member == element:
            return True
    return False


@routine
def _against_plan(
    stack: Stack, found: Findings, problem: Problem, useful: Ints, room: float, rows: Singles
) -> None:
    """Write what the plan loses by insisting on each element, and by doing without it."""
    best, last = found.values[-1], len(found.values) - 1
    for element in useful:
        row, regret = rows[element], _log_ratio(found.values[element], best)
        row[USEFUL], row[CLOSENESS] = 1.0, math.exp(-regret / 0.1)
        row[REGRET_1], row[REGRET_5] = _squash(regret, 0.01), _squash(regret, 0.05)
        row[REGRET_25], row[REGRET_100] = _squash(regret, 0.25), _squash(regret, 1.0)
        if _holds(found, last, element):
            without = stack.values[0]
            for other in useful:
                if not _holds(found, other, element):
                    without = found.values[other]
                    break
            need = _log_ratio(without, best)
            row[IN_PLAN], row[NEED_2] = 1.0, _squash(need, 0.02)
            row[NEED_15], row[NEED_100] = _squash(need, 0.15), _squash(need, 1.0)
        cost, shared = 0.0, 0
        for member in found.plans[element, : found.lengths[element]]:
            cost += problem.costs[member]
            shared += _holds(found, last, member)
        row[PLAN_LENGTH] = _log_ratio(found.lengths[element] + 1, found.lengths[last] + 1)
        row[PLAN_SLACK] = 4 * _squash(1 - cost / room, 1.0)
        row[PLAN_OVERLAP] = shared / max(found.lengths[element], 1)


@routine
def _relate(
    stack: Stack, problem: Problem, useful: Ints, rows: Singles, leaders: Singles, out: Singles
) -> None:
    """Write which elements each leader's probe blocks, and how much of their gain it replaces."""
    root, first = as_int64(0), as_int64(1)
    for place in range(min(LEADERS, len(useful))):
        leader = leaders[place] = as_int64(useful[place])
        push(stack, problem, root, leader)
        for element in useful:
            if element != leader:
                before = stack.values[0] - value_with(stack, problem, root, as_int64(element))
                after = stack.values[1] - value_with(stack, problem, first, as_int64(element))
                overlap = min(max(1 - after / nonzero(before), 0.0), 1.0)
                weight = rows[leader, CLOSENESS]
                out[OVERLAPS, element, place] = weight * overlap * (before > 1e-9 * stack.values[0])
                out[BLOCKS, element, place] = weight * (not stack.usages.legal[1, element])


@routine
def _alone(
    stack: Stack, problem: Problem, state: State, top: int, useful: Ints, room: float, rows: Singles
) -> None:
    """Write each element's cost and its gain, both now and on top of the plan."""
    highest = nonzero(state.basis.slots[problem.terms.k - 1])
    for element in useful:
        row, share = rows[element], max(problem.costs[element] / room, 1e-3)
        after = value_with(stack, problem, as_int64(0), as_int64(element))
        extra = value_with(stack, problem, top, as_int64(element))
        row[COST], row[LOG_COST] = share, _log_ratio(share * max(top, 1), 1.0)
        row[GAIN] = _log_ratio(stack.values[0], after) / 3
        row[EXTRA_GAIN] = _log_ratio(stack.values[top], extra)
        row[TO_BEAT] = 1.0 if problem.terms.target > 0 else state.basis.to_beat[element] / highest
        row[RELATIVE_GAIN], row[GAIN_RATE] = row[GAIN], row[GAIN] / share
        row[RELATIVE_EXTRA_GAIN], row[EXTRA_GAIN_RATE] = row[EXTRA_GAIN], row[EXTRA_GAIN] / share
        row[DROP_RATE] = (1 - after / stack.values[0]) / share
    for column in range(RELATIVE_GAIN, DROP_RATE + 1):
        largest = 1e-9
        for element in useful:
            largest = max(largest, rows[element, column])
        for element in useful:
            rows[element, column] /= largest


@routine
def _ladder(
    stack: Stack,
    problem: Problem,
    top: int,
    useful: Ints,
    room: float,
    rows: Singles,
    whole: Singles,
) -> None:
    """Write each element's chance of a hit, at thresholds where the plan's loss lies."""
    cells, edges, value = stack.sizes[0].cells, stack.grid.edges, stack.values[top]
    cell, below, per_slot = -1, 0.0, value / stack.sizes[0].goal
    for rung in range(RUNGS):
        if rung < len(LOSS_QUANTILES):
            while cell < 0 or (cell + 1 < cells and below < LOSS_QUANTILES[rung] * value):
                cell += 1
                for place in range(stack.active[top]):
                    rank = flats.rank_of(stack.flats, problem.inner, stack.held[top, place])
                    below += stack.losses[rank] * stack.masses[top, place, cell]
            whole[rung] = _log_ratio(edges[cell + 1], per_slot) / 3
        else:
            cell, t = 0, per_slot * PLAN_MULTIPLES[rung - len(LOSS_QUANTILES)]
            while cell + 1 < cells and edges[cell + 1] <= t:
                cell += 1
        for element in useful:
            if not flats.holds(stack.flats, problem.inner, stack.first_flats[cell], element):
                miss = stack.grid.miss[element, cell]
                density = _log_ratio(1.0, miss) / max(problem.costs[element] / room, 1e-3)
                rows[element, LADDER + 2 * rung] = 1 - miss
                rows[element, LADDER + 2 * rung + 1] = _squash(density, 3.0)


@routine
def _overall(
    stack: Stack, problem: Problem, state: State, top: int, useful: int, room: float, whole: Singles
) -> None:
    goal, cost = stack.sizes[0].goal, 0.0
    for element in stack.path[:top]:
        cost += problem.costs[element]
    missing = (
        state.basis.score.needed if problem.terms.target > 0 else goal - state.basis.score.filled
    )
    whole[PLAN_GAIN] = _log_ratio(stack.values[0], stack.values[top]) / 4
    whole[PLAN_PROBES], whole[IS_LAST], whole[IS_LAST_BUT_ONE] = (
        _squash(top, 3.0),
        top <= 1,
        top == 2,
    )
    whole[SPARE_ELEMENTS] = _squash(min(useful - top, 12), 4.0)
    whole[PLAN_COST], whole[MISSING] = cost / room, missing / goal
    whole[MISSING_PER_PROBE] = missing / max(top, missing, 1)


@routine
def _priced(
    problem: Problem, state: State, price: float, useful: Ints, rows: Singles, whole: Singles
) -> None:
    """Write each element's gain against its fee, and the value to beat at which they are equal."""
    lowest, whole[IS_PRICED], whole[BEST_SURPLUS] = math.inf, 1.0, -1.0
    for element in useful:
        fee = price * problem.costs[element] / nonzero(problem.terms.budget)
        reservation = objective.reservation(problem.support[element], problem.probs[element], fee)
        surplus = _log_ratio(objective.gain(problem, state.basis, element), fee)
        rows[element, SURPLUS] = math.tanh(surplus)
        rows[element, RESERVATION] = _log_ratio(reservation, price) / 2
        lowest = min(lowest, rows[element, RESERVATION])
        whole[BEST_SURPLUS] = max(whole[BEST_SURPLUS], math.tanh(surplus))
    for element in useful:
        rows[element, EXCESS_RESERVATION] = _squash(rows[element, RESERVATION] - lowest, 0.05)
    whole[OBJECTIVE_IN_PRICES] = _log_ratio(state.basis.score.value, price) / 3
