"""The compiled generators of random instances."""

import math
from typing import NamedTuple

import numpy as np

from probe_env.jit import inline, routine
from probe_env.matroids import registry
from probe_env.numeric import (
    Floats,
    Ints,
    Words,
    fill,
    random_between,
    random_index,
    random_normals,
    random_unit,
)
from probe_env.rules.problem import Problem

FAMILIES = ("uniform", "heavy_tail", "priced", "lottery", "mixed")
UNIFORM, HEAVY_TAIL, PRICED, LOTTERY, MIXED = range(len(FAMILIES))
GIVEN = -1
POINTS = 4
TABULATED_VALUES = 4096
TABLE_CELLS = 16384


class Recipe(NamedTuple):
    """How to draw the next instance. `Problem.terms` holds the sizes."""

    family: int  # or GIVEN, to leave the instance as it is
    with_costs: bool
    fit_threshold: bool
    logs: Floats  # log(v + 1) for small whole v
    heavy_values: Floats  # ⌊(m + 1)^u⌋ - 1 where a cell of u has one such value, else -1
    keys: Floats  # scratch, n
    ranks: Ints  # scratch, 2 × n


def make_recipe(
    n: int, family: int = GIVEN, m: float = 1, with_costs: bool = False, fit_threshold: bool = False
) -> Recipe:
    # Tables stand in for exp and log, which would otherwise take half of a step's time.
    edges = np.floor((m + 1.0) ** np.linspace(0, 1, TABLE_CELLS + 1)) - 1
    return Recipe(
        family,
        with_costs,
        fit_threshold,
        np.log(np.arange(1.0, TABULATED_VALUES + 1)),
        np.where(edges[:-1] == edges[1:], edges[:-1], -1.0),
        np.zeros(n),
        np.zeros((2, n), np.int32),
    )


@routine
def draw_instance(recipe: Recipe, problem: Problem, stream: Words) -> None:
    family = random_index(stream, MIXED) if recipe.family == MIXED else recipe.family
    if family == LOTTERY:
        _draw_lotteries(problem, stream, recipe.with_costs)
    else:
        _draw_spreads(recipe, problem, stream, family == UNIFORM)
    if recipe.with_costs and family == PRICED:
        _price_by_quality(recipe, problem, stream)
    elif recipe.with_costs and family != LOTTERY:
        reach = 0.5 if family == UNIFORM else 0.8
        for element in range(len(problem.costs)):
            problem.costs[element] = random_between(stream, 1 - reach, 1 + reach)
    registry.draw(problem.inner, problem.terms.k, stream)
    if problem.terms.by_matroid:
        registry.draw(problem.outer, int(problem.terms.budget), stream)
    if recipe.fit_threshold:
        _fit_threshold(problem)


@inline
def _ordered(one: float, other: float) -> tuple[float, float]:
    return min(one, other), max(one, other)


@inline
def _draw_value(recipe: Recipe, m: float, stream: Words, flat: bool) -> float:
    unit = random_unit(stream)
    if flat:
        return float(np.floor(unit * (m + 1)))
    value: float = recipe.heavy_values[int(unit * TABLE_CELLS)]
    return value if value >= 0 else float(np.floor((m + 1) ** unit)) - 1


@inline
def _draw_spreads(recipe: Recipe, problem: Problem, stream: Words, flat: bool) -> None:
    """Four values per element. The gaps between three sorted uniforms are flat Dirichlet."""
    m = problem.terms.max_value
    for element in range(len(problem.costs)):
        a, b = _ordered(_draw_value(recipe, m, stream, flat), _draw_value(recipe, m, stream, flat))
        c, d = _ordered(_draw_value(recipe, m, stream, flat), _draw_value(recipe, m, stream, flat))
        (a, c), (b, d) = _ordered(a, c), _ordered(b, d)
        b, c = _ordered(b, c)
        low, middle = _ordered(random_unit(stream), random_unit(stream))
        middle, high = _ordered(middle, random_unit(stream))
        low, middle = _ordered(low, middle)
        values, probs = problem.support[element], problem.probs[element]
        values[0], values[1], values[2], values[3] = a, b, c, d
        probs[0], probs[1], probs[2], probs[3] = low, middle - low, high - middle, 1 - high
        if (a == b) | (b == c) | (c == d):
            _merge_repeats(values, probs, POINTS)


@inline
def _merge_repeats(values: Floats, probs: Floats, count: int) -> None:
    last = 0
    for point in range(1, count):
        if values[point] == values[last]:
            probs[last] += probs[point]
        else:
            last += 1
            values[last], probs[last] = values[point], probs[point]
    for point in range(last + 1, POINTS):
        values[point], probs[point] = 0.0, 0.0


@inline
def _draw_lotteries(problem: Problem, stream: Words, with_costs: bool) -> None:
    """A prize or m. Larger prizes are likelier, and likelier ones cost more."""
    m, costs = problem.terms.max_value, problem.costs
    log_top, total, noise, spare = math.log(max(m / 5, 1.0)), 0.0, 0.0, 0.0
    for element in range(len(costs)):
        noise, spare = (spare, 0.0) if element % 2 else random_normals(stream)
        unit = random_unit(stream)
        chance = min(max(0.15 + 0.84 * unit + 0.05 * noise, 0.05), 0.999)
        values, probs = problem.support[element], problem.probs[element]
        values[0], values[1] = np.floor(math.exp(unit * log_top)), m
        probs[0], probs[1] = chance, 1 - chance
        _merge_repeats(values, probs, 2)
        if with_costs:
            hazard = -math.log(1 - chance)
            costs[element] = math.exp(0.7 * math.log(hazard)) * random_between(stream, 0.8, 1.25)
            total += costs[element]
    if with_costs:
        for element in range(len(costs)):
            costs[element] *= len(costs) / total


@inline
def _price_by_quality(recipe: Recipe, problem: Problem, stream: Words) -> None:
    """Costs fall from 1.8 to 0.2 by rank of E[log(X + 2)]."""
    n, keys = len(problem.costs), recipe.keys
    for element in range(n):
        keys[element] = 0.0
        for point in range(POINTS):
            index = int(problem.support[element, point]) + 1
            log = recipe.logs[index] if index < TABULATED_VALUES else math.log(index + 1.0)
            keys[element] += problem.probs[element, point] * log
    order = recipe.ranks[0]
    _bucket_sort(keys, math.log(problem.terms.max_value + 3), order, recipe.ranks[1])
    for rank in range(n):
        list_price = 1.8 - 1.6 * rank / (n - 1) if n > 1 else 1.0
        problem.costs[order[rank]] = list_price * random_between(stream, 0.9, 1.1)


@inline
def _bucket_sort(keys: Floats, bound: float, order: Ints, starts: Ints) -> None:
    """Order well-spread keys from [0, bound) in about linear time."""
    n = len(keys)
    scale = (n - 0.5) / bound
    fill(starts, 0)
    for element in range(n):
        starts[int(keys[element] * scale)] += 1
    for bucket in range(1, n):
        starts[bucket] += starts[bucket - 1]
    for element in range(n):
        bucket = int(keys[element] * scale)
        starts[bucket] -= 1
        place = starts[bucket]
        order[place] = element
    for start in range(1, n):
        moved, place = order[start], start
        while place > 0 and keys[order[place - 1]] > keys[moved]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = moved


@inline
def _fit_threshold(problem: Problem) -> None:
    """The least whole t at which the elements hold enough hits, on average, for an even game."""
    terms, n = problem.terms, len(problem.costs)
    scarcity = max(n / max(terms.budget, 1.0), 1.0)
    wanted = (terms.target - 0.4) * min(scarcity, 4.0) ** 0.4
    low, high = 0.0, terms.max_value
    while low < high:
        middle, hits = np.floor((low + high) / 2), 0.0
        for element in range(n):
            for point in range(POINTS):
                hits += problem.probs[element, point] * (problem.support[element, point] <= middle)
        low, high = (low, middle) if hits >= wanted else (middle + 1, high)
    terms.threshold = low
