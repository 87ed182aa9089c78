"""Thresholds, cut into cells. f is the integral over t of the number of slots above t."""

from typing import NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, routine
from probe_env.compiled.numeric import Flags, Floats, Ints, as_int64, sort_by
from probe_env.rules.objective import Basis
from probe_env.rules.problem import Problem, Shape


class Grid(NamedTuple):
    edges: Floats
    miss: Floats  # element × cell: P(X > t), averaged over the cell
    points: Floats  # scratch
    order: Ints  # scratch
    rising: Ints  # (element, point) pairs by value, if the grid serves one instance; else empty
    resolution: int  # with more distinct values than this, cells merge and E[f] is approximate


def make_grid(shape: Shape, resolution: int, support: Floats | None = None) -> Grid:
    """Allocate a grid. Given the one `support` that it will serve, it sorts the values once."""
    points = shape.n * shape.support
    resolution = min(resolution, points, max(32, 4_000_000 // shape.n))
    cells = resolution + shape.slots + 1
    scratch = np.zeros(points), np.zeros(points, np.int32)
    rising = np.zeros((0, 2), np.int32)
    if support is not None:
        places = np.unravel_index(np.argsort(support, axis=None), support.shape)
        rising = np.stack(places, axis=1).astype(np.int32)
    return Grid(np.zeros(cells + 1), np.zeros((shape.n, cells)), *scratch, rising, resolution)


@routine
def lay_out(grid: Grid, problem: Problem, basis: Basis, useful: Flags) -> int:
    """Fill in the edges and the useful elements' rows, and return the number of cells."""
    if problem.terms.target > 0:
        grid.edges[0], grid.edges[1] = 0.0, 1.0
        for element in range(len(useful)):
            grid.miss[element, 0] = 0.0
            for point in range(problem.support.shape[1]):
                missed = problem.support[element, point] > problem.terms.threshold
                grid.miss[element, 0] += problem.probs[element, point] * missed
        return 1
    cells = _cut(grid, basis.slots[: problem.terms.k], _distinct(grid, problem, basis, useful))
    for element in range(len(useful)):
        if useful[element]:
            values, probs = problem.support[element], problem.probs[element]
            _average_misses(values, probs, grid.edges[: cells + 1], grid.miss[element])
    return cells


@inline
def _distinct(grid: Grid, problem: Problem, basis: Basis, useful: Flags) -> int:
    """List the distinct values that would lower f, rising, in `order`; return how many."""
    count = as_int64(0)
    for place in range(len(grid.rising)):
        element, point = grid.rising[place, 0], grid.rising[place, 1]
        if problem.support[element, point] >= basis.slots[max(problem.terms.k - 1, 0)]:
            break
        if useful[element]:
            count = _note(grid, problem.support[element, point], basis.to_beat[element], count)
    if len(grid.rising) == 0:
        for one in range(len(useful)):
            for value in problem.support[one, : problem.support.shape[1] * useful[one]]:
                count = _note(grid, value, basis.to_beat[one], count)
        sort_by(grid.points, grid.order[:count])
    distinct = min(count, 1)
    for index in grid.order[1:count]:
        if grid.points[index] > grid.points[grid.order[distinct - 1]]:
            grid.order[distinct] = index
            distinct += 1
    return distinct


@inline
def _note(grid: Grid, value: float, bar: float, count: int) -> int:
    if not 0 < value < bar:
        return count
    grid.points[count], grid.order[count] = value, count
    return count + 1


@inline
def _cut(grid: Grid, slots: Floats, distinct: int) -> int:
    """Put cell edges at the slots and the values. Of too many, more low ones are kept than high."""
    kept, taken, cells = min(distinct, grid.resolution), 0, 0
    grid.edges[0] = 0.0
    for slot in slots:
        while grid.edges[cells] < slot:
            edge = slot
            if taken < kept:
                index = taken + int((distinct - kept) * (taken / kept) ** 3)
                if grid.points[grid.order[index]] <= slot:
                    edge = grid.points[grid.order[index]]
                    taken += 1
            cells += 1
            grid.edges[cells] = edge
    return cells


@inline
def _average_misses(values: Floats, probs: Floats, edges: Floats, miss: Floats) -> None:
    """Average an element's P(X > t) over each cell, from the top down to keep small chances."""
    point, above = len(values) - 1, 0.0
    for cell in range(len(edges) - 2, -1, -1):
        low, high = edges[cell], edges[cell + 1]
        miss[cell] = above
        while point >= 0 and (values[point] > low or probs[point] == 0):
            if probs[point] > 0:
                miss[cell] += probs[point] * (min(values[point], high) - low) / (high - low)
                above += probs[point]
            point -= 1
