"""Instances as arrays, one per lane of a batch."""

import math
from numbers import Real
from typing import NamedTuple, Self

import numpy as np

from probe_env.compiled.jit import macro
from probe_env.compiled.numeric import Floats, Record, record
from probe_env.errors import InstanceError, amount
from probe_env.functions import require_built_in
from probe_env.instance import Instance
from probe_env.matroids.matroid import Matroid
from probe_env.matroids.registry import Oracle, make_oracle
from probe_env.parts import Constraint, Objective

TOLERANCE = 1e-9  # relative slack in every budget test, so that 0.1 + 0.2 fits 0.3

TERMS = record(
    k=np.int64,
    target=np.int64,  # 0 unless this is a threshold problem
    threshold=np.float64,
    max_value=np.float64,
    budget=np.float64,
    limit=np.float64,  # what may be used in all: the budget, augmented
    augmentation=np.float64,
    fee=np.float64,  # what each unit of cost adds to the objective
    by_matroid=np.bool_,  # whether the constraint is a matroid
)


class Problem(NamedTuple):
    """A batch of instances. `problem_at` gives one of them, without the lane axis."""

    terms: Record
    costs: Floats
    support: Floats
    probs: Floats
    inner: Oracle  # the objective's matroid; uniform of rank k for Min-Element and Min-k
    outer: Oracle  # the constraint's matroid, if it has one


class MatroidShape(NamedTuple):
    type: str | None = None
    width: int = 1
    limits: int = 1

    @classmethod
    def of(cls, matroid: Matroid | None) -> Self:
        if matroid is None:
            return cls()
        return cls(matroid.type, matroid.encoding.rows.shape[1], len(matroid.encoding.limits))


class Shape(NamedTuple):
    """The array sizes that the instances of a batch share."""

    n: int
    support: int
    slots: int
    inner: MatroidShape
    outer: MatroidShape

    @classmethod
    def of(cls, instance: Instance) -> Self:
        return cls(
            instance.n,
            instance.support.shape[1],
            max(instance.k, 1),
            MatroidShape.of(instance.objective.matroid),
            MatroidShape.of(instance.constraint.matroid),
        )

    @property
    def has_matroid(self) -> bool:
        return bool(self.inner.type or self.outer.type)


def make_problem(shape: Shape, lanes: int, shared_tables: bool = False) -> Problem:
    """Allocate a batch of instances. With `shared_tables`, lanes share `support` and `probs`."""

    def oracle(matroid: MatroidShape) -> Oracle:
        rows = np.zeros((lanes, shape.n, matroid.width), np.int32)
        limits = np.zeros((lanes, matroid.limits), np.int32)
        made = make_oracle(matroid.type or "uniform", rows, limits)
        return made if shape.has_matroid else made._replace(work=None)

    return Problem(
        np.zeros(lanes, TERMS),
        np.ones((lanes, shape.n)),
        np.zeros((1 if shared_tables else lanes, shape.n, shape.support)),
        np.zeros((1 if shared_tables else lanes, shape.n, shape.support)),
        oracle(shape.inner),
        oracle(shape.outer),
    )


def pack(
    instance: Instance, augmentation: float, fee: float = 0, shape: Shape | None = None
) -> Problem:
    """One instance as a batch of one, padded to `shape` if that is given."""
    problem = make_problem(shape or Shape.of(instance), 1)
    problem.terms["fee"] = amount("fee", fee)
    store(problem, 0, instance, checked_augmentation(augmentation, instance.constraint.type))
    return problem


def own_scratch(problem: Problem) -> Problem:
    """The same instances, with new scratch space for their matroids."""
    terms, costs, support, probs, inner, outer = problem
    if inner.work is None or outer.work is None:
        return problem
    inner = Oracle(inner.kind, inner.rows, inner.limits, np.empty_like(inner.work))
    outer = Oracle(outer.kind, outer.rows, outer.limits, np.empty_like(outer.work))
    return Problem(terms, costs, support, probs, inner, outer)


def store_terms(
    problem: Problem,
    lanes: int | slice,
    objective: Objective,
    constraint: Constraint,
    max_value: float,
    augmentation: float,
) -> None:
    """Write all terms but the fee, which belongs to the game and not to an instance."""
    terms = problem.terms[lanes]
    terms["k"], terms["max_value"] = objective.k, max_value
    terms["target"], terms["threshold"] = objective.target or 0, objective.threshold or 0.0
    terms["budget"], terms["augmentation"] = constraint.budget, augmentation
    terms["limit"] = limit_of(constraint.type, constraint.budget, augmentation)
    terms["by_matroid"] = constraint.type == "matroid"


def store(problem: Problem, lanes: int | slice, instance: Instance, augmentation: float) -> None:
    """Write an instance into lanes that are large enough for it."""
    require_built_in(instance, "compiled code")
    objective, constraint = instance.objective, instance.constraint
    store_terms(problem, lanes, objective, constraint, instance.max_value, augmentation)
    problem.costs[lanes] = instance.costs
    for table, given in (problem.support, instance.support), (problem.probs, instance.probs):
        table[lanes] = 0
        table[lanes, :, : given.shape[1]] = given
    problem.inner.limits[lanes] = objective.k
    for oracle, matroid in (problem.inner, objective.matroid), (problem.outer, constraint.matroid):
        if matroid is not None:
            rows, limits = matroid.encoding
            oracle.rows[lanes], oracle.limits[lanes] = -1, -1
            oracle.rows[lanes, :, : rows.shape[1]] = rows
            oracle.limits[lanes, : len(limits)] = limits


def limit_of(constraint_type: str, budget: float, augmentation: float) -> float:
    if math.isinf(augmentation):
        return math.inf
    limit = budget * augmentation
    return limit if constraint_type == "knapsack" else float(np.floor(limit * (1 + TOLERANCE)))


def checked_augmentation(augmentation: object, constraint_type: str) -> float:
    """β as a float. The text "inf" stands for infinity, which JSON cannot hold."""
    if isinstance(augmentation, str) and augmentation == "inf":
        return math.inf
    if isinstance(augmentation, bool) or not isinstance(augmentation, Real):
        raise InstanceError(f"augmentation must be a number, not {augmentation!r}")
    factor = float(augmentation)
    if not factor >= 1:
        raise InstanceError(f"augmentation must be at least 1, not {augmentation!r}")
    counts_sets = constraint_type in ("matroid", "function")
    if counts_sets and not (math.isinf(factor) or factor.is_integer()):
        raise InstanceError(
            f"augmentation must be whole under a {constraint_type}, not {augmentation!r}"
        )
    return factor


@macro
def oracle_at(oracle: Oracle, lane: int) -> Oracle:
    return Oracle(oracle.kind, oracle.rows[lane], oracle.limits[lane], oracle.work)


@macro
def problem_at(problem: Problem, lane: int) -> Problem:
    table = min(lane, len(problem.support) - 1)
    return Problem(
        problem.terms[lane],
        problem.costs[lane],
        problem.support[table],
        problem.probs[table],
        oracle_at(problem.inner, lane),
        oracle_at(problem.outer, lane),
    )
