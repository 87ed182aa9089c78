"""An instance: elements with random values, an objective and a constraint."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any, Literal, NamedTuple

import numpy as np

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError
from probe_env.matroids.matroid import Matroid

MAX_ELEMENTS = 100_000
MAX_SUPPORT = 1_000_000
MAX_PADDED_POINTS = 50_000_000

ObjectiveType = Literal["min_element", "min_k", "min_basis"]
ConstraintType = Literal["knapsack", "cardinality", "matroid"]


class Element(NamedTuple):
    """`values` rise strictly, and each has a positive probability."""

    name: str
    cost: float
    values: Floats
    probs: Floats


@dataclass(frozen=True)
class Objective:
    """The sum of k slots or, given a threshold, 1 if slot `target` is above it."""

    type: ObjectiveType
    k: int
    matroid: Matroid | None = None
    threshold: float | None = None
    target: int | None = None


@dataclass(frozen=True)
class Constraint:
    """`budget` is a total cost, a number of probes, or the matroid's rank."""

    type: ConstraintType
    budget: float
    matroid: Matroid | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """An immutable problem. Make one with `probe_env.load`, `from_dict` or `from_samples`.

    `occasions`, if there are any, holds values that were seen together: one row per occasion, in
    time order, and one column per element, with NaN for a gap.
    """

    elements: tuple[Element, ...]
    max_value: float
    objective: Objective
    constraint: Constraint
    occasions: Floats | None = None

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Instance":
        """The instance that a dict in the layout of the instance file describes."""
        from probe_env.files.schema import parse

        return parse(data)

    @classmethod
    def from_samples(cls, samples: Any, **options: Any) -> "Instance":
        """An instance from past observations, with the options of `probe_env.load`.

        `samples` is a DataFrame with one row per observation; a mapping from each name to its
        observations or to a frozen `scipy.stats` distribution; or a networkx graph whose edges
        hold either under `value`.
        """
        from probe_env.files.samples import from_samples

        return from_samples(samples, **options)

    def to_dict(self) -> dict[str, Any]:
        """The instance as JSON values, in the layout of the instance file."""
        from probe_env.files.schema import describe

        return describe(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the instance file. An old file stays whole until the new one is complete."""
        from probe_env.files.loading import save

        save(self, path)

    def fitted_to(self, occasions: Floats) -> "Instance":
        """The same problem, with distributions that know these occasions and nothing else.

        An element that has only gaps there is taken to fail: it shows `max_value`.
        """
        rows = read_only(np.minimum(np.array(occasions, np.float64), self.max_value))
        elements = []
        for element, column in zip(self.elements, rows.T, strict=True):
            known = column[~np.isnan(column)]
            known = known if len(known) else np.array([self.max_value])
            elements.append(make_element(element.name, element.cost, known, np.ones(len(known))))
        return replace(self, elements=tuple(elements), occasions=rows)

    @property
    def n(self) -> int:
        return len(self.elements)

    @property
    def k(self) -> int:
        return self.objective.k

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(element.name for element in self.elements)

    @cached_property
    def costs(self) -> Floats:
        """What each probe uses of the budget: its cost under a knapsack, else 1."""
        priced = self.constraint.type == "knapsack"
        return read_only(np.array([element.cost if priced else 1.0 for element in self.elements]))

    @cached_property
    def support(self) -> Floats:
        """The values as an n × L table, padded with zeros."""
        return _padded([element.values for element in self.elements])

    @cached_property
    def probs(self) -> Floats:
        """The probabilities of `support`, padded with zeros."""
        return _padded([element.probs for element in self.elements])

    def chances(self, t: float) -> Floats:
        """P(X ≤ t) for each element; exactly 1 for one that cannot miss."""
        known = self._chances
        if t not in known:
            if len(known) * self.n > MAX_SUPPORT:
                known.clear()
            hits = self.support <= t
            sure = (hits | (self.probs == 0)).all(axis=1)
            known[t] = read_only(np.where(sure, 1, np.minimum((self.probs * hits).sum(axis=1), 1)))
        return known[t]

    @cached_property
    def _chances(self) -> dict[float, Floats]:
        return {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.names, self.max_value, self.objective, self.constraint))

    def __repr__(self) -> str:
        goal = f"{self.objective.type}, k={self.k}"
        if self.objective.threshold is not None:
            goal += f", slot {self.objective.target} ≤ {self.objective.threshold:g}"
        limit = f"{self.constraint.type}, budget={self.constraint.budget:g}"
        return f"<Instance: n={self.n}, {goal}, {limit}>"


def make_element(name: str, cost: float, values: Any, probs: Any) -> Element:
    """An element with its values sorted, repeats merged and impossible ones dropped."""
    distinct, position = np.unique(np.asarray(values, np.float64) + 0.0, return_inverse=True)
    merged = np.bincount(position, np.asarray(probs, np.float64)).astype(np.float64)
    total = math.fsum(merged)
    if abs(total - 1) > 1e-12:  # what sums to 1 already is left alone, so that saving is lossless
        merged /= total
    possible = merged > 0
    return Element(name, cost, read_only(distinct[possible]), read_only(merged[possible]))


def read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def _padded(rows: list[Floats]) -> Floats:
    width = max(map(len, rows))
    if len(rows) * width > MAX_PADDED_POINTS:
        raise InstanceError(
            f"{len(rows):,} elements × a support of {width:,} exceeds the limit of "
            f"{MAX_PADDED_POINTS:,} points; shorten the supports with max_support"
        )
    table = np.zeros((len(rows), width))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return read_only(table)
