"""The ladder observation: one row per element, each entry between -1 and 1.

Nothing here depends on the unit of values or of costs, or on the numbering of the elements.
Trained agents depend on these numbers as they are. docs/ladder.md defines the terms and columns.
`_integrate` sums over the intervals, and each `_write_…` then fills in a group of columns:

    margin = hazard - rate × cost
    change = width × shortage × (exp |margin| - 1),   but no more than the interval has to lose
    regret = Σ change where margin < 0,               reliance = Σ change where margin > 0
"""

import math
from typing import NamedTuple

import numpy as np

from probe_env.compiled.elementary import log
from probe_env.compiled.jit import inline, routine
from probe_env.compiled.numeric import Floats, Ints, Record, Singles, as_int64, fill
from probe_env.ladder import columns
from probe_env.ladder.columns import BANDS, WEIGHTINGS
from probe_env.ladder.estimate import Scratch
from probe_env.ladder.table import PARALLEL_LEVELS, RungTable
from probe_env.matroids.registry import UNIFORM
from probe_env.rules import constraint
from probe_env.rules.problem import Problem
from probe_env.rules.state import State

NOW, EARLY, MIDDLE, LATE = range(len(WEIGHTINGS))
TINY = 1e-300
LEAST_SHORTAGE = 1e-12  # so that an interval which is as good as settled still has some weight


class Sums(NamedTuple):
    """Scratch: integrals over the thresholds, per element."""

    worth: Floats  # weighting × element
    regret: Floats  # what insisting on the element would add to Φ
    reliance: Floats  # what doing without it would
    hits: Floats  # band × element: its mean chance of a hit
    surpluses: Floats  # band × element: its mean margin
    chances: Floats  # these three are of one interval
    hazards: Floats
    margins: Floats
    best: Floats  # these three are per class of parallel elements
    second: Floats
    total: Floats


def make_sums(n: int) -> Sums:
    tall = {"worth": len(WEIGHTINGS), "hits": BANDS, "surpluses": BANDS}
    return Sums(*(np.zeros((tall[name], n) if name in tall else n) for name in Sums._fields))


@routine
def write(
    table: RungTable,
    scratch: Scratch,
    sums: Sums,
    problem: Problem,
    state: State,
    intervals: Record,
    phi: float,
    rows: Singles,
) -> None:
    """Fill the rows of the useful elements, of which there is one at least. `phi` is positive."""
    _integrate(table, sums, problem, state, intervals)
    room = _write_costs(table, problem, state, rows)
    _write_worth(table, scratch, sums, state, rows)
    _write_mean_and_worst(table, scratch, problem, state, phi, rows)
    _write_regret_and_bands(table, sums, phi, rows)
    if problem.terms.by_matroid:
        _write_parallels(table, sums, table.blocking, as_int64(columns.BLOCKS_BEST), rows)
    else:
        _write_blocks(table, sums, problem, constraint.room(problem, state.usage), rows)
    if problem.inner.kind != UNIFORM:
        level = _weightiest_level(intervals, problem)
        if level >= 0:
            classes = table.parallels[level]
            _write_parallels(table, sums, classes, as_int64(columns.REPLACES_BEST), rows)
    if problem.terms.fee > 0:
        _write_fee(table, scratch, problem, rows)
    _write_common(table, sums, state, intervals, phi, room, rows)


@inline
def _squash(amount: float, half: float) -> float:
    """Map an amount to the range from -1 to 1, with ±half going to ±1/2."""
    return amount / (abs(amount) + half)


@inline
def _band_weight(interval: Record) -> float:
    return float((interval.high - interval.low) * math.sqrt(max(interval.shortage, LEAST_SHORTAGE)))


@inline
def _expm1(hazard: float) -> float:
    """About exp(hazard) - 1, from multiplications alone."""
    factor = 1 + hazard * (1 / 16)
    for _ in range(4):
        factor *= factor
    return factor - 1


@routine
def _integrate(
    table: RungTable, sums: Sums, problem: Problem, state: State, intervals: Record
) -> None:
    """Fill in `sums`. The bands are ranges of thresholds with equal shares of `_band_weight`."""
    n, total, done = len(table.useful), TINY, 0.0
    chances, hazards, margins = sums.chances, sums.hazards, sums.margins
    for array in sums.worth, sums.hits, sums.surpluses:
        fill(array.flat, 0.0)
    fill(sums.regret, 0.0)
    fill(sums.reliance, 0.0)
    for index in range(len(intervals)):
        total += _band_weight(intervals[index])
    for index in range(len(intervals)):
        interval = intervals[index]
        _read_interval(table, sums, problem, state, interval)
        width, shortage = interval.high - interval.low, max(interval.shortage, LEAST_SHORTAGE)
        root, most = math.sqrt(shortage), interval.loss_without_hits - interval.loss
        early, middle, late = width * math.sqrt(root), width * root, width * shortage
        for element in range(n):
            sums.worth[EARLY, element] += early * chances[element]
            sums.worth[MIDDLE, element] += middle * hazards[element]
            sums.worth[LATE, element] += late * hazards[element]
        for element in range(n):
            margin = margins[element]
            change = width * min(shortage * _expm1(min(abs(margin), 100.0)), most)
            sums.regret[element] += change if margin < 0 else 0.0
            sums.reliance[element] += change if margin > 0 else 0.0
        start, done = done, done + BANDS * _band_weight(interval) / total
        for band in range(int(start), min(int(done) + 1, BANDS)):
            share = min(done, band + 1.0) - max(start, band)
            hits, surpluses = sums.hits[band], sums.surpluses[band]
            for element in range(n):
                hits[element] += share * chances[element]
                surpluses[element] += share * margins[element]


@inline
def _read_interval(
    table: RungTable, sums: Sums, problem: Problem, state: State, interval: Record
) -> None:
    """Each element's chance of a hit that counts in this interval, its hazard and its margin."""
    misses, hazards = table.miss[interval.cell], table.hazard[interval.cell]
    low, rate, to_beat = interval.low, interval.rate, state.basis.to_beat
    for element in range(len(misses)):
        counts = 1.0 * (to_beat[element] > low)
        sums.chances[element] = counts * (1 - misses[element])
        sums.hazards[element] = counts * hazards[element]
        sums.margins[element] = sums.hazards[element] - rate * table.costs[element]
    if problem.terms.by_matroid:  # there, an element also displaces the best that it blocks
        _find_two_best(table, sums, table.blocking, sums.hazards)
        for element in range(len(misses)):
            if table.useful[element]:
                rival = _best_rival(sums, table.blocking[element], sums.hazards[element])
                sums.margins[element] = min(sums.margins[element], sums.hazards[element] - rival)


@inline
def _find_two_best(table: RungTable, sums: Sums, classes: Ints, scores: Floats) -> None:
    """Note the best and the second score in each class."""
    for element in range(len(classes)):
        sums.best[element] = sums.second[element] = 0.0
    for element in range(len(classes)):
        group = classes[element]
        if table.useful[element] & (group >= 0):
            sums.second[group] = max(sums.second[group], min(sums.best[group], scores[element]))
            sums.best[group] = max(sums.best[group], scores[element])


@inline
def _best_rival(sums: Sums, group: int, score: float) -> float:
    """The best score in a class, apart from that of one member."""
    return float(sums.second[group] if score == sums.best[group] else sums.best[group])


@inline
def _write_costs(table: RungTable, problem: Problem, state: State, rows: Singles) -> float:
    """Write the cost columns. Returns the room left, or the cost of all useful probes if less."""
    room = highest = 0.0
    for element in range(len(rows)):
        if table.useful[element]:
            room += table.costs[element]
            highest = max(highest, state.basis.to_beat[element])
    room = max(min(room, constraint.room(problem, state.usage)), TINY)
    for element in range(len(rows)):
        if table.useful[element]:
            row, share = rows[element], min(table.costs[element] / room, 1.0)
            row[columns.USEFUL], row[columns.COST] = 1.0, share
            row[columns.LOG_COST] = _squash(log(max(share, TINY)), 2.0)
            row[columns.TO_BEAT] = state.basis.to_beat[element] / highest
    return room


@routine
def _write_worth(
    table: RungTable, scratch: Scratch, sums: Sums, state: State, rows: Singles
) -> None:
    """Write the drop, worth and density columns, and leave `sums.worth` as shares of the best."""
    for element in range(len(rows)):
        sums.worth[NOW, element] = scratch.gains[element]
        if table.useful[element]:
            rows[element, columns.DROP] = min(scratch.gains[element] / state.basis.score.value, 1.0)
    for weighting in range(len(WEIGHTINGS)):
        worth, best, densest = sums.worth[weighting], TINY, TINY
        for element in range(len(rows)):
            worth[element] = max(worth[element], 0.0) * table.useful[element]
            best = max(best, worth[element])
            densest = max(densest, worth[element] / table.costs[element])
        for element in range(len(rows)):
            density = worth[element] / (table.costs[element] * densest)
            worth[element] /= best
            rows[element, columns.WORTH + weighting] = worth[element]
            rows[element, columns.DENSITY + weighting] = min(density, 1.0)


@inline
def _write_mean_and_worst(
    table: RungTable, scratch: Scratch, problem: Problem, state: State, phi: float, rows: Singles
) -> None:
    """The slot that a probe would leave, on average and at worst, against Φ ÷ k."""
    if problem.terms.target > 0:
        return
    per_slot = problem.terms.k / phi
    for element in range(len(rows)):
        if table.useful[element]:
            bar, highest = state.basis.to_beat[element], 0.0
            for point in range(problem.support.shape[1]):
                highest = max(highest, problem.support[element, point])
            mean = max(bar - scratch.gains[element], 0.0)
            rows[element, columns.MEAN] = _squash(log(1 + mean * per_slot), 2.0)
            rows[element, columns.WORST] = _squash(log(1 + min(highest, bar) * per_slot), 2.0)


@routine
def _write_regret_and_bands(table: RungTable, sums: Sums, phi: float, rows: Singles) -> None:
    least, most = math.inf, 0.0
    for element in range(len(rows)):
        if table.useful[element]:
            least, most = min(least, sums.regret[element]), max(most, sums.reliance[element])
    for element in range(len(rows)):
        if table.useful[element]:
            row, regret, reliance = rows[element], sums.regret[element], sums.reliance[element]
            row[columns.REGRET] = _squash(regret, phi)
            row[columns.RELATIVE_REGRET] = 1 - _squash(regret - least, 0.1 * (phi + least))
            row[columns.RELIANCE] = _squash(reliance, phi)
            row[columns.RELATIVE_RELIANCE] = reliance / (most + 1e-3 * phi)
            for band in range(BANDS):
                row[columns.HIT + band] = min(sums.hits[band, element], 1.0)
                row[columns.SURPLUS + band] = _squash(sums.surpluses[band, element], 0.5)


@routine
def _write_parallels(
    table: RungTable, sums: Sums, classes: Ints, column: int, rows: Singles
) -> None:
    """Write the best worth among the others in each element's class, and their share of all."""
    worth, total, runner_up = sums.worth[MIDDLE], 0.0, 0.0
    _find_two_best(table, sums, classes, worth)
    fill(sums.total, 0.0)
    for element in range(len(rows)):
        total += worth[element] ** 2
        if classes[element] >= 0:
            sums.total[classes[element]] += worth[element] ** 2
    leader = sums.best.argmax()
    for group in range(len(rows)):
        runner_up = max(runner_up, sums.best[group] * (group != leader))
    for element in range(len(rows)):
        group, own = classes[element], worth[element] ** 2
        if table.useful[element] and group >= 0:
            rows[element, column] = _best_rival(sums, group, worth[element])
            rows[element, column + 1] = _share(sums.total[group] - own, total - own)
            if column == columns.BLOCKS_BEST:
                left = runner_up if group == leader else sums.best[leader]
                rows[element, columns.LEAVES_BEST] = left


@inline
def _share(part: float, whole: float) -> float:
    return min(max(part, 0.0) / (whole + 1e-6), 1.0)


@routine
def _write_blocks(
    table: RungTable, sums: Sums, problem: Problem, room: float, rows: Singles
) -> None:
    """Write the worth of the elements that no longer fit the budget after each probe."""
    worth, total, dearest, best, second = sums.worth[MIDDLE], 0.0, 0.0, 0.0, 0.0
    for element in range(len(rows)):
        total += worth[element] ** 2
        dearest = max(dearest, problem.costs[element] * table.useful[element])
        best, second = max(best, worth[element]), max(second, min(best, worth[element]))
    for element in range(len(rows)):
        if not table.useful[element]:
            continue
        left, blocked, blocks = room - problem.costs[element], 0.0, 0.0
        leaves = second if worth[element] == best else best
        if left < dearest:
            leaves = 0.0
            for other in range(len(rows)):
                rival = worth[other] * (other != element)
                lost = rival * (problem.costs[other] > left)
                blocked, blocks = blocked + lost * lost, max(blocks, lost)
                leaves = max(leaves, rival - lost)
        row = rows[element]
        row[columns.BLOCKS_BEST], row[columns.LEAVES_BEST] = blocks, leaves
        row[columns.BLOCKS_SHARE] = _share(blocked, total - worth[element] ** 2)


@inline
def _weightiest_level(intervals: Record, problem: Problem) -> int:
    """Find the level with the most loss, among those that need two more hits; -1 for none."""
    goal = problem.terms.target if problem.terms.target > 0 else problem.terms.k
    chosen, most, level, weight = -1, 0.0, -1, 0.0
    for index in range(len(intervals)):
        interval = intervals[index]
        weight = _band_weight(interval) + (weight if interval.level == level else 0.0)
        level = interval.level
        if level < goal - 1 and weight > most:
            chosen, most = level, weight
    return min(chosen, PARALLEL_LEVELS - 1)


@inline
def _write_fee(table: RungTable, scratch: Scratch, problem: Problem, rows: Singles) -> None:
    lowest = math.inf
    for element in range(len(rows)):
        if table.useful[element]:
            lowest = min(lowest, table.reservations[element])
    for element in range(len(rows)):
        if table.useful[element]:
            excess = table.reservations[element] - lowest
            rows[element, columns.RESERVATION] = 1 - _squash(excess, 0.2 * lowest + TINY)
            gain, fee = scratch.gains[element], problem.terms.fee * problem.costs[element]
            rows[element, columns.NET_GAIN] = (gain - fee) / (gain + fee)


@inline
def _write_common(
    table: RungTable,
    sums: Sums,
    state: State,
    intervals: Record,
    phi: float,
    room: float,
    rows: Singles,
) -> None:
    """The columns that are the same in every row."""
    weight = cost = TINY
    for element in range(len(rows)):
        weight += sums.worth[MIDDLE, element] ** 2
        cost += sums.worth[MIDDLE, element] ** 2 * table.costs[element]
    probes, tail, needed, total = room * weight / cost, phi, 0.0, TINY
    for index in range(len(intervals)):
        interval = intervals[index]
        tail += _band_weight(interval)
        needed += _band_weight(interval) * max(interval.loss_without_hits, state.basis.score.needed)
        total += _band_weight(interval)
    headroom = _squash(log(max(state.basis.score.value / phi, 1.0)), 2.0)
    progress = _squash(log(max(phi / table.head.scale, TINY)), 2.0)
    tail = _squash(log(tail / phi), 1.5)
    for element in range(len(rows)):
        if table.useful[element]:
            row = rows[element]
            row[columns.PROBES_LEFT] = _squash(probes, 3.0)
            row[columns.SLOTS_OPEN] = _squash(needed / total - 1, 1.5)
            row[columns.HEADROOM], row[columns.TAIL] = headroom, tail
            row[columns.PROGRESS] = progress
