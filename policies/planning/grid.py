"""Thresholds, cut into cells. f is the integral over t of the number of slots above t."""

from typing import NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, routine
from probe_env.compiled.numeric import Flags, Floats, Ints, sort_by
from probe_env.rules.objective import Basis
from probe_env.rules.problem import Problem, Shape


class Grid(NamedTuple):
    edges: Floats
    miss: Floats  # element × cell: P(X > t), averaged over the cell
    points: Floats  # scratch
    order: Ints  # scratch
    resolution: int  # with more distinct values than this, cells merge and E[f] is approximate


def make_grid(shape: Shape, resolution: int) -> Grid:
    points = shape.n * shape.support
    resolution = min(resolution, points, max(32, 4_000_000 // shape.n))
    cells = resolution + shape.slots + 1
    scratch = np.zeros(points), np.zeros(points, np.int32)
    return Grid(np.zeros(cells + 1), np.zeros((shape.n, cells)), *scratch, resolution)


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
    count = 0
    for element in range(len(useful)):
        for point in range(problem.support.shape[1] if useful[element] else 0):
            if 0 < problem.support[element, point] < basis.to_beat[element]:
                grid.points[count], grid.order[count] = problem.support[element, point], count
                count += 1
    sort_by(grid.points, grid.order[:count])
    distinct = min(count, 1)
    for index in grid.order[1:count]:
        if grid.points[index] > grid.points[grid.order[distinct - 1]]:
            grid.order[distinct] = index
            distinct += 1
    return distinct


@inline
def _cut(grid: Grid, slots: Floats, distinct: int) -> int:
    """Edges at the slots and the values. Of too many values, more low ones are kept than high."""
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
    """Sums from the top down, so that small chances stay exact."""
    point, above = len(values) - 1, 0.0
    for cell in range(len(edges) - 2, -1, -1):
        low, high = edges[cell], edges[cell + 1]
        miss[cell] = above
        while point >= 0 and (values[point] > low or probs[point] == 0):
            if probs[point] > 0:
                miss[cell] += probs[point] * (min(values[point], high) - low) / (high - low)
                above += probs[point]
            point -= 1
