"""E[f] of a fixed set, built up one element at a time.

Level d of the stack holds, for each cell of the grid, the distribution of the flat that the hits
span after the first d planned probes, scaled by the cell's width.
"""

import math
from typing import NamedTuple

import numpy as np

from policies.planning import flats
from policies.planning.flats import Flats, make_flats
from policies.planning.grid import Grid, lay_out, make_grid
from probe_env.compiled.jit import inline, routine
from probe_env.compiled.numeric import Floats, Ints, Record, fill, record
from probe_env.rules import constraint, objective
from probe_env.rules.constraint import Usage, make_usage, usage_at
from probe_env.rules.objective import Basis
from probe_env.rules.problem import Problem, Shape
from probe_env.rules.state import State

LONGEST_PLAN = 256
MOST_NUMBERS = 20_000_000
# In a threshold problem each missing hit costs this much more, so that a search sees progress.
NUDGE = 1e-13

SIZES = record(cells=np.int64, goal=np.int64, work=np.int64, fee=np.float64)


class Stack(NamedTuple):
    # One row. `goal` is the rank at which nothing is lost any more. `fee` is what plans are made
    # for: 0 unless the stack's owner sets it, whatever the problem's own is.
    sizes: Record
    grid: Grid
    flats: Flats
    losses: Floats  # by rank
    first_flats: Ints  # by cell
    usages: Usage  # by level; only elements that could earn their fee count as legal
    path: Ints  # the planned probes
    values: Floats  # by level: E[f], without fees
    active: Ints  # by level: how many flats have mass
    held: Ints  # level × place: which
    masses: Floats  # level × place × cell
    totals: Floats  # level × place


def make_stack(
    shape: Shape, most_probes: int, resolution: int, most_flats: int, support: Floats | None = None
) -> Stack:
    """Allocate a stack for plans of `most_probes`, or fewer if flats could exceed `most_flats`."""
    grid, n, k = make_grid(shape, resolution, support), shape.n, shape.slots
    cells = grid.miss.shape[1]
    horizon = max(min(most_probes, LONGEST_PLAN, MOST_NUMBERS // max(k * cells, 4 * n)), 1)
    places, capacity = k, 1
    if shape.inner.type not in (None, "uniform"):
        horizon = min(horizon, 1 + max(2 * k, most_flats) // k)
        while horizon > 1 and _most_flats(k, horizon) > most_flats:
            horizon -= 1
        places = _most_flats(k, horizon)
        capacity = max(2 * places, min(_most_flats(k, n), 2**14, MOST_NUMBERS // (4 * n))) + 1
    return Stack(
        sizes=np.zeros(1, SIZES),
        grid=grid,
        flats=make_flats(capacity, n, k),
        losses=np.zeros(k + 1),
        first_flats=np.zeros(cells, np.int32),
        usages=make_usage(horizon + 1, n),
        path=np.zeros(horizon, np.int32),
        values=np.zeros(horizon + 1),
        active=np.zeros(horizon + 1, np.int32),
        held=np.zeros((horizon + 1, places), np.int32),
        masses=np.zeros((horizon + 1, places, cells)),
        totals=np.zeros((horizon + 1, places)),
    )


def _most_flats(k: int, probes: int) -> int:
    """Bound the number of flats below rank k that a plan of so many probes can reach."""
    return sum((k - hits) * math.comb(probes, hits) for hits in range(min(k, probes + 1, 64)))


@routine
def prepare(stack: Stack, problem: Problem, state: State) -> None:
    """Make `state` level 0."""
    terms, basis, sizes, root = (
        problem.terms,
        state.basis,
        stack.sizes[0],
        usage_at(stack.usages, 0),
    )
    constraint.copy_usage(problem, state.usage, root)
    for element in range(len(root.legal)):
        root.legal[element] &= problem.support[element, 0] < basis.to_beat[element]
        if sizes.fee > 0 and root.legal[element]:
            gain = objective.gain(problem, basis, element)
            root.legal[element] = gain > sizes.fee * problem.costs[element]
    sizes.cells = lay_out(stack.grid, problem, basis, root.legal)
    sizes.goal = terms.target if terms.target > 0 else terms.k
    for rank in range(sizes.goal + 1):
        missing = sizes.goal - rank
        stack.losses[rank] = min(missing, 1) + NUDGE * missing if terms.target > 0 else missing
    restart(stack, problem, basis)


@routine
def restart(stack: Stack, problem: Problem, basis: Basis) -> None:
    """Forget the flats met since `prepare`, which was given this basis. The grid stays."""
    terms, sizes = problem.terms, stack.sizes[0]
    stack.flats.used[0], stack.active[0], rank, place = 0, 0, 0, -1
    for cell in range(sizes.cells):
        t = terms.threshold if terms.target > 0 else stack.grid.edges[cell]
        while rank < basis.score.filled and basis.slots[rank] <= t:
            rank, place = rank + 1, -1
        if rank >= sizes.goal:
            break
        if place < 0:
            place = _place(
                stack, 0, flats.spanned_by(stack.flats, problem.inner, basis.members[:rank])
            )
        stack.first_flats[cell] = stack.held[0, place]
        stack.masses[0, place, cell] = stack.grid.edges[cell + 1] - stack.grid.edges[cell]
    _add_up(stack, problem, 0)


@inline
def value_with(stack: Stack, problem: Problem, level: int, element: int) -> float:
    """E[f] if a legal element joins the plan."""
    cells, value = stack.sizes[0].cells, 0.0
    stack.sizes[0].work += 1
    for place in range(stack.active[level]):
        flat, total = stack.held[level, place], stack.totals[level, place]
        rank = flats.rank_of(stack.flats, problem.inner, flat)
        missed = total
        if not flats.holds(stack.flats, problem.inner, flat, element):
            missed = _dot(stack.masses[level, place, :cells], stack.grid.miss[element])
        value += stack.losses[rank + 1] * (total - missed) + stack.losses[rank] * missed
    return value


@inline
def fees(stack: Stack, level: int) -> float:
    """The fees of the first `level` planned probes."""
    totals = stack.usages.totals
    return float(stack.sizes[0].fee * (totals[level].cost - totals[0].cost))


@routine
def push(stack: Stack, problem: Problem, level: int, element: int) -> None:
    """Make level + 1 from `level` and a legal element."""
    usage, cells = usage_at(stack.usages, level + 1), stack.sizes[0].cells
    constraint.copy_usage(problem, usage_at(stack.usages, level), usage)
    constraint.charge(problem, usage, element)
    stack.path[level], stack.active[level + 1] = element, stack.active[level]
    stack.sizes[0].work += 4
    miss, before, after = stack.grid.miss[element], stack.masses[level], stack.masses[level + 1]
    for place in range(stack.active[level]):
        flat = stack.held[level + 1, place] = stack.held[level, place]
        is_idle = flats.holds(stack.flats, problem.inner, flat, element)
        for cell in range(cells):
            after[place, cell] = before[place, cell] * (1.0 if is_idle else miss[cell])
    for place in range(stack.active[level]):
        flat = stack.held[level, place]
        is_idle = flats.holds(stack.flats, problem.inner, flat, element)
        if (
            not is_idle
            and flats.rank_of(stack.flats, problem.inner, flat) + 1 < stack.sizes[0].goal
        ):
            raised = _place(stack, level + 1, flats.join(stack.flats, problem.inner, flat, element))
            for cell in range(cells):
                after[raised, cell] += before[place, cell] * max(1 - miss[cell], 0.0)
    _add_up(stack, problem, level + 1)


@inline
def narrow(miss: Floats, low: float, high: float, narrowed: Floats) -> None:
    """Condition an element on the outcomes whose chance of being exceeded is in [low, high)."""
    for cell in range(len(miss)):
        narrowed[cell] = min(max((miss[cell] - low) / (high - low), 0.0), 1.0)


@inline
def _place(stack: Stack, level: int, flat: int) -> int:
    for place in range(stack.active[level]):
        if stack.held[level, place] == flat:
            return place
    place = int(stack.active[level])
    stack.held[level, place] = flat
    stack.active[level] += 1
    fill(stack.masses[level, place, : stack.sizes[0].cells], 0.0)
    return place


@inline
def _add_up(stack: Stack, problem: Problem, level: int) -> None:
    stack.values[level] = 0.0
    for place in range(stack.active[level]):
        stack.totals[level, place] = _sum(stack.masses[level, place, : stack.sizes[0].cells])
        rank = flats.rank_of(stack.flats, problem.inner, stack.held[level, place])
        stack.values[level] += stack.losses[rank] * stack.totals[level, place]


@inline(fastmath=True)
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for index in range(len(one)):
        total += one[index] * other[index]
    return total


@inline(fastmath=True)
def _sum(numbers: Floats) -> float:
    total = 0.0
    for index in range(len(numbers)):
        total += numbers[index]
    return total
