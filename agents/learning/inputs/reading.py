"""From a batch of observations back to the rules' arrays, in units of m and of the budget."""

import numpy as np

from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Bytes, Floats, Singles
from probe_env.envs.observation import Observation
from probe_env.rules import objective
from probe_env.rules.problem import Problem, Shape, make_problem, problem_at
from probe_env.rules.state import State, make_state, probe, start, state_at

ROUNDING = 1e-6  # costs arrive as float32


def read(observation: Observation, shape: Shape, augmentation: float) -> tuple[Problem, State]:
    """`augmentation` is used until something is spent; from then on `remaining` shows it."""
    lanes = len(observation["probed"])
    problem, state = make_problem(shape, lanes), make_state(shape, lanes)
    terms, needed = problem.terms, np.zeros(lanes, np.float32)
    problem.costs[:] = observation["costs"]
    problem.support[:], problem.probs[:] = observation["support"], observation["probs"]
    # Slots rise, so only padding is a zero after a positive slot.
    terms["k"] = np.where(observation["slots"] > 0, np.arange(1, shape.slots + 1), 1).max(axis=1)
    terms["max_value"] = terms["budget"] = 1.0
    terms["by_matroid"] = shape.outer.type is not None
    limit = _limit(observation, problem.costs, augmentation)
    terms["limit"], terms["augmentation"] = limit * (1 + ROUNDING), limit.round()
    problem.inner.limits[:] = terms["k"][:, None]
    for role, matroid, oracle in (
        ("objective", shape.inner, problem.inner),
        ("constraint", shape.outer, problem.outer),
    ):
        if matroid.type is not None:
            oracle.rows[:] = observation[f"{role}_{matroid.type}"]
            oracle.limits[:] = observation[f"{role}_limits"]
    if "threshold" in observation:
        terms["threshold"], terms["target"] = observation["threshold"][:, 0], terms["k"]
        needed[:] = observation["needed"][:, 0]
    probed, mask = (observation[key].astype(np.int8) for key in ("probed", "action_mask"))
    _replay(problem, state, probed, observation["outcomes"].astype(np.float32), mask, needed)
    return problem, state


def _limit(observation: Observation, costs: Floats, augmentation: float) -> Floats:
    spent = (costs * observation["probed"]).sum(axis=1)
    used = 1 - observation["remaining"][:, 0].astype(np.float64)
    with np.errstate(all="ignore"):
        shown = np.where(spent > 1e-3, spent / used, augmentation)
        return np.where(abs(shown / augmentation - 1) < 1e-3, augmentation, shown)


@kernel
def _replay(
    problems: Problem,
    states: State,
    probed: Bytes,
    outcomes: Singles,
    masks: Bytes,
    needed: Singles,
) -> None:
    for lane in range(len(probed)):
        problem, state = problem_at(problems, lane), state_at(states, lane)
        start(problem, state)
        for element in range(probed.shape[1]):
            if probed[lane, element]:
                probe(problem, state, element, np.float64(outcomes[lane, element]))
        for element in range(probed.shape[1]):
            state.usage.legal[element] = masks[lane, element]
        if problem.terms.target > 0:
            hits = problem.terms.k - state.basis.score.needed
            problem.terms.target = max(hits + np.int64(needed[lane]), 1)
            objective.refresh(problem, state.basis)
