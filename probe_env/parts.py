"""What an instance is made of. The readers in `files` make these, and `Instance` wraps them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError
from probe_env.matroids.matroid import Matroid
from probe_env.units import PLAIN, Units

MAX_ELEMENTS = 100_000
MAX_SUPPORT = 1_000_000
MAX_CELLS = 20_000_000  # occasions × elements

Array = TypeVar("Array", bound=NDArray[Any])
ObjectiveType = Literal["min_element", "min_k", "min_basis"]
ConstraintType = Literal["knapsack", "cardinality", "matroid"]


class Element(NamedTuple):
    """One element and its distribution: strictly rising `values`, each with a positive chance."""

    name: str
    cost: float
    values: Floats
    probs: Floats


@dataclass(frozen=True)
class Objective:
    """The sum of k slots or, given a threshold, 1 if slot `target` is above it. Or a function."""

    type: ObjectiveType | Literal["function"]
    k: int
    matroid: Matroid | None = None
    threshold: float | None = None
    target: int | None = None
    function: Callable[[dict[int, float]], float] | None = field(default=None, hash=False)


@dataclass(frozen=True)
class Constraint:
    """What may be probed. `budget` is a cost, a number of probes, a rank, or 1 feasible set."""

    type: ConstraintType | Literal["function"]
    budget: float
    matroid: Matroid | None = None
    function: Callable[[frozenset[int]], bool] | None = field(default=None, hash=False)


@dataclass(frozen=True, eq=False, repr=False)
class Parts:
    elements: tuple[Element, ...]
    max_value: float
    objective: Objective
    constraint: Constraint
    occasions: Floats | None = None
    max_support: int | None = None  # of the distributions that are fitted to occasions
    units: Units = PLAIN  # all values above are losses in these
    relative: bool = False  # whether each occasion counts on its own scale


def make_element(name: str, cost: float, values: Any, probs: Any) -> Element:
    """An element with its values sorted, repeats merged and impossible ones dropped."""
    distinct, position = np.unique(np.asarray(values, np.float64) + 0.0, return_inverse=True)
    merged = np.bincount(position, np.asarray(probs, np.float64)).astype(np.float64)
    total = math.fsum(merged)
    if abs(total - 1) > 1e-12:  # what sums to 1 already is left alone, so that saving is lossless
        merged /= total
    possible = merged > 0
    return Element(name, cost, read_only(distinct[possible]), read_only(merged[possible]))


def read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array


def fitted(
    name: str, cost: float, values: Floats, weights: Floats, m: float, points: int | None
) -> Element:
    """Make the element that showed these values. If all are gaps, it fails, and shows m."""
    known = ~np.isnan(values)
    if not known.any():
        return make_element(name, cost, [m], [1])
    return reduced(make_element(name, cost, values[known], weights[known]), points)


def reduced(element: Element, points: int | None) -> Element:
    """Merge a distribution's neighbouring values into `points` groups, each at its mean.

    Group j ends near the quantile ((j - 1) / (points - 1))², so the lowest value stays as it is,
    the low tail that decides a minimum stays fine, and the mean is unchanged.
    """
    if points is None or len(element.values) <= points:
        return element
    values, probs, place = element.values, element.probs, np.arange(points)
    starts = np.searchsorted(probs.cumsum(), ((place - 1).clip(0) / (points - 1)) ** 2)
    starts = np.minimum(np.maximum.accumulate(starts - place), len(values) - points) + place
    weights = np.add.reduceat(probs, starts)
    means = np.add.reduceat(values * probs, starts) / weights
    lasts = np.append(starts[1:], len(values)) - 1
    return make_element(
        element.name, element.cost, means.clip(values[starts], values[lasts]), weights
    )


def require_room(occasions: int, n: int) -> None:
    if occasions * n > MAX_CELLS:
        raise InstanceError(
            f"{occasions:,} occasions × {n:,} columns exceed the limit of {MAX_CELLS:,} cells; "
            "keep the latest occasions, or fewer elements"
        )
