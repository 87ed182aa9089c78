"""What an agent sees: the observation's arrays, their spaces, and how they are filled."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from probe_env.jit import inline
from probe_env.matroids import union
from probe_env.matroids.base import FREE
from probe_env.numeric import Bytes, Singles, fill
from probe_env.rules.constraint import nonzero
from probe_env.rules.problem import Problem, Shape
from probe_env.rules.state import State

Observation: TypeAlias = dict[str, NDArray[Any]]

COST_CLIP = 2.0
# Keeps "a value of 0 would help" apart from "nothing would" when the threshold is 0.
TINY = float(np.finfo(np.float32).tiny)


class View(NamedTuple):
    """Buffers with one row per lane. `exposed` picks the ones that an env has."""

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
    objective_basis: Bytes
    objective_spanned: Bytes
    objective_replaces: Singles
    constraint_spanned: Bytes


def make_view(shape: Shape, lanes: int) -> View:
    def flags(*size: int) -> Bytes:
        return np.zeros((lanes, *size), np.int8)

    def shares(*size: int) -> Singles:
        return np.zeros((lanes, *size), np.float32)

    n = shape.n
    return View(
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
        objective_basis=flags(n),
        objective_spanned=flags(n if shape.inner.type else 0),
        objective_replaces=shares(n),
        constraint_spanned=flags(n),
    )


def exposed(view: View, problem: Problem, shape: Shape, is_threshold: bool) -> Observation:
    """The live arrays behind each key of the observation. Copy them before handing them out."""
    hidden = {
        "threshold": not is_threshold,
        "needed": not is_threshold,
        "objective": shape.inner.type is None,
        "constraint": shape.outer.type is None,
    }
    arrays = {
        key: array for key, array in view._asdict().items() if not hidden.get(key.split("_")[0])
    }
    for role, matroid, oracle in (
        ("objective", shape.inner, problem.inner),
        ("constraint", shape.outer, problem.outer),
    ):
        if matroid.type is not None:
            arrays[f"{role}_{matroid.type}"] = oracle.rows
            arrays[f"{role}_limits"] = oracle.limits
    return dict(sorted(arrays.items()))


def make_space(arrays: Observation, structure_bound: int) -> spaces.Dict:
    def space(key: str, array: NDArray[Any]) -> spaces.Space[Any]:
        size = array.shape[1:]
        if array.dtype == np.int8:
            return spaces.MultiBinary(size[0])
        if array.dtype == np.int32:
            return spaces.Box(-structure_bound, structure_bound, size, np.int32)
        high = {"costs": COST_CLIP, "needed": arrays["slots"].shape[1]}.get(key, 1.0)
        return spaces.Box(0.0, high, size, np.float32)

    return spaces.Dict({key: space(key, array) for key, array in arrays.items()})


@inline
def show_instance(problem: Problem, view: View, lane: int) -> None:
    """Write what stays the same for a whole episode."""
    terms = problem.terms
    m, budget = nonzero(terms.max_value), nonzero(terms.budget)
    for element in range(len(problem.costs)):
        view.costs[lane, element] = min(problem.costs[element] / budget, COST_CLIP)
    support, shown_support = problem.support.flat, view.support[lane].flat
    probs, shown_probs = problem.probs.flat, view.probs[lane].flat
    for index in range(problem.support.size):
        shown_support[index] = support[index] / m
    for index in range(problem.probs.size):
        shown_probs[index] = probs[index]
    view.threshold[lane, 0] = min(terms.threshold / m, 1.0)


@inline
def show_state(problem: Problem, state: State, view: View, lane: int) -> bool:
    """Write the rest, and say whether any probe is legal."""
    terms, usage, basis = problem.terms, state.usage, state.basis
    n, m = len(problem.costs), nonzero(terms.max_value)
    any_legal = False
    for element in range(n):
        view.action_mask[lane, element] = usage.legal[element]
        any_legal |= usage.legal[element]
    view.action_mask[lane, n] = 1
    for element in range(n):
        bar = basis.to_beat[element]
        view.to_beat[lane, element] = min(max(bar / m, TINY), 1.0) if bar > 0 else 0.0
    fill(view.probed[lane], 0)
    fill(view.outcomes[lane], 0.0)
    for element in usage.order[: usage.totals.count]:
        view.probed[lane, element] = 1
        view.outcomes[lane, element] = state.outcomes[element] / m
        view.to_beat[lane, element] = 0.0
    for slot in range(len(basis.slots)):
        view.slots[lane, slot] = basis.slots[slot] / m
    unused = max(terms.limit - usage.totals.cost, 0.0) / nonzero(terms.limit)
    view.remaining[lane, 0] = 1.0 if math.isinf(terms.limit) else unused
    view.needed[lane, 0] = basis.score.needed
    if view.objective_spanned.shape[1] > 0:
        _show_inner_contraction(problem, state, view, lane)
    if terms.by_matroid:
        for element in range(n):
            view.constraint_spanned[lane, element] = usage.split.distance[element] == union.STUCK
        if usage.totals.count == 0:
            for element in range(n):
                view.constraint_spanned[lane, element] = not usage.legal[element]
    return any_legal


@inline
def _show_inner_contraction(problem: Problem, state: State, view: View, lane: int) -> None:
    basis, k = state.basis, nonzero(problem.terms.k)
    for element in range(len(basis.closers)):
        spanned = basis.closers[element] != FREE
        view.objective_spanned[lane, element] = spanned
        view.objective_replaces[lane, element] = basis.closers[element] / k if spanned else 0.0
    fill(view.objective_basis[lane], 0)
    for member in basis.members[: basis.score.filled]:
        view.objective_basis[lane, member] = 1
