"""What an agent sees: the observation's arrays, their spaces, and how they are filled."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from probe_env.compiled.jit import inline, kernel
from probe_env.compiled.numeric import Bytes, Floats, Indices, Ints, Singles, fill
from probe_env.matroids import union
from probe_env.matroids.base import FREE
from probe_env.matroids.registry import TYPES
from probe_env.rules import parallels
from probe_env.rules.constraint import Usage, make_usage, nonzero
from probe_env.rules.parallels import UNCLASSIFIED
from probe_env.rules.problem import MatroidShape, Problem, Shape, problem_at
from probe_env.rules.state import State, state_at

Observation: TypeAlias = dict[str, NDArray[Any]]

COST_CLIP = 2.0
FEE_CLIP = 1e6
CLASSES = ("objective_class", "constraint_class")  # with `contraction`, in place of the tables
# Keeps "a value of 0 would help" apart from "nothing would" when the threshold is 0.
TINY = float(np.finfo(np.float32).tiny)


class Shown(NamedTuple):
    """The arrays behind every possible key of the Dict observation, with one row per lane."""

    probed: Bytes
    outcomes: Singles
    remaining: Singles
    action_mask: Bytes
    slots: Singles
    to_beat: Singles
    costs: Singles
    support: Singles
    probs: Singles
    threshold: Singles
    needed: Singles
    fee: Singles
    objective_basis: Bytes
    objective_spanned: Bytes
    objective_replaces: Singles
    objective_class: Ints
    constraint_spanned: Bytes
    constraint_class: Ints


def make_shown(shape: Shape, lanes: int) -> Shown:
    def flags(*size: int) -> Bytes:
        return np.zeros((lanes, *size), np.int8)

    def shares(*size: int) -> Singles:
        return np.zeros((lanes, *size), np.float32)

    n = shape.n
    return Shown(
        probed=flags(n),
        outcomes=shares(n),
        remaining=shares(1),
        action_mask=flags(n + 1),
        slots=shares(shape.slots),
        to_beat=shares(n),
        costs=shares(n),
        support=shares(n, shape.support),
        probs=shares(n, shape.support),
        threshold=shares(1),
        needed=shares(1),
        fee=shares(1),
        objective_basis=flags(n),
        objective_spanned=flags(n if shape.inner.type else 0),
        objective_replaces=shares(n),
        objective_class=np.zeros((lanes, n), np.int32),
        constraint_spanned=flags(n),
        constraint_class=np.zeros((lanes, n), np.int32),
    )


def exposed(
    view: Shown, problem: Problem, shape: Shape, is_threshold: bool, contraction: bool
) -> Observation:
    """Pick the keys that an env shows, with their live arrays. Copy those to hand them out."""
    has_fee = bool(problem.terms["fee"][0])
    keys = _keys(is_threshold, has_fee, shape.inner.type is not None, shape.outer.type is not None)
    arrays = {key: getattr(view, key) for key in keys if contraction or key not in CLASSES}
    for role, matroid, oracle in (
        ("objective", shape.inner, problem.inner),
        ("constraint", shape.outer, problem.outer),
    ):
        if matroid.type is not None and not contraction:
            arrays[f"{role}_{matroid.type}"] = oracle.rows
            arrays[f"{role}_limits"] = oracle.limits
    return dict(sorted(arrays.items()))


@cache
def _keys(is_threshold: bool, has_fee: bool, has_inner: bool, has_outer: bool) -> list[str]:
    shown = {"threshold": is_threshold, "needed": is_threshold, "fee": has_fee}
    shown |= {"objective": has_inner, "constraint": has_outer}
    return [key for key in Shown._fields if shown.get(key.split("_")[0], True)]


def shape_of(sizes: Mapping[str, tuple[int, ...]]) -> Shape:
    """Work out an env's `Shape` from the shapes of its observation's arrays."""

    def matroid(role: str) -> MatroidShape:
        for name in TYPES:
            if f"{role}_{name}" in sizes:
                return MatroidShape(name, sizes[f"{role}_{name}"][-1], sizes[f"{role}_limits"][-1])
        return MatroidShape()

    n, support = sizes["support"][-2:]
    return Shape(n, support, sizes["slots"][-1], matroid("objective"), matroid("constraint"))


def is_state_space(space: object) -> bool:
    """Whether a space is that of the Dict observation, neither filtered nor stacked."""
    parts = space.spaces if isinstance(space, spaces.Dict) else {}
    return (
        parts.keys() >= set(_keys(False, False, False, False))
        and len(parts["probs"].shape or ()) == 2
    )


def make_space(arrays: Observation, structure_bound: int) -> spaces.Space[Any]:
    def space(key: str, array: NDArray[Any]) -> spaces.Space[Any]:
        size = array.shape[1:]
        if array.dtype == np.int8:
            return spaces.MultiBinary(size[0])
        if key in CLASSES:
            return spaces.Box(UNCLASSIFIED, size[0], size, np.int32)
        if array.dtype == np.int32:
            return spaces.Box(-structure_bound, structure_bound, size, np.int32)
        high = {"costs": COST_CLIP, "fee": FEE_CLIP, "needed": arrays["slots"].shape[1]}
        return spaces.Box(0.0, high.get(key, 1.0), size, np.float32)

    return spaces.Dict({key: space(key, array) for key, array in arrays.items()})


@inline
def _reciprocal(divisor: float) -> float:
    """Return 1 ÷ `divisor`, or 1 for 0. Multiplying by it is several times faster than dividing."""
    return 1 / max(nonzero(divisor), 1e-300)


@inline
def _scale(source: Floats, factor: float, most: float, target: Singles) -> None:
    numbers, scaled = source.flat, target.flat
    for index in range(source.size):
        number = numbers[index] * factor
        scaled[index] = number if number < most else most


@kernel(may_interpret=True)
def show_states(problems: Problem, owners: Indices, states: State, view: Shown) -> None:
    """Write the whole Dict observation of each state into `view`."""
    for row in range(len(owners)):
        problem, state = problem_at(problems, owners[row]), state_at(states, row)
        show_start(problem, state, view, row)
        for element in state.usage.order[: state.usage.totals.count]:
            _show_outcome(problem, state, view, row, element)


@inline
def show_start(problem: Problem, state: State, view: Shown, lane: int) -> None:
    """Write the first observation of an episode."""
    terms = problem.terms
    _scale(problem.costs, _reciprocal(terms.budget), COST_CLIP, view.costs[lane])
    _scale(problem.support, _reciprocal(terms.max_value), 1.0, view.support[lane])
    _scale(problem.probs, 1.0, 1.0, view.probs[lane])
    view.threshold[lane, 0] = min(terms.threshold * _reciprocal(terms.max_value), 1.0)
    if terms.fee > 0:
        unit = 1.0 if terms.target > 0 else _reciprocal(terms.max_value)
        view.fee[lane, 0] = min(terms.fee * nonzero(terms.budget) * unit, FEE_CLIP)
    view.action_mask[lane, len(problem.costs)] = 1
    fill(view.probed[lane], 0)
    fill(view.outcomes[lane], 0.0)
    _show_usage(problem, state, view, lane)
    show_basis(problem, state, view, lane)


@inline
def show_probe(problem: Problem, state: State, view: Shown, lane: int, element: int) -> bool:
    """Write a probe's value and cost into the observation. Return whether another is legal."""
    _show_outcome(problem, state, view, lane, element)
    return _show_usage(problem, state, view, lane)


@inline
def _show_outcome(problem: Problem, state: State, view: Shown, lane: int, element: int) -> None:
    view.probed[lane, element] = 1
    view.outcomes[lane, element] = state.outcomes[element] * _reciprocal(problem.terms.max_value)
    view.to_beat[lane, element] = 0.0


@inline
def _show_usage(problem: Problem, state: State, view: Shown, lane: int) -> bool:
    terms, usage, mask = problem.terms, state.usage, view.action_mask[lane]
    legal, any_legal = usage.legal, False
    for element in range(len(legal)):
        mask[element] = legal[element]
        any_legal |= legal[element]
    unused = max(terms.limit - usage.totals.cost, 0.0) / nonzero(terms.limit)
    view.remaining[lane, 0] = 1.0 if math.isinf(terms.limit) else unused
    if terms.by_matroid:
        spanned, distance = view.constraint_spanned[lane], usage.split.distance
        started = usage.totals.count > 0
        for element in range(len(legal)):
            spanned[element] = distance[element] == union.STUCK if started else not legal[element]
    return any_legal


@inline
def show_basis(problem: Problem, state: State, view: Shown, lane: int) -> None:
    basis, factor, to_beat = state.basis, _reciprocal(problem.terms.max_value), view.to_beat[lane]
    bars, probed = basis.to_beat, view.probed[lane]
    for element in range(len(bars)):
        share = bars[element] * factor
        to_beat[element] = 0.0 if probed[element] else share if share < 1 else 1.0
    if problem.terms.target > 0:
        view.needed[lane, 0] = basis.score.needed
        for element in range(len(to_beat)):
            if bars[element] > 0 and not probed[element]:
                to_beat[element] = max(to_beat[element], TINY)
    _scale(basis.slots, factor, 1.0, view.slots[lane])
    if view.objective_spanned.shape[1] > 0:
        _show_inner_contraction(problem, state, view, lane)


@inline
def _show_inner_contraction(problem: Problem, state: State, view: Shown, lane: int) -> None:
    basis, k = state.basis, nonzero(problem.terms.k)
    for element in range(len(basis.spanned_at)):
        spanned = basis.spanned_at[element] != FREE
        view.objective_spanned[lane, element] = spanned
        view.objective_replaces[lane, element] = basis.spanned_at[element] / k if spanned else 0.0
    fill(view.objective_basis[lane], 0)
    for member in basis.members[: basis.score.filled]:
        view.objective_basis[lane, member] = 1


def show_classes(problems: Problem, owners: Indices, states: State, view: Shown) -> None:
    """Write into `view` which elements are interchangeable (parallel) in each state's matroids."""
    n, classes = problems.costs.shape[1], (view.objective_class, view.constraint_class)
    has_inner, scratch = view.objective_spanned.shape[1] > 0, np.empty((2, n + 1), np.int32)
    _classify(problems, owners, states, has_inner, make_usage(1, n), scratch, *classes)


@kernel
def _classify(
    problems: Problem,
    owners: Indices,
    states: State,
    has_inner: bool,
    trials: Usage,
    scratch: Ints,
    inner: Ints,
    outer: Ints,
) -> None:
    for lane in range(len(inner)):
        problem, state = problem_at(problems, owners[lane]), state_at(states, lane)
        terms, score, legal = problem.terms, state.basis.score, state.usage.legal
        if terms.by_matroid:
            parallels.of_constraint(problem, state.usage, legal, trials, outer[lane])
        if has_inner:  # in a threshold problem, only the hits are contracted
            level = min(terms.target - score.needed, score.filled) if terms.target else score.filled
            members, spanned_at = scratch[0, : level + 1], scratch[1, : len(legal)]
            parallels.of_objective(problem, state.basis, legal, members, spanned_at, inner[lane])
            for element in range(len(legal)):
                inner[lane, element] = inner[lane, element] if legal[element] else UNCLASSIFIED
