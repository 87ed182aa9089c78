"""What may follow a state of the search: its moves, and the outcomes of a move.

A state's value is E[f] plus the fees still to come. Each shortcut keeps it exact:
- A probe that cannot lower f now never can, since `to_beat` only falls. It is no move. Nor is one
  that gains no more than its fee: to pretend it, with a made-up value, would do as well.
- All outcomes that leave the basis as it is lead to one state.
- A free probe is made at once. If all moves fit, the state's key forgets what has been spent.
  Without a fee any order will then do. With one, the least reservation value goes first
  (Weitzman; Singla), unless a target needs several hits: then every move is tried.
- Under a matroid, and without augmentation, the key is the flat that the probes span.
- After a probe that leaves room for no other, the value is a plain expectation.
"""

import math
from typing import NamedTuple

import numpy as np

from policies.exact import table as bounds
from policies.exact.memo import STOP, basis_key
from policies.exact.table import CORNER, BoundTable
from probe_env.compiled.jit import inline, macro
from probe_env.compiled.numeric import Floats, Ints, Record, as_int64, code, fill, record
from probe_env.rules import constraint, objective
from probe_env.rules.objective import Basis, basis_at, make_basis
from probe_env.rules.problem import Problem, Shape
from probe_env.rules.state import State, copy_state, make_state, state_at

ALL_FIT = np.uint64(1 << 63)
TIE = 1 - 1e-13
DRIFT = 1e-9  # more than rounding can move a sum of chances, even over the longest support
ANY = -1  # in place of a given first probe

FRAME = record(
    path=np.uint64,  # the key of the probed set, as the parent knows it
    probed=np.uint64,  # the key that all ways to this state share
    basis=np.uint64,
    site=np.int64,  # in the table
    spend=np.float64,  # outside the table's core
    cutoff=np.float64,  # the caller needs no better lower bound than this
    slack=np.float64,  # nor a gap between the bounds that is smaller than this
    lower=np.float64,
    upper=np.float64,
    best=np.int64,  # the move that gives `upper`
    least=np.float64,  # the least lower bound of the moves that are dealt with
    moves=np.int64,  # how many are left
    cheapest=np.float64,  # among the moves
    runner_up=np.float64,
    element=np.int64,  # the move at hand, or STOP
    bound=np.float64,  # the table's, on that move
    outcomes=np.int64,  # how many it has
    outcome=np.int64,  # the one at hand
    round=np.int64,
)
MOVE = record(element=np.int32, is_rough=np.bool_, bound=np.float64)  # rough: a stand-in's bound
OUTCOME = record(
    value=np.float64,  # infinite for those that leave the basis as it is
    chance=np.float64,
    lower=np.float64,
    upper=np.float64,
    round=np.int64,  # the latest in which it was searched
)
COUNTS = record(
    work=np.int64,
    most_work=np.int64,
    per_probe=np.int64,  # the work that costly matroids add
    depth=np.int64,  # where to go on after a pause
    salt=np.uint64,  # sets apart the keys of a history whose legal probes were narrowed
    states=np.int64,  # in the memo
    tree_states=np.int64,  # in the tree of a policy
)

# Work is counted in steps of about a nanosecond.
PER_STATE, PER_ELEMENT, PER_LOOKUP, PER_TERM = 100, 5, 70, 2


class Descent(NamedTuple):
    """The recursion's stack, with a lane per depth, and its scratch space."""

    states: State
    frames: Record
    moves: Record
    outcomes: Record
    counts: Record  # one row
    reservations: Floats
    useful: Ints
    known: Floats  # per stand-in, its bound at the state at hand
    trial: Basis  # one lane
    corners: Record


def make_search(shape: Shape, depth: int, reservations: Floats) -> Descent:
    return Descent(
        make_state(shape, depth + 1),
        np.zeros(depth + 1, FRAME),
        np.zeros((depth + 1, shape.n), MOVE),
        np.zeros((depth + 1, shape.support + 1), OUTCOME),
        np.zeros(1, COUNTS),
        reservations,
        np.zeros(shape.n, np.int32),
        np.zeros(shape.n),
        make_basis(1, shape.n, shape.slots),
        np.zeros(shape.slots + 1, CORNER),
    )


@inline
def begin(search: Descent, table: BoundTable, problem: Problem, root: State) -> None:
    """Make lane 0 the root of a search. Its probes are made again, to see if it was narrowed."""
    state, frame, n = state_at(search.states, 0), search.frames[0], len(problem.costs)
    frame.path, frame.site, frame.spend, search.counts[0].salt = 0, 0, 0.0, 0
    constraint.start(problem, state.usage)
    for element in root.usage.order[: root.usage.totals.count]:
        frame.path ^= code(element)
        _charge(search, table, problem, as_int64(0), as_int64(element))
    for element in range(n):
        if state.usage.legal[element] != root.usage.legal[element]:
            search.counts[0].salt ^= code(n + element)
    copy_state(problem, root, state)
    frame.path ^= search.counts[0].salt
    frame.basis = basis_key(problem, state.basis)


@inline
def descend(search: Descent, table: BoundTable, problem: Problem, depth: int) -> None:
    """Make the next lane the state after the move and the outcome at hand."""
    parent, frame = search.frames[depth], search.frames[depth + 1]
    before, after = state_at(search.states, depth), state_at(search.states, depth + 1)
    constraint.copy_usage(problem, before.usage, after.usage)
    frame.site, frame.spend = parent.site, parent.spend
    _charge(search, table, problem, depth + 1, parent.element)
    observe(before.basis, parent.element, search.outcomes[depth, parent.outcome].value, after.basis)
    objective.refresh(problem, after.basis)
    frame.path, frame.basis = parent.probed ^ code(parent.element), basis_key(problem, after.basis)


@macro
def _charge(search: Descent, table: BoundTable, problem: Problem, depth: int, element: int) -> None:
    frame = search.frames[depth]
    constraint.charge(problem, constraint.usage_at(search.states.usage, depth), element)
    search.counts[0].work += search.counts[0].per_probe
    if bounds.exists(table):
        frame.site = bounds.site_after(table, frame.site, element)
        frame.spend += table.sites.spends[element]


@inline
def observe(before: Basis, element: int, value: float, after: Basis) -> None:
    objective.copy_slots(before, after)
    if value < math.inf:
        objective.insert(after, element, before.spanned_at[element], value)


@inline
def survey(search: Descent, problem: Problem, depth: int, first: int) -> None:
    """Put the moves worth trying, or only `first`, into `search.useful`. Find the state's key."""
    frame, state, useful = search.frames[depth], state_at(search.states, depth), search.useful
    terms, n, count = problem.terms, len(useful), 0
    for element in range(n):
        useful[count] = element
        count += state.usage.legal[element] & (
            problem.support[element, 0] < state.basis.to_beat[element]
        )
    if terms.fee > 0:
        search.counts[0].work += PER_TERM * count * problem.support.shape[1]
        count = _keep_worthwhile(problem, state.basis, useful[:count])
    cost, cheapest, runner_up = 0.0, math.inf, math.inf
    for element in useful[:count]:
        price = problem.costs[element]
        cost += price
        cheapest, runner_up = min(cheapest, price), min(runner_up, max(cheapest, price))
    frame.probed, frame.cheapest, frame.runner_up = frame.path, cheapest, runner_up
    frame.upper, frame.best, frame.element = state.basis.score.value, STOP, STOP
    frame.least = frame.upper
    room, needed = constraint.room(problem, state.usage), state.basis.score.needed
    if first != ANY:
        count, useful[0], frame.upper, frame.least = 1, first, math.inf, math.inf
        frame.runner_up = cheapest  # whether or not `first` is among the useful
    elif count == 0 or count < needed or cheapest * needed > room * (1 + 1e-12):
        count = 0
    elif math.isinf(room) or (cost <= room and not terms.by_matroid):
        frame.probed = ALL_FIT
        for element in useful[:count]:
            frame.probed ^= code(element)
        if terms.fee == 0:
            count = 1
        elif needed <= 1 or cheapest == 0:  # then a free probe's reservation value is 0
            count, useful[0] = 1, _least(search.reservations, useful[:count])
    elif cheapest == 0:
        count, useful[0] = 1, _least(problem.costs, useful[:count])
    elif terms.by_matroid and terms.augmentation == 1 and search.counts[0].salt == 0:
        frame.probed = 0
        for element in range(n):
            frame.probed ^= np.uint64(0) if state.usage.legal[element] else code(element)
    frame.moves = count
    search.counts[0].work += PER_STATE + PER_ELEMENT * n


@inline
def _keep_worthwhile(problem: Problem, basis: Basis, useful: Ints) -> int:
    count = 0
    for element in useful:
        useful[count] = element
        gain = objective.gain(problem, basis, as_int64(element))
        count += gain > problem.terms.fee * problem.costs[element]
    return count


@inline
def _least(keys: Floats, elements: Ints) -> int:
    best = elements[0]
    for element in elements:
        best = element if keys[element] < keys[best] else best
    return int(best)


@inline
def offer(frame: Record, element: int, value: float) -> None:
    """Take a move as a frame's best if it is better by more than rounding. Ties go to the first."""
    if value < frame.upper * TIE:
        frame.upper, frame.best = value, element


@inline
def bar_of(frame: Record) -> float:
    """The lower bound at which a frame's move is of no further interest."""
    return float(min(frame.cutoff, frame.upper - frame.slack))


@inline
def list_moves(search: Descent, table: BoundTable, problem: Problem, depth: int) -> None:
    """Value the moves from `survey` that would be the last, and list the others with bounds."""
    frame, state, count = search.frames[depth], state_at(search.states, depth), 0
    room = constraint.room(problem, state.usage) * (1 + 1e-12)
    is_bounded = bounds.exists(table) and frame.moves > 1
    if is_bounded:
        bounds.locate(table, problem, state.basis, search.corners)
        fill(search.known, -1.0)
    for element in search.useful[: frame.moves]:
        cost, bound, stand_in = problem.costs[element], 0.0, element
        other = frame.runner_up if cost == frame.cheapest else frame.cheapest
        is_last = math.isinf(other) or cost + other > room
        if is_bounded:
            stand_in = table.moves.stand_ins[element]
            if search.known[stand_in] < 0 and (stand_in != element or not is_last):
                search.known[stand_in] = _bound(search, table, depth, as_int64(stand_in))
            bound = max(search.known[stand_in], 0.0)
        if bound >= bar_of(frame):
            frame.least = min(frame.least, bound)
        elif is_last:
            value = _last_value(problem, state.basis, as_int64(element), frame.upper)
            search.counts[0].work += PER_TERM * problem.support.shape[1]
            frame.least = min(frame.least, value)
            offer(frame, as_int64(element), value)
        else:
            move = search.moves[depth, count]
            move.element, move.bound, move.is_rough = element, bound, stand_in != element
            count += 1
    frame.moves = count


@inline
def _bound(search: Descent, table: BoundTable, depth: int, element: int) -> float:
    frame = search.frames[depth]
    search.counts[0].work += PER_TERM * table.moves.counts[element] * (2 + search.corners[0].count)
    return bounds.move_bound(table, frame.site, frame.spend, element, search.corners)


@inline
def _last_value(problem: Problem, basis: Basis, element: int, rival: float) -> float:
    """The value of one last probe. If it may beat `rival`, it is a sum of positive terms, so that
    a small one stays exact.
    """
    value, bar = basis.score.value, basis.to_beat[element]
    total = problem.terms.fee * problem.costs[element]
    estimate = value - objective.expected_drop(problem, basis, element) + total
    if basis.score.needed > 1:
        return float(estimate)
    if estimate - DRIFT * value > rival:
        return float(estimate - DRIFT * value)
    for point in range(problem.support.shape[1]):
        outcome = problem.support[element, point]
        charged = 1.0 * (outcome >= bar) if problem.terms.target > 0 else min(outcome, bar)
        total += problem.probs[element, point] * charged
    replaced = min(basis.spanned_at[element], problem.terms.k) - 1
    for slot in range(problem.terms.k if problem.terms.target == 0 else 0):
        total += basis.slots[slot] if slot != replaced else 0.0
    return float(total)


@inline
def take_move(search: Descent, table: BoundTable, problem: Problem, depth: int) -> float:
    """Take the listed move with the least bound, and return that. Those past the bar are dropped.

    If none is left, `frame.element` is STOP.
    """
    frame, moves, bar = search.frames[depth], search.moves[depth], bar_of(search.frames[depth])
    count, chosen, least, is_located = 0, -1, bar, False
    search.counts[0].work += PER_TERM * frame.moves
    for place in range(frame.moves):
        move = moves[place]
        if move.is_rough and move.bound < least:
            if not is_located:
                bounds.locate(table, problem, basis_at(search.states.basis, depth), search.corners)
            bound = _bound(search, table, depth, as_int64(move.element))
            move.bound, move.is_rough, is_located = max(move.bound, bound), False, True
        if move.bound >= bar:
            frame.least = min(frame.least, move.bound)
            continue
        if move.bound < least:
            chosen, least = count, move.bound
        moves[count] = move
        count += 1
    frame.element, frame.moves = STOP, count
    if chosen >= 0:
        frame.element, frame.moves = moves[chosen].element, count - 1
        moves[chosen] = moves[count - 1]
    return least


@inline
def list_outcomes(search: Descent, problem: Problem, depth: int) -> None:
    """List the rising values of the move at hand, with chances. Hits of a threshold are alike."""
    frame, outcomes, count = search.frames[depth], search.outcomes[depth], 0
    bar = search.states.basis.to_beat[depth, frame.element]
    values, probs = problem.support[frame.element], problem.probs[frame.element]
    for point in range(len(probs)):
        value = math.inf if values[point] >= bar else values[point] * (problem.terms.target == 0)
        if probs[point] > 0:
            if count == 0 or value != outcomes[count - 1].value:
                outcomes[count].value, outcomes[count].chance, outcomes[count].round = value, 0.0, 0
                count += 1
            outcomes[count - 1].chance += probs[point]
    frame.outcomes = count


@inline
def outcome_bound(
    search: Descent, table: BoundTable, problem: Problem, depth: int, after: Basis
) -> float:
    """The table's bound on the state that has this basis after the move at hand."""
    frame = search.frames[depth]
    site = bounds.site_after(table, frame.site, frame.element)
    row = bounds.row_of(table, site, frame.spend + table.sites.spends[frame.element])
    bounds.locate(table, problem, after, search.corners)
    search.counts[0].work += PER_LOOKUP + PER_TERM * search.corners[0].count ** 2
    return bounds.state_bound(table, row, search.corners)


@inline
def root_bound(search: Descent, table: BoundTable, problem: Problem) -> float:
    frame = search.frames[0]
    bounds.locate(table, problem, basis_at(search.states.basis, 0), search.corners)
    return bounds.state_bound(table, bounds.row_of(table, frame.site, frame.spend), search.corners)
