"""A solved relaxation, and how to read a lower bound for a true state from it.

A true state's values lie between the levels. One number U, uniform on (0, 1), sends them all to a
level: a value goes up if it lies more than U of the way through its band. That keeps each mean, and
gives at most k + 1 states of the table, the corners. The bound is the mean of their entries.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.exact.moves import Moves
from policies.exact.sites import BARRED, NUDGE, OUTSIDE, Sites
from probe_env.compiled.jit import inline
from probe_env.compiled.numeric import Floats, Ints, Record, Singles, record
from probe_env.rules.objective import Basis
from probe_env.rules.problem import Problem

# A reading. Row 0 of an array of these also holds their `count` and the `floor`.
CORNER = record(
    state=np.int64,
    weight=np.float64,
    count=np.int64,
    floor=np.float64,  # the part of f that lies below the lowest level
    outcome=np.int64,  # scratch: a value that lies between two levels, at the lower one
    fraction=np.float64,  # and how far it lies toward the upper one
)


class BoundTable(NamedTuple):
    values: Singles  # row × state, flattened. Without a table it is empty, and every bound is 0
    unit: float  # what 1 in `values` stands for
    levels: Floats
    kinds: Ints  # per element, in the objective's lattice
    inserted: NDArray[np.uint16]  # outcome × state, where an outcome is kind × len(levels) + level
    sites: Sites
    moves: Moves


def _no_table() -> BoundTable:
    ints, floats, grid = np.zeros(0, np.int32), np.zeros(0), np.zeros((0, 0), np.int32)
    singles = floats.astype(np.float32)
    sites = Sites(ints, floats, grid, floats, ints, 1.0)
    moves = Moves(grid, grid.astype(np.float32), ints, singles, ints, ints, ints)
    return BoundTable(singles, 1.0, floats, ints, grid.astype(np.uint16), sites, moves)


NO_TABLE = _no_table()


@inline
def exists(table: BoundTable) -> bool:
    return len(table.values) > 0


@inline
def site_after(table: BoundTable, site: int, element: int) -> int:
    column = table.sites.columns[element]
    return site if column == OUTSIDE else int(table.sites.after[site, column])


@inline
def row_of(table: BoundTable, site: int, spend: float) -> int:
    """Find a site's row in the table, where `spend` is that of the elements outside the core."""
    sites = table.sites
    last = sites.starts[site + 1] - sites.starts[site] - 1
    return int(sites.starts[site] + int(min(spend / sites.step * NUDGE, last)))


@inline
def locate(table: BoundTable, problem: Problem, basis: Basis, corners: Record) -> None:
    """Write the corners of a basis."""
    levels, terms, top = table.levels, problem.terms, len(table.levels) - 1
    state, between, floor = 0, 0, 0.0
    for slot in range(terms.k if terms.target == 0 else 0):
        floor += min(basis.slots[slot], levels[0])
    for slot in range(basis.score.filled):
        value = (
            basis.slots[slot] if terms.target == 0 else 1.0 * (basis.slots[slot] > terms.threshold)
        )
        level = _level_below(levels, value)
        outcome = table.kinds[basis.members[slot]] * len(levels) + level
        if level == top or value <= levels[level]:
            state = table.inserted[outcome, state]
            continue
        fraction, place = (value - levels[level]) / (levels[level + 1] - levels[level]), between
        while place > 0 and corners[place - 1].fraction > fraction:
            corners[place].outcome = corners[place - 1].outcome
            corners[place].fraction = corners[place - 1].fraction
            place -= 1
        corners[place].outcome, corners[place].fraction = outcome, fraction
        between += 1
    corners[between].fraction, reached = 1.0, 0.0
    for lowered in range(between + 1):  # so many go down, and `state` has those already
        corner = corners[lowered]
        corner.state, corner.weight = state, corner.fraction - reached
        for raised in range(lowered, between):
            corner.state = table.inserted[corners[raised].outcome + 1, corner.state]
        if lowered < between:
            state, reached = table.inserted[corner.outcome, state], corner.fraction
    corners[0].count, corners[0].floor = between + 1, floor


@inline
def _level_below(levels: Floats, value: float) -> int:
    """The last level that is at most `value`, or the first of all."""
    level, span = 0, len(levels)
    while span > 1:
        half = span // 2
        level += half * (levels[level + half] <= value)
        span -= half
    return level


@inline
def state_bound(table: BoundTable, row: int, corners: Record) -> float:
    entries, total = table.values[row * table.inserted.shape[1] :], 0.0
    for corner in range(corners[0].count):
        total += corners[corner].weight * entries[corners[corner].state]
    return float(corners[0].floor + table.unit * total)


@inline
def move_bound(table: BoundTable, site: int, spend: float, element: int, corners: Record) -> float:
    """A lower bound on the value of probing the element next."""
    following, moves = site_after(table, site, element), table.moves
    if following == BARRED:
        return math.inf
    row = row_of(table, following, spend + table.sites.spends[element])
    entries, total = table.values[row * table.inserted.shape[1] :], float(moves.fees[element])
    for term in range(moves.counts[element]):
        states, mean = table.inserted[moves.outcomes[element, term]], 0.0
        for corner in range(corners[0].count):
            mean += corners[corner].weight * entries[states[corners[corner].state]]
        total += moves.weights[element, term] * mean
    return float(corners[0].floor + table.unit * total)
