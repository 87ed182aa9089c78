"""Steps 2 to 4: the estimate Φ of the final objective, from any state.

The thresholds are cut into intervals. Each spends the remaining budget on its own, greedily by
hazard per cost, and the last element in part. With H hits, and `level` slots at or below it,

    loss = E[max(k - level - H, 0)],    Φ = Σ (high - low) × loss.

No one set of probes serves all intervals, so it tends to be low. docs/ladder.md has an example.
"""

import math
from typing import NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, routine
from probe_env.compiled.numeric import Floats, Ints, Record, Words, fill, record
from probe_env.ladder.table import PARALLEL_LEVELS, RungTable
from probe_env.matroids.registry import UNIFORM
from probe_env.rules import constraint, objective, parallels
from probe_env.rules.constraint import Usage, make_usage
from probe_env.rules.objective import Basis
from probe_env.rules.problem import Problem, Shape
from probe_env.rules.state import State

INTERVAL = record(
    low=np.float64,  # it holds the thresholds from `low` to `high`
    high=np.float64,
    cell=np.int64,  # of the table, in which it lies
    level=np.int64,  # the slots at or below it
    loss_without_hits=np.float64,
    loss=np.float64,  # the expected number of slots left above it, or the chance of a miss
    loss_after_hit=np.float64,  # the loss with one more hit, for free
    shortage=np.float64,  # P(H < k - level)
    rate=np.float64,  # the hazard per cost of the element that is bought in part; else 0
)


class Scratch(NamedTuple):
    trial: Usage  # one lane: the usage after a probe that is only tried
    intervals: Record
    counts: Floats  # P(H = 0), P(H = 1), …
    unblocked: Floats  # per class of `RungTable.blocking`: 1 until one of it is taken
    unfound: Floats  # per class of `RungTable.parallels`: the chance that none of it has hit
    gains: Floats  # each legal probe's expected drop in f
    bars: Floats  # `to_beat` of the elements that `relax` may buy, and else 0
    candidates: Words  # those of them that can hit, in order; unsigned, as such indices are faster
    members: Ints  # these two are for `spans`
    spanned_at: Ints
    points: Floats  # these two are for `lay_out`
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
        candidates=np.zeros(n + 1, np.uint64),
        members=np.zeros(shape.slots + 1, np.int32),
        spanned_at=np.zeros(n, np.int32),
        trial=make_usage(1, n),
        points=np.zeros(points),
        ranks=np.zeros(points, np.int32),
    )


@routine
def mark_useful(
    table: RungTable, scratch: Scratch, problem: Problem, state: State, fee: float
) -> int:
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
        parallels.of_constraint(problem, state.usage, table.useful, scratch.trial, table.blocking)
    if count > 0 and problem.inner.kind != UNIFORM:
        for level in range(min(PARALLEL_LEVELS, state.basis.score.filled + 1, problem.terms.k - 1)):
            members, classes = scratch.members[: level + 1], table.parallels[level]
            parallels.of_objective(
                problem, state.basis, table.useful, members, scratch.spanned_at, classes
            )
    return count


@routine
def relax(table: RungTable, scratch: Scratch, problem: Problem, usage: Usage, basis: Basis) -> int:
    """Cut the cells at the slots into `scratch.intervals`, and buy in each. Returns how many."""
    terms, count, level, cell, low = problem.terms, 0, 0, 0, 0.0
    is_threshold, goal = terms.target > 0, terms.k  # the goal is the level at which nothing is lost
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
        listed = _list_candidates(table, scratch, cell, low) if highest > low else 0
        candidates = scratch.candidates[:listed]
        _buy_greedily(table, scratch, problem, candidates, room, interval, goal - level)
        count, cell, low = count + 1, cell + (high == edge), high
    return count


@inline
def _list_candidates(table: RungTable, scratch: Scratch, cell: int, low: float) -> int:
    """The elements whose hit would count above `low`, by falling hazard per cost. Says how many."""
    order, misses, count = table.order[cell], table.miss[cell], np.uint64(0)
    for place in range(len(order)):
        element = np.uint64(order[place])
        scratch.candidates[count] = element
        count += np.uint64((scratch.bars[element] > low) & (misses[element] < 1))
    return int(np.int64(count))


@inline
def _buy_greedily(
    table: RungTable,
    scratch: Scratch,
    problem: Problem,
    candidates: Words,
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
    for element in candidates:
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
        miss = 1 - share + share * misses[element]  # it hits with the chance share × (1 - q)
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
        interval.loss_without_hits, interval.loss = 1.0, shortage
        interval.loss_after_hit = max(shortage - counts[needed - 1], 0.0)
    else:
        interval.loss_without_hits, interval.loss = needed, missing
        interval.loss_after_hit = max(missing - shortage, 0.0)


@inline
def add_up(intervals: Record) -> float:
    """Φ, without the fees that have been paid."""
    return add_up_after_hit(intervals, math.inf, 0.0)


@inline
def add_up_after_hit(intervals: Record, value: float, to_beat: float) -> float:
    """Φ once a probe has shown `value`, which is a hit at the thresholds up to `to_beat`."""
    total = 0.0
    for index in range(len(intervals)):
        interval = intervals[index]
        won = max(min(interval.high, to_beat) - max(interval.low, value), 0.0)
        rest = interval.high - interval.low - won
        total += rest * interval.loss + won * interval.loss_after_hit
    return total
