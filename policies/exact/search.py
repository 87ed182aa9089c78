"""The dynamic programme, as a depth-first search over the probed set and the best basis.

A state's value is E[f] plus the fees still to come. Each shortcut keeps it exact:
- A probe that cannot lower f now never can, since `to_beat` only falls. It is no move. Nor is one
  that gains no more than its fee: to pretend it, with a made-up value, would do as well.
- All outcomes that leave the basis as it is lead to one state.
- A free probe is made at once. If all moves fit, the state's key forgets what has been spent.
  Without a fee any order will then do. With one, the least reservation value goes first
  (Weitzman; Singla), unless a target needs several hits: then every move is tried.
- After a probe that leaves room for no other, the value is a plain expectation.
- A larger outcome never leads to a smaller value. So the outcomes seen so far, in rising order,
  bound a probe's value from below, and the probe is dropped once it cannot be the best.
"""

import math
from typing import NamedTuple

import numpy as np

from policies.exact.table import VACANT, basis_key, element_key, find, put
from probe_env.compiled.jit import inline, kernel, routine
from probe_env.compiled.numeric import Floats, Ints, Record, as_int64, fill, record
from probe_env.matroids.registry import UNIFORM
from probe_env.rules import constraint, objective
from probe_env.rules.objective import Basis, basis_at, make_basis
from probe_env.rules.problem import Problem, Shape, problem_at
from probe_env.rules.state import State, copy_state, make_state, state_at

SOLVED, TABLE_FULL, TOO_MUCH_WORK = range(3)
ALL_FIT = np.uint64(1 << 63)

FRAME = record(
    probed=np.uint64,  # the state's key
    basis=np.uint64,
    stem=np.uint64,  # a child's `probed`, but for its element
    moves=np.int64,
    move=np.int64,  # the one being valued
    point=np.int64,  # its next outcome
    chance=np.float64,  # of the outcome being valued
    left=np.float64,  # the chance of the outcomes after it
    total=np.float64,  # its fee, and the outcomes before this one
    best=np.float64,
    cheapest=np.float64,  # among the moves
    runner_up=np.float64,
)
COUNTS = record(states=np.int64, work=np.int64, most_work=np.int64)


class Search(NamedTuple):
    """The recursion's stack, one lane per depth."""

    states: State
    frames: Record
    moves: Ints
    trial: Basis  # one lane
    counts: Record  # one row
    action_values: Floats
    reservations: Floats


def make_search(shape: Shape, depth: int, reservations: Floats) -> Search:
    return Search(
        make_state(shape, depth + 1),
        np.zeros(depth + 1, FRAME),
        np.zeros((depth + 1, shape.n), np.int32),
        make_basis(1, shape.n, shape.slots),
        np.zeros(1, COUNTS),
        np.zeros(shape.n),
        reservations,
    )


def _solve(search: Search, table: Record, problems: Problem, roots: State, every_move: bool) -> int:
    """Put the root's value into frame 0 and, if `every_move`, each useful probe's value too.

    After an interruption the table keeps what is finished, so a new call loses little.
    """
    problem, counts, depth = problem_at(problems, 0), search.counts[0], as_int64(0)
    begin(search, problem, state_at(roots, 0), every_move)
    while True:
        frame = search.frames[depth]
        exactly = every_move and depth == 0
        if frame.move == frame.moves:
            if depth == 0:
                return SOLVED
            put(table, frame.probed, frame.basis, frame.best)
            counts.states += 1
            if 3 * counts.states > 2 * len(table):
                return TABLE_FULL
            if counts.work > counts.most_work:
                return TOO_MUCH_WORK
            depth -= 1
            _count_outcome(search, depth, frame.best, every_move and depth == 0)
            continue
        element, state = as_int64(search.moves[depth, frame.move]), state_at(search.states, depth)
        if frame.point == 0:
            frame.total = problem.terms.fee * problem.costs[element]
        if is_last(problem, state, frame, element):
            _finish_move(search, depth, _last_value(problem, state.basis, element, frame, exactly))
            continue
        trial = basis_at(search.trial, 0)
        _next_outcome(problem, state.basis, frame, element, trial)
        probed = frame.stem ^ element_key(element, len(problem.costs))
        basis = basis_key(trial, problem.inner.kind != UNIFORM)
        entry = table[find(table, probed, basis)]
        counts.work += 1
        if entry.basis != VACANT:
            _count_outcome(search, depth, entry.value, exactly)
        else:
            descend(search, problem, depth, element, trial)
            depth += 1
            search.frames[depth].probed, search.frames[depth].basis = probed, basis
            expand(search, problem, depth, False)


solve = kernel(_solve)
solve_briefly = kernel(unhurried=True)(_solve)  # for a small `most_work`


@inline
def begin(search: Search, problem: Problem, root: State, every_move: bool) -> None:
    copy_state(problem, root, state_at(search.states, 0))
    search.frames[0].probed = 0
    for element in root.usage.order[: root.usage.totals.count]:
        search.frames[0].probed ^= element_key(element, len(problem.costs))
    fill(search.action_values, math.inf)
    expand(search, problem, as_int64(0), every_move)


@inline
def descend(search: Search, problem: Problem, depth: int, element: int, basis: Basis) -> None:
    """Make the next lane the state after probing the element and ending up with `basis`."""
    child = state_at(search.states, depth + 1)
    constraint.copy_usage(problem, constraint.usage_at(search.states.usage, depth), child.usage)
    constraint.charge(problem, child.usage, element)
    objective.copy_slots(basis, child.basis)
    objective.refresh(problem, child.basis)


@routine
def expand(search: Search, problem: Problem, depth: int, every_move: bool) -> None:
    """List the moves worth trying from the state at this depth."""
    frame, moves, state = search.frames[depth], search.moves[depth], state_at(search.states, depth)
    n, count, cost, useful_key = len(moves), 0, 0.0, ALL_FIT
    cheapest, runner_up, cheapest_move = math.inf, math.inf, 0
    for element in range(n):
        moves[count] = element
        count += state.usage.legal[element] & (
            problem.support[element, 0] < state.basis.to_beat[element]
        )
    if problem.terms.fee > 0 and not every_move:
        count = _keep_worthwhile(problem, state.basis, moves[:count])
    for element in moves[:count]:
        price = problem.costs[element]
        cost, useful_key = cost + price, useful_key ^ element_key(element, n)
        cheapest_move = element if price < cheapest else cheapest_move
        cheapest, runner_up = min(cheapest, price), min(runner_up, max(cheapest, price))
    frame.stem, frame.cheapest, frame.runner_up = frame.probed, cheapest, runner_up
    frame.best, frame.move, frame.point = state.basis.score.value, 0, 0
    frame.total, frame.left = 0.0, 1.0
    search.counts[0].work += 1 + n // 8
    room, needed = constraint.room(problem, state.usage), state.basis.score.needed
    if count > 0 and not every_move:
        if count < needed or cheapest * needed > room * (1 + 1e-12):
            count = 0
        elif math.isinf(room) or (cost <= room and not problem.terms.by_matroid):
            frame.stem = useful_key
            if problem.terms.fee == 0:
                count = 1
            elif needed <= 1 or cheapest == 0:  # then a free probe's reservation value is 0
                count, moves[0] = 1, _least_reserved(search, moves[:count])
        elif cheapest == 0:
            count, moves[0] = 1, cheapest_move
    frame.moves = count


@inline
def _keep_worthwhile(problem: Problem, basis: Basis, moves: Ints) -> int:
    count = 0
    for element in moves:
        moves[count] = element
        gain = objective.gain(problem, basis, as_int64(element))
        count += gain > problem.terms.fee * problem.costs[element]
    return count


@inline
def _least_reserved(search: Search, moves: Ints) -> int:
    best = moves[0]
    for element in moves:
        best = element if search.reservations[element] < search.reservations[best] else best
    return int(best)


@inline
def is_last(problem: Problem, state: State, frame: Record, element: int) -> bool:
    """Whether no other move fits after this one."""
    cost = problem.costs[element]
    other = frame.runner_up if cost == frame.cheapest else frame.cheapest
    room = constraint.room(problem, state.usage)
    return bool(math.isinf(other) or cost + other > room * (1 + 1e-12))


@inline
def _last_value(
    problem: Problem, basis: Basis, element: int, frame: Record, exactly: bool
) -> float:
    """The value of one last probe, as a sum of positive terms, so that a small one stays exact."""
    value, bar = basis.score.value, basis.to_beat[element]
    estimate = value - objective.expected_drop(problem, basis, element) + frame.total
    if basis.score.needed > 1 or (estimate > frame.best + 1e-12 * value and not exactly):
        return float(estimate)
    total = float(frame.total)
    for point in range(problem.support.shape[1]):
        outcome = problem.support[element, point]
        charged = 1.0 * (outcome >= bar) if problem.terms.target > 0 else min(outcome, bar)
        total += problem.probs[element, point] * charged
    replaced = min(basis.spanned_at[element], problem.terms.k) - 1
    for slot in range(problem.terms.k if problem.terms.target == 0 else 0):
        total += basis.slots[slot] if slot != replaced else 0.0
    return total


@inline
def _next_outcome(
    problem: Problem, basis: Basis, frame: Record, element: int, trial: Basis
) -> None:
    """Write the basis after the move's next outcome. Hits of a threshold are all alike."""
    values, probs, bar = problem.support[element], problem.probs[element], basis.to_beat[element]
    first = last = frame.point
    improves = values[first] < bar
    frame.chance = probs[first]
    while last + 1 < len(probs) and probs[last + 1] > 0:
        if improves and (problem.terms.target == 0 or values[last + 1] >= bar):
            break
        last += 1
        frame.chance += probs[last]
    is_final = last + 1 == len(probs) or probs[last + 1] == 0
    frame.point = -1 if is_final else last + 1
    frame.left -= frame.chance
    objective.copy_slots(basis, trial)
    if improves:
        value = 0.0 if problem.terms.target > 0 else values[first]
        objective.insert(trial, element, basis.spanned_at[element], value)


@inline
def _count_outcome(search: Search, depth: int, value: float, exactly: bool) -> None:
    frame = search.frames[depth]
    frame.total += frame.chance * value
    if frame.point < 0:
        _finish_move(search, depth, frame.total)
    elif not exactly and frame.total + (frame.left - 1e-12) * value >= frame.best:
        _finish_move(search, depth, math.inf)


@inline
def _finish_move(search: Search, depth: int, value: float) -> None:
    frame = search.frames[depth]
    if depth == 0:
        search.action_values[search.moves[0, frame.move]] = value
    frame.best = min(frame.best, value)
    frame.move, frame.point, frame.total, frame.left = frame.move + 1, 0, 0.0, 1.0
