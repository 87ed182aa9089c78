"""The state of an episode: all that has been seen, and nothing that has not."""

from typing import NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, macro
from probe_env.compiled.numeric import Floats, copy, fill
from probe_env.rules import constraint, objective
from probe_env.rules.constraint import Usage, make_usage, usage_at
from probe_env.rules.objective import Basis, basis_at, make_basis
from probe_env.rules.problem import Problem, Shape


class State(NamedTuple):
    """A batch of states. `state_at` gives one of them, without the lane axis."""

    usage: Usage
    basis: Basis
    outcomes: Floats  # 0 where unprobed


def make_state(shape: Shape, lanes: int) -> State:
    basis = make_basis(lanes, shape.n, shape.slots)
    return State(make_usage(lanes, shape.n), basis, np.zeros((lanes, shape.n)))


@macro
def state_at(state: State, lane: int) -> State:
    return State(usage_at(state.usage, lane), basis_at(state.basis, lane), state.outcomes[lane])


@inline
def copy_state(problem: Problem, source: State, target: State) -> None:
    constraint.copy_usage(problem, source.usage, target.usage)
    objective.copy_slots(source.basis, target.basis)
    target.basis.score.needed = source.basis.score.needed
    target.basis.score.value = source.basis.score.value
    copy(source.basis.spanned_at, target.basis.spanned_at)
    copy(source.basis.to_beat, target.basis.to_beat)
    copy(source.outcomes, target.outcomes)


@macro
def start(problem: Problem, state: State) -> None:
    constraint.start(problem, state.usage)
    objective.start(problem, state.basis)
    objective.refresh(problem, state.basis)
    fill(state.outcomes, 0.0)


@macro
def probe(problem: Problem, state: State, element: int, value: float) -> None:
    """Probe a legal element and see `value`. A batch takes the three parts in separate passes."""
    reveal(problem, state, element, value)
    if improves(state.basis, element, value):
        improve(problem, state.basis, element, value)


@macro
def reveal(problem: Problem, state: State, element: int, value: float) -> None:
    constraint.charge(problem, state.usage, element)
    state.outcomes[element] = value


@inline
def improves(basis: Basis, element: int, value: float) -> bool:
    return objective.belongs(basis, basis.spanned_at[element], value)


@macro
def improve(problem: Problem, basis: Basis, element: int, value: float) -> None:
    objective.insert(basis, element, basis.spanned_at[element], value)
    objective.refresh(problem, basis)


@inline
def objective_with_fees(problem: Problem, state: State) -> float:
    return float(state.basis.score.value + problem.terms.fee * state.usage.totals.cost)
