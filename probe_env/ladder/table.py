"""Step 1: the cells, and each element's miss chance and hazard in each.

f is the integral over t of the number of slots above t. The table cuts that range into cells, once
per episode. With a fee, a value X counts as max(X, r), where E[(r - X)⁺] = fee × cost: on average,
that adds just the fee. docs/ladder.md has the method.
"""

from typing import NamedTuple

import numpy as np

from probe_env.compiled.elementary import log
from probe_env.compiled.jit import inline, macro, routine
from probe_env.compiled.numeric import Flags, Floats, Ints, Record, copy, record, sort_by
from probe_env.rules.objective import reservation
from probe_env.rules.problem import Problem, Shape

CELLS = 16
PARALLEL_LEVELS = 4
FLOOR = 0.003  # of the least positive value
FREE_COST = 1e-9  # stands in for a cost of 0, as a share of the budget
# A hazard is -log(1 - sureness × P(hit)). Where several hits are needed, a sure one is worth less.
SURENESS_OF_ONE, SURENESS_OF_MANY = 0.999, 0.95

HEAD = record(
    cells=np.int64,  # how many are in use
    floor=np.float64,  # added to Φ wherever it is a divisor, since Φ can be 0
    scale=np.float64,  # Φ at the episode's start, with the floor
)


class RungTable(NamedTuple):
    """A batch of tables. `table_at` gives one of them, without the lane axis."""

    head: Record
    edges: Floats  # cell c holds the thresholds from edges[c] to edges[c + 1]
    costs: Floats  # never 0
    reservations: Floats  # the value to beat at which a probe is just worth its fee
    miss: Floats  # cell × element: P(X > t), averaged over the cell
    hazard: Floats  # cell × element: about -log(miss)
    order: Ints  # cell × place: the elements by falling hazard per cost
    # The rest follows the episode.
    useful: Flags  # legal, and worth probing
    blocking: Ints  # equal for elements of which the constraint's matroid admits only one more
    parallels: Ints  # level × element: equal for elements of which only one hit would count


def make_table(shape: Shape, lanes: int) -> RungTable:
    n = shape.n
    return RungTable(
        head=np.zeros(lanes, HEAD),
        edges=np.zeros((lanes, CELLS + 1)),
        costs=np.zeros((lanes, n)),
        reservations=np.zeros((lanes, n)),
        miss=np.zeros((lanes, CELLS, n)),
        hazard=np.zeros((lanes, CELLS, n)),
        order=np.zeros((lanes, CELLS, n), np.int32),
        useful=np.zeros((lanes, n), np.bool_),
        blocking=np.zeros((lanes, n), np.int32),
        parallels=np.zeros((lanes, PARALLEL_LEVELS, n), np.int32),
    )


@macro
def table_at(table: RungTable, lane: int) -> RungTable:
    return RungTable(
        table.head[lane],
        table.edges[lane],
        table.costs[lane],
        table.reservations[lane],
        table.miss[lane],
        table.hazard[lane],
        table.order[lane],
        table.useful[lane],
        table.blocking[lane],
        table.parallels[lane],
    )


@routine
def lay_out(table: RungTable, problem: Problem, points: Floats, ranks: Ints) -> None:
    """Fill in what holds for a whole episode. `points` and `ranks` are scratch, n × L each."""
    terms, head, n = problem.terms, table.head, len(problem.costs)
    least_cost = FREE_COST * (terms.budget if terms.budget > 0 else 1.0)
    for element in range(n):
        table.costs[element] = max(problem.costs[element], least_cost)
    if terms.target > 0:
        _lay_out_threshold(table, problem)
    else:
        for element in range(n):
            values, charge = problem.support[element], terms.fee * problem.costs[element]
            table.reservations[element] = (
                reservation(values, problem.probs[element], charge) if terms.fee else values[0]
            )
        _cut(table, problem, points, ranks)
        for element in range(n):
            _average_misses(table, problem, element)
    head.floor = FLOOR * table.edges[1]
    goal = terms.target if terms.target > 0 else terms.k
    sureness = SURENESS_OF_ONE if goal == 1 else SURENESS_OF_MANY
    misses, hazards = table.miss.flat, table.hazard.flat
    for index in range(head.cells * n):
        hazards[index] = -log(1 - sureness * (1 - misses[index]))
    _order(table, points)


@inline
def _lay_out_threshold(table: RungTable, problem: Problem) -> None:
    """Lay out a threshold problem as one cell of width 1, since f is 1 or 0."""
    table.head.cells, table.edges[0], table.edges[1] = 1, 0.0, 1.0
    for element in range(len(problem.costs)):
        hit = miss = 0.0
        for point in range(problem.support.shape[1]):
            chance = problem.probs[element, point]
            is_hit = problem.support[element, point] <= problem.terms.threshold
            hit, miss = hit + chance * is_hit, miss + chance * (not is_hit)
        table.miss[0, element] = min(miss, 1.0) if hit > 0 else 1.0
        table.reservations[element] = problem.terms.fee * problem.costs[element] / max(hit, 1e-300)


@inline
def _cut(table: RungTable, problem: Problem, points: Floats, ranks: Ints) -> None:
    """Put the cells' edges at the values. Of too many, more low ones are kept than high."""
    count, m = 0, problem.terms.max_value
    for element in range(len(problem.costs)):
        for point in range(problem.support.shape[1]):
            value = max(problem.support[element, point], table.reservations[element])
            points[count], ranks[count] = value, count
            count += (problem.probs[element, point] > 0) & (value > 0) & (value < m)
    sort_by(points, ranks[:count])
    distinct = min(count, 1)
    for index in ranks[1:count]:
        ranks[distinct] = index
        distinct += points[index] > points[ranks[distinct - 1]]
    kept = min(distinct, CELLS - 1)
    for edge in range(kept):
        skipped = int((distinct - kept) * (edge / max(kept - 1, 1)) ** 3)
        table.edges[edge + 1] = points[ranks[edge + skipped]]
    table.head.cells, table.edges[0], table.edges[kept + 1] = kept + 1, 0.0, m if m > 0 else 1.0


@inline
def _average_misses(table: RungTable, problem: Problem, element: int) -> None:
    """Average an element's P(X > t) over each cell, from the top down to keep small chances."""
    cell, above = table.head.cells - 1, 0.0
    inside = 0.0  # what the values within the cell add to its average
    for point in range(problem.support.shape[1] - 1, -1, -1):
        chance = problem.probs[element, point]
        if chance > 0:
            value = max(problem.support[element, point], table.reservations[element])
            while cell >= 0 and value <= table.edges[cell]:
                table.miss[cell, element] = min(inside, 1.0)
                cell, inside = cell - 1, above
            if cell >= 0:
                low, high = table.edges[cell], table.edges[cell + 1]
                inside += chance * (min(value, high) - low) / (high - low)
            above += chance
    while cell >= 0:
        table.miss[cell, element] = min(inside, 1.0)
        cell, inside = cell - 1, 1.0


@inline
def _order(table: RungTable, keys: Floats) -> None:
    """Sort each cell's elements by falling hazard per cost, from the order of the cell below."""
    n = len(table.costs)
    for element in range(n):
        table.order[0, element] = element
    for cell in range(table.head.cells):
        order = table.order[cell]
        if cell > 0:
            copy(table.order[cell - 1], order)
        for element in range(n):
            keys[element] = -table.hazard[cell, element] / table.costs[element]
        if n > 64:  # too many to sort by insertion alone
            sort_by(keys, order)
        for start in range(1, n):  # equal keys go by cost, and not by the elements' numbering
            moved, place = order[start], start
            while place > 0 and _is_after(keys, table.costs, order[place - 1], moved):
                order[place] = order[place - 1]
                place -= 1
            order[place] = moved


@inline
def _is_after(keys: Floats, costs: Floats, one: int, other: int) -> bool:
    is_tied = (keys[one] == keys[other]) & (keys[one] < -1e-9 / costs[one])
    return bool((keys[one] > keys[other]) | (is_tied & (costs[one] > costs[other])))
