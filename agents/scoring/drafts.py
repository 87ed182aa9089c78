"""The instances that `worst_case` tries: how to draw one, change it at random, and simplify it.

Each element has one or two whole values. All numbers have few digits, so that no result rests on
the rounding of a float.
"""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, NamedTuple

import numpy as np

from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.matroids.base import Encoding
from probe_env.matroids.matroid import Matroid
from probe_env.parts import make_element

COST, VALUE, OTHER_VALUE, CHANCE_OF_OTHER = COLUMNS = range(4)
VALUES = slice(VALUE, OTHER_VALUE + 1)
DIGITS = 4  # significant
CHEAPEST = 0.01  # of the budget
STEPS = -2.5, 0.8  # a step adds noise to a logarithm, with a spread between these powers of ten
MOVE_WEIGHTS = {"step": 8, "scale": 1, "end": 3, "borrow": 2, "copy": 2, "swap": 1, "redraw": 3}


class Draft(NamedTuple):
    """The parts of an instance that the search varies."""

    table: Floats  # a row for each element, with the `COLUMNS`
    matroid: Matroid | None


class Drafts:
    """The drafts of one problem. Its `samples` give the sizes, the types and some matroids."""

    def __init__(self, samples: Sequence[Instance], seed: int) -> None:
        self._model, self._rng = samples[0], random.Random(seed)
        self._matroids = [one.objective.matroid or one.constraint.matroid for one in samples]
        m, limit = self._model.max_value, self._model.constraint
        self.rarest = 1 / max(m, 1000)  # the least chance, and the least optimum that counts
        costs = (CHEAPEST * limit.budget, limit.budget) if limit.type == "knapsack" else (1, 1)
        self._least, self._most = np.array([costs, (0, m), (0, m), (self.rarest, 1)]).T
        self._varied = np.flatnonzero(self._least < self._most).tolist()

    def instance(self, draft: Draft) -> Instance:
        """Make the instance that a draft stands for."""
        elements = tuple(
            make_element(str(index), cost, values, [float(1 - Decimal(str(chance))), chance])
            for index, (cost, *values, chance) in enumerate(draft.table.tolist())
        )
        goal, limit = self._model.objective, self._model.constraint
        goal = replace(goal, matroid=goal.matroid and draft.matroid)
        limit = replace(limit, matroid=limit.matroid and draft.matroid)
        return replace(self._model, elements=elements, objective=goal, constraint=limit)

    def drawn(self) -> Draft:
        """Draw a draft at random. Half of them have elements that are much alike."""
        table = np.array([self._drawn_row() for _ in range(self._model.n)])
        if self._rng.random() < 0.5:
            table = table[0] * [[self._rng.gauss(1, 0.2) for _ in row] for row in table]
        return Draft(self._tidy(table), self._rng.choice(self._matroids))

    def changed(self, draft: Draft) -> Draft:
        """Make one random change, or a few."""
        table, matroid = draft.table.copy(), draft.matroid
        if matroid is not None and self._rng.random() < 0.15:
            return Draft(table, self._changed_matroid(matroid))
        while (table == draft.table).all() or self._rng.random() < 0.4:
            self._change(table)
            table = self._tidy(table)
        return Draft(table, matroid)

    def simpler(self, draft: Draft) -> Iterator[Draft]:
        """Yield each draft that lacks one element or one value, or has one number rounder."""
        table, matroid = draft
        for row in range(len(table) if len(table) > 1 else 0):
            kept = np.delete(np.arange(len(table)), row)
            rest = matroid and _of_elements(matroid, kept)
            if matroid is None or (rest and rest.rank == matroid.rank):
                yield Draft(table[kept], rest)
        for row, (cost, *values, _) in enumerate(table):
            for value in values if values[0] != values[1] else ():
                yield Draft(_with(table, row, [cost, value, value, 1]), matroid)
        kinds = np.array([COST, VALUE, VALUE, CHANCE_OF_OTHER])
        for column in COST, VALUE, CHANCE_OF_OTHER:
            for number in np.unique(table[:, kinds == column]).tolist():
                equal = (table == number) & (kinds == column)
                for rounder in _rounder(number):
                    if self._least[column] <= rounder <= self._most[column]:
                        yield Draft(_with(table, equal, rounder), matroid)

    def _change(self, table: Floats) -> None:
        """Make one random change in place. Elements that share a number often change together."""
        rng = self._rng
        (row, source), column = rng.choices(range(len(table)), k=2), rng.choice(self._varied)
        rows = table[:, column] == table[row, column] if rng.random() < 0.5 else row
        match rng.choices(list(MOVE_WEIGHTS), list(MOVE_WEIGHTS.values()))[0]:
            case "step":
                factor = math.exp(rng.gauss(0, 10 ** rng.uniform(*STEPS)))
                table[rows, column] = (table[row, column] or 1) * factor
            case "scale":
                values = table[:, VALUES]
                values[values < self._most[VALUE]] *= 2.0 ** rng.choice([-4, -2, -1, 1, 2, 4])
            case "end":
                table[rows, column] = rng.choice([self._least, self._most])[column]
            case "borrow":
                table[rows, column] = table[source, column]
            case "copy":
                table[row] = table[source]
            case "swap":
                table[[row, source]] = table[[source, row]]
            case "redraw":
                table[row] = self._drawn_row()

    def _drawn_row(self) -> list[float]:
        """Draw an element. Its other value is often m, and its cost a whole part of the budget."""
        rng, budget, m = self._rng, self._most[COST], self._most[VALUE]
        cost = budget * rng.choice([rng.random(), 1 / rng.randint(1, 3)])
        value, other = sorted((m + 1) ** rng.random() - 1 for _ in range(2))
        if rng.random() < 0.25:
            return [cost, value, other, 1]
        return [cost, value, rng.choice([other, m]), self.rarest ** rng.random()]

    def _changed_matroid(self, matroid: Matroid) -> Matroid | None:
        """Swap two elements' places or put one in the other's, or else draw a new matroid."""
        places, (one, other) = np.arange(matroid.n), self._rng.choices(range(matroid.n), k=2)
        places[[one, other]] = other, self._rng.choice([one, other])
        changed = _of_elements(matroid, places)
        is_kept = changed.rank == matroid.rank and self._rng.random() < 0.7
        return changed if is_kept else self._rng.choice(self._matroids)

    def _tidy(self, table: Floats) -> Floats:
        """Round the numbers, and keep them in their ranges."""
        table = np.array([[float(f"{x:.{DIGITS}g}") for x in row] for row in table.tolist()])
        table[:, VALUES] = table[:, VALUES].round()
        return np.clip(table, self._least, self._most)


def _with(table: Floats, where: Any, numbers: Any) -> Floats:
    table = table.copy()
    table[where] = numbers
    return table


def _of_elements(matroid: Matroid, elements: Any) -> Matroid:
    """The matroid whose element i stands where `elements[i]` stood."""
    rows, limits = matroid.encoding
    return Matroid(matroid.description.decode(Encoding(rows[elements], limits)), len(elements))


def _rounder(number: float) -> list[float]:
    """List numbers that are easier to read than this one, the easiest first."""
    if number in (0, 1):
        return []
    near = [float(f"1e{side(math.log10(number))}") for side in (math.floor, math.ceil)]
    for digits in range(1, DIGITS):
        sides = (Context(digits, side) for side in (ROUND_FLOOR, ROUND_CEILING))
        near += [float(side.create_decimal(str(number))) for side in sides]
    return [one for one in dict.fromkeys([1.0, *near]) if one != number]
