"""A closed-form estimate of the final objective, from any state.

The thresholds are cut into intervals. Each spends the remaining budget on its own, greedily by
hazard per cost, and the last element in part. With H hits, and `level` slots at or below it,

    loss = E[max(k - level - H, 0)],    estimate = Σ (high - low) × loss.

No one set of probes serves all intervals, so it tends to be low. docs/ladder.md has an example.
"""

import math
from typing import NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, macro, routine
from probe_env.compiled.numeric import Floats, Ints, Record, Words, as_int64, copy, fill, record
from probe_env.ladder.table import PARALLEL_LEVELS, Table
from probe_env.matroids.base import FREE
from probe_env.matroids.registry import UNIFORM, spans
from probe_env.rules import constraint, objective
from probe_env.rules.constraint import Usage, make_usage, usage_at
from probe_env.rules.objective import Basis
from probe_env.rules.problem import Problem, Shape
from probe_env.rules.state import State

UNSORTED = -1

INTERVAL = record(
    low=np.float64,
    high=np.float64,
    cell=np.int64,
    level=np.int64,  # the slots at or below it
    most=np.float64,  # the loss if nothing more is found
    loss=np.float64,  # the expected number of slots left above it, or the chance of a miss
    loss_after_hit=np.float64,
    shortage=np.float64,  # the chance that the hits fall short
    rate=np.float64,  # the hazard that a further unit of budget would buy
)


class Scratch(NamedTuple):
    trial: Usage  # one lane
    intervals: Record
    counts: Floats  # the distribution of the number of hits
    unblocked: Floats  # per class of `Table.blocking`: 1 until one of it is taken
    unfound: Floats  # per class of `Table.parallels`: the chance that none of it has hit
    gains: Floats
    bars: Floats  # `to_beat` of the elements that `relax` may buy, and else 0
    picks: Words  # those of them that can hit, in order; unsigned, as such indices are faster
    members: Ints
    spanned_at: Ints
    points: Floats
    ranks: Ints


def make_scratch(shape: Shape, cells: int) -> Scratch:
    n, points = shape.n, shape.n * shape.support + 1
    return Scratch(
        intervals=np.zeros(cells + shape.slots, INTERVAL),
        counts=np.zeros(shape.slots),
        unblocked=np.ones(n),
        unfound=np.ones(n),
        gains=np.zeros(n),
        bars=np.zeros(n),
        picks=np.zeros(n + 1, np.uint64),
        members=np.zeros(shape.slots + 1, np.int32),
        spanned_at=np.zeros(n, np.int32),
        trial=make_usage(1, n),
        points=np.zeros(points),
        ranks=np.zeros(points, np.int32),
    )


@routine
def follow(table: Table, scratch: Scratch, problem: Problem, state: State, fee: float) -> int:
    """Note which probes gain more than `fee` per cost, and their classes. Returns how many.

    An independent element's gain only ever falls, so the others are never worth probing.
    """
    count = 0
    for element in range(len(table.useful)):
        gain = objective.gain(problem, state.basis, element) if state.usage.legal[element] else 0.0
        scratch.gains[element] = gain
        table.useful[element] = gain > fee * problem.costs[element]
        count += table.useful[element]
    if count > 0 and problem.terms.by_matroid:
        _sort_by_blocking(table, scratch, problem, state.usage)
    if count > 0 and problem.inner.kind != UNIFORM:
        for level in range(min(PARALLEL_LEVELS, state.basis.score.filled + 1, problem.terms.k - 1)):
            _sort_by_parallels(table, scratch, problem, state.basis, level)
    return count


@routine
def trial_usage(scratch: Scratch, problem: Problem, usage: Usage, element: int) -> None:
    """Make `scratch.trial` the usage after a further probe."""
    trial = usage_at(scratch.trial, 0)
    constraint.copy_usage(problem, usage, trial)
    constraint.charge(problem, trial, element)


@macro
def _sort_by_blocking(table: Table, scratch: Scratch, problem: Problem, usage: Usage) -> None:
    """The classes of parallel elements in the contraction by what has been probed."""
    classes, legal = table.blocking, scratch.trial.legal[0]
    fill(classes, UNSORTED)
    for element in range(len(classes)):
        if table.useful[element] and classes[element] == UNSORTED:
            trial_usage(scratch, problem, usage, as_int64(element))
            for other in range(element, len(classes)):
                if table.useful[other] and not legal[other]:
                    classes[other] = element


@macro
def _sort_by_parallels(
    table: Table, scratch: Scratch, problem: Problem, basis: Basis, level: int
) -> None:
    """The classes of parallel elements in the contraction by the lightest slots."""
    classes, members = table.parallels[level], scratch.members[: level + 1]
    fill(classes, UNSORTED)
    copy(basis.members[:level], members)
    for element in range(len(classes)):
        is_open = table.useful[element] and basis.spanned_at[element] > level
        if is_open and classes[element] == UNSORTED:
            members[level] = element
            spans(problem.inner, members, scratch.spanned_at)
            for other in range(element, len(classes)):
                if level < scratch.spanned_at[other] < FREE:
                    classes[other] = element


@routine
def relax(table: Table, scratch: Scratch, problem: Problem, usage: Usage, basis: Basis) -> int:
    """Fill in the intervals below the largest slot, and return how many there are."""
    terms, count, level, cell, low = problem.terms, 0, 0, 0, 0.0
    is_threshold, goal = terms.target > 0, terms.k
    if is_threshold:
        level, goal = terms.target - basis.score.needed, terms.target
    room, highest = constraint.room(problem, usage), 0.0
    for element in range(len(scratch.bars)):
        is_open = table.useful[element] & usage.legal[element]
        scratch.bars[element] = basis.to_beat[element] * is_open
        highest = max(highest, scratch.bars[element])
    while cell < table.head.cells:
        while not is_threshold and level < goal and basis.slots[level] <= low:
            level += 1
        if level >= goal:
            break
        interval, edge = scratch.intervals[count], table.edges[cell + 1]
        high = edge if is_threshold else min(edge, basis.slots[level])
        interval.low, interval.high, interval.cell, interval.level = low, high, cell, level
        picks = scratch.picks[: _pick(table, scratch, cell, low) if highest > low else 0]
        _buy_greedily(table, scratch, problem, picks, room, interval, goal - level)
        count, cell, low = count + 1, cell + (high == edge), high
    return count


@inline
def _pick(table: Table, scratch: Scratch, cell: int, low: float) -> int:
    order, misses, count = table.order[cell], table.miss[cell], np.uint64(0)
    for place in range(len(order)):
        element = np.uint64(order[place])
        scratch.picks[count] = element
        count += np.uint64((scratch.bars[element] > low) & (misses[element] < 1))
    return int(np.int64(count))


@inline
def _buy_greedily(
    table: Table,
    scratch: Scratch,
    problem: Problem,
    picks: Words,
    room: float,
    interval: Record,
    needed: int,
) -> None:
    """Spend the budget on one interval. A parallel element waits for those before it to miss."""
    counts, misses = scratch.counts, table.miss[interval.cell]
    has_parallels = problem.inner.kind != UNIFORM and needed > 1
    parallels = table.parallels[min(interval.level, PARALLEL_LEVELS - 1)]
    by_matroid, none_hit, interval.rate = problem.terms.by_matroid, 1.0, 0.0
    for hits in range(1, needed):
        counts[hits] = 0.0
    if by_matroid:
        fill(scratch.unblocked, 1.0)
    if has_parallels:
        fill(scratch.unfound, 1.0)
    for element in picks:
        share = 1.0
        if by_matroid:
            share = scratch.unblocked[table.blocking[element]]
            scratch.unblocked[table.blocking[element]] = 0.0
        if has_parallels:
            share *= scratch.unfound[parallels[element]]
            scratch.unfound[parallels[element]] *= misses[element]
        cost = share * problem.costs[element]
        is_last = cost > room
        share = room / problem.costs[element] if is_last else share
        miss = 1 - share + share * misses[element]
        fewer, none_hit = none_hit, none_hit * miss
        for hits in range(1, needed):
            fewer, counts[hits] = counts[hits], counts[hits] * miss + fewer * (1 - miss)
        if is_last:
            interval.rate = table.hazard[interval.cell, element] / table.costs[element]
            break
        room -= cost
    counts[0], shortage, missing = none_hit, 0.0, 0.0
    for hits in range(needed):
        shortage += counts[hits]
        missing += (needed - hits) * counts[hits]
    interval.shortage = shortage
    if problem.terms.target > 0:
        interval.most, interval.loss = 1.0, shortage
        interval.loss_after_hit = max(shortage - counts[needed - 1], 0.0)
    else:
        interval.most, interval.loss = needed, missing
        interval.loss_after_hit = max(missing - shortage, 0.0)


@inline
def loss_of(intervals: Record) -> float:
    """The estimate of the final f."""
    return loss_given(intervals, math.inf, 0.0)


@inline
def loss_given(intervals: Record, value: float, to_beat: float) -> float:
    """The estimate of the final f if a value is seen that counts below `to_beat`."""
    total = 0.0
    for index in range(len(intervals)):
        interval = intervals[index]
        won = max(min(interval.high, to_beat) - max(interval.low, value), 0.0)
        total += (
            interval.high - interval.low - won
        ) * interval.loss + won * interval.loss_after_hit
    return total
