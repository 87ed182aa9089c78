"""The compiled generators of random instances."""

import math
from typing import NamedTuple

import numpy as np

from probe_env.compiled.elementary import exp, log, normal
from probe_env.compiled.jit import inline, macro, routine
from probe_env.compiled.numeric import (
    Floats,
    Ints,
    Record,
    Words,
    fill,
    random_index,
    random_units,
    sort_by,
)
from probe_env.matroids import registry
from probe_env.rules.problem import Problem

FAMILIES = ("uniform", "heavy_tail", "priced", "lottery", "mixed", "tradeoff")
UNIFORM, HEAVY_TAIL, PRICED, LOTTERY, MIXED, TRADEOFF = range(len(FAMILIES))
GIVEN, OWN = -1, -2  # Python has put the whole instance in place, or only its elements
POINTS = 4
MOST_COUNTED = 64  # up to so many elements, ranking by counting beats sorting

# The rows of `Recipe.units`. Most families use four for the values and three for their weights.
FIRST_WEIGHT, COST_NOISE, UNIT_ROWS = 4, 7, 8
PRIZES, CHANCES, ANGLES, LOTTERY_NOISE, LOTTERY_ROWS = range(5)

# They fit the threshold so that neither a hit nor a miss is near certain.
HITS_SHORT_OF_TARGET = 0.4
SCARCITY_POWER, MOST_SCARCITY = 0.4, 4.0


class Recipe(NamedTuple):
    """How to draw the next instance: from which family, and with what scratch space."""

    family: int  # or GIVEN or OWN
    with_costs: bool
    fit_threshold: bool
    units: Floats  # scratch: UNIT_ROWS rows of n uniform numbers, end to end
    order: Ints  # scratch, n


def make_recipe(
    n: int, family: int = GIVEN, with_costs: bool = False, fit_threshold: bool = False
) -> Recipe:
    return Recipe(family, with_costs, fit_threshold, np.zeros(UNIT_ROWS * n), np.zeros(n, np.int32))


@macro
def _row(units: Floats, row: int, n: int) -> Floats:
    return units[row * n : (row + 1) * n]


@macro
def draw_instance(recipe: Recipe, problem: Problem, stream: Words) -> None:
    """Draw a random instance of the recipe's family into `problem`, whose sizes are set."""
    family = random_index(stream, MIXED) if recipe.family == MIXED else recipe.family
    m, units, costs = problem.terms.max_value, recipe.units, problem.costs
    support, probs = problem.support, problem.probs
    if family == LOTTERY:
        _draw_lotteries(units, m, support, probs, costs, recipe.with_costs, stream)
    elif family == TRADEOFF:
        _draw_tradeoffs(units, problem.terms, support, probs, costs, recipe.with_costs, stream)
    elif family != OWN:
        _draw_distributions(units, m, family == UNIFORM, support, probs, stream)
        if recipe.with_costs and family == PRICED:
            _price_by_quality(units, recipe.order, support, probs, costs)
        elif recipe.with_costs:
            reach, first = 0.5 if family == UNIFORM else 0.8, COST_NOISE * len(costs)
            for element in range(len(costs)):
                costs[element] = 1 + reach * (2 * units[first + element] - 1)
    registry.draw(problem.inner, problem.terms.k, stream)
    if problem.terms.by_matroid:
        registry.draw(problem.outer, int(problem.terms.budget), stream)
    if recipe.fit_threshold:
        _fit_threshold(problem.terms, support, probs)


@macro
def _draw_distributions(
    units: Floats, m: float, flat: bool, support: Floats, probs: Floats, stream: Words
) -> None:
    random_units(stream, units)
    _values(units[: POINTS * len(support)], m, flat)
    _distributions(units, support, probs)


@macro
def _draw_lotteries(
    units: Floats,
    m: float,
    support: Floats,
    probs: Floats,
    costs: Floats,
    with_costs: bool,
    stream: Words,
) -> None:
    n = len(costs)
    random_units(stream, units[: LOTTERY_ROWS * n])
    _lotteries(units, m, support, probs)
    if with_costs:
        _price_by_chance(_row(units, CHANCES, n), _row(units, LOTTERY_NOISE, n), costs)


@routine
def _draw_tradeoffs(
    units: Floats,
    terms: Record,
    support: Floats,
    probs: Floats,
    costs: Floats,
    with_costs: bool,
    stream: Words,
) -> None:
    """Draw the family "tradeoff", in which an element with a lower value fails more often.

    Its value is ⌊m^(0.9 U)⌋, but m with the chance exp(-h), where h = ln(m) × (0.15 + 1.2 U) ×
    (0.9 + 0.2 U′) ÷ (budget - k + 1). Its cost is h^0.3 × U(0.8, 1.25), scaled to mean 1.
    """
    n, m, total = len(costs), terms.max_value, 0.0
    random_units(stream, units[: LOTTERY_ROWS * n])
    prizes, chances = _row(units, PRIZES, n), _row(units, CHANCES, n)
    noise, tries = _row(units, LOTTERY_NOISE, n), max(terms.budget - terms.k + 1, 1.0)
    fill(support.flat, 0.0)
    fill(probs.flat, 0.0)
    for element in range(n):
        hazard = (
            math.log(m) * (0.15 + 1.2 * prizes[element]) * (0.9 + 0.2 * chances[element]) / tries
        )
        support[element, 0], probs[element, 0] = np.floor(m ** (0.9 * prizes[element])), 1.0
        if m > 1:
            support[element, 1] = m
            probs[element, 0], probs[element, 1] = -math.expm1(-hazard), math.exp(-hazard)
        if with_costs:
            costs[element] = (hazard**0.3 if m > 1 else 1.0) * (0.8 + 0.45 * noise[element])
            total += costs[element]
    for element in range(n if with_costs else 0):
        costs[element] *= n / total


@inline
def _ordered(one: float, other: float) -> tuple[float, float]:
    return (one, other) if one < other else (other, one)


@routine
def _values(units: Floats, m: float, flat: bool) -> None:
    """Turn uniform numbers into whole values from 0 to m: uniform if `flat`, else log-uniform."""
    if flat:
        for index in range(len(units)):
            units[index] = np.floor(units[index] * (m + 1))
    else:
        scale = log(m + 1)
        for index in range(len(units)):
            units[index] = min(np.floor(exp(units[index] * scale)) - 1, m)


@routine
def _distributions(units: Floats, support: Floats, probs: Floats) -> None:
    """Give each element four sorted values, with repeats merged, and flat Dirichlet chances."""
    n, values, weights = np.uint64(len(support)), support.flat, probs.flat
    for element in range(len(support)):
        at = np.uint64(element)  # unsigned, so that no index is checked for being negative
        a, b = _ordered(units[at], units[at + n])
        c, d = _ordered(units[at + np.uint64(2) * n], units[at + np.uint64(3) * n])
        (a, c), (b, d) = _ordered(a, c), _ordered(b, d)
        b, c = _ordered(b, c)
        cut = at + np.uint64(FIRST_WEIGHT) * n
        to_a, to_b = _ordered(units[cut], units[cut + n])
        to_b, to_c = _ordered(to_b, units[cut + np.uint64(2) * n])
        to_a, to_b = _ordered(to_a, to_b)
        if c == d:
            d, to_c = 0.0, 1.0
        if b == c:
            c, d, to_b, to_c = d, 0.0, to_c, 1.0
        if a == b:
            b, c, d, to_a, to_b, to_c = c, d, 0.0, to_b, to_c, 1.0
        first = POINTS * element
        values[first], values[first + 1], values[first + 2], values[first + 3] = a, b, c, d
        weights[first], weights[first + 1] = to_a, to_b - to_a
        weights[first + 2], weights[first + 3] = to_c - to_b, 1 - to_c


@routine
def _lotteries(units: Floats, m: float, support: Floats, probs: Floats) -> None:
    """Give each element two values: a prize of up to m / 5, and m. Larger prizes are likelier."""
    n, scale = len(support), log(max(m / 5, 1.0))
    prizes, chances = _row(units, PRIZES, n), _row(units, CHANCES, n)
    angles = _row(units, ANGLES, n)
    for element in range(n):
        chance = 0.15 + 0.84 * prizes[element] + 0.05 * normal(chances[element], angles[element])
        chances[element] = min(max(chance, 0.05), 0.999)
    for element in range(n):
        prizes[element] = np.floor(exp(prizes[element] * scale))
    values, weights = support.flat, probs.flat
    for element in range(n):
        blank, chance = (m, chances[element]) if m > 1 else (0.0, 1.0)
        first = POINTS * element
        values[first], values[first + 1] = prizes[element], blank
        weights[first], weights[first + 1] = chance, 1 - chance
        values[first + 2] = values[first + 3] = weights[first + 2] = weights[first + 3] = 0.0


@routine
def _price_by_chance(chances: Floats, noise: Floats, costs: Floats) -> None:
    """Set the costs to (-log(1 - chance))^0.7 × U(0.8, 1.25), scaled to mean 1."""
    n, total = len(costs), 0.0
    for element in range(n):
        costs[element] = -log(1 - chances[element])
    for element in range(n):
        costs[element] = log(costs[element])
    for element in range(n):
        costs[element] = exp(0.7 * costs[element]) * (0.8 + 0.45 * noise[element])
    for element in range(n):
        total += costs[element]
    for element in range(n):
        costs[element] *= n / total


@routine
def _price_by_quality(
    units: Floats, order: Ints, support: Floats, probs: Floats, costs: Floats
) -> None:
    """Set the costs from 1.8 down to 0.2, by rank of E[log(X + 2)], times U(0.9, 1.1)."""
    n, values, weights = len(costs), support.flat, probs.flat
    terms, keys = units[: POINTS * n], _row(units, FIRST_WEIGHT, n)  # both are used up
    noise = _row(units, COST_NOISE, n)
    for index in range(POINTS * n):
        terms[index] = weights[index] * log(values[index] + 2)
    for element in range(n):
        first = POINTS * element
        keys[element] = terms[first] + terms[first + 1] + (terms[first + 2] + terms[first + 3])
    ranks = costs
    if n <= MOST_COUNTED:
        for element in range(n):
            key, rank = keys[element], 0
            for other in range(n):
                rank += keys[other] < key
            ranks[element] = rank
    else:
        for element in range(n):
            order[element] = element
        sort_by(keys, order)
        for rank in range(n):
            ranks[order[rank]] = rank
    step = 1.6 / max(n - 1, 1)
    for element in range(n):
        costs[element] = (1.8 - step * ranks[element]) * (0.9 + 0.2 * noise[element])


@routine
def _fit_threshold(terms: Record, support: Floats, probs: Floats) -> None:
    """Set the threshold to the least value at which success is about as likely as failure."""
    n = len(support)
    scarcity = max(n / max(terms.budget, 1.0), 1.0)
    wanted = (terms.target - HITS_SHORT_OF_TARGET) * min(scarcity, MOST_SCARCITY) ** SCARCITY_POWER
    low, high = -1.0, terms.max_value
    for t in support.flat:  # each that is tried narrows the range, so few are
        if low < t < high:
            hits = 0.0
            for element in range(n):
                for point in range(support.shape[1]):
                    hits += probs[element, point] * (support[element, point] <= t)
            low, high = (low, t) if hits >= wanted else (t, high)
    terms.threshold = high
