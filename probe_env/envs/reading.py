"""Rebuilding instances and states from Dict observations, in units of m and of the budget."""

import math

import numpy as np

from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Bytes, Flags, Floats, Singles, fill
from probe_env.envs.observation import CLASSES, Observation
from probe_env.errors import InstanceError
from probe_env.matroids.base import FREE
from probe_env.rules import objective
from probe_env.rules.problem import Problem, Shape, make_problem, problem_at
from probe_env.rules.state import State, make_state, probe, start, state_at

ROUNDING = 1e-6  # costs arrive as float32


def read(observation: Observation, shape: Shape, augmentation: float) -> tuple[Problem, State]:
    """Rebuild the instances and states that a batch shows. It must have passed `as_batch`.

    `augmentation` is used until something is spent; from then on `remaining` shows it.
    """
    if any(key in observation for key in CLASSES) and not shape.has_matroid:
        raise InstanceError("this agent needs the whole matroid; make the env without contraction")
    lanes = len(observation["probed"])
    problem, state = make_problem(shape, lanes), make_state(shape, lanes)
    terms, needed = problem.terms, np.zeros(lanes, np.float32)
    problem.costs[:] = observation["costs"]
    problem.support[:], problem.probs[:] = observation["support"], observation["probs"]
    # Slots rise, so only padding is a zero after a positive slot. If all are 0, the replay finds k.
    is_positive = observation["slots"] > 0
    terms["k"] = shape.slots - is_positive[:, ::-1].argmax(axis=1)
    terms["max_value"] = terms["budget"] = 1.0
    terms["by_matroid"] = shape.outer.type is not None
    limit = limit_in(observation, augmentation)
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
    probed, mask = (
        observation[key].astype(np.int8, order="C") for key in ("probed", "action_mask")
    )
    outcomes = observation["outcomes"].astype(np.float32, order="C")
    are_zero = is_positive.sum(axis=1) == 0
    if not _replay(problem, state, probed, outcomes, mask, needed, are_zero):
        raise InstanceError("no env could have shown this observation: its probes break its rules")
    return problem, state


def limit_in(observation: Observation, augmentation: float) -> Floats:
    """Infer each lane's limit in budgets from `remaining`. At first it is `augmentation`."""
    spent = (observation["costs"].astype(np.float64) * observation["probed"]).sum(axis=1)
    used = 1 - observation["remaining"][:, 0].astype(np.float64)
    with np.errstate(all="ignore"):
        shown = np.where(spent > 1e-3, spent / used, augmentation)
        shown = np.where(abs(shown / augmentation - 1) < 1e-3, augmentation, shown)
    return np.where(shown >= 0, np.maximum(shown, 1.0), math.inf)


@kernel
def _replay(
    problems: Problem,
    states: State,
    probed: Bytes,
    outcomes: Singles,
    masks: Bytes,
    needed: Singles,
    are_zero: Flags,
) -> bool:
    """Make each lane's observed probes in `states`. Return False if no env could have made them."""
    for lane in range(len(probed)):
        problem, state = problem_at(problems, lane), state_at(states, lane)
        start(problem, state)
        for element in range(probed.shape[1]):
            if probed[lane, element]:
                if problem.terms.by_matroid and not state.usage.legal[element]:
                    return False
                probe(problem, state, element, np.float64(outcomes[lane, element]))
                is_full = state.basis.score.filled == problem.terms.k
                if is_full and FREE in state.basis.spanned_at:
                    return False
        for element in range(probed.shape[1]):
            # Under a budget, the mask knows the costs better than their float32 copies do.
            is_possible = state.usage.legal[element] or not problem.terms.by_matroid
            state.usage.legal[element] = masks[lane, element] and is_possible
        if problem.terms.target > 0:
            hits = problem.terms.k - state.basis.score.needed
            problem.terms.target = max(hits + np.int64(needed[lane]), 1)
            objective.refresh(problem, state.basis)
        if are_zero[lane]:  # the basis is whole, so no slot is left to fill
            problem.terms.k = max(state.basis.score.filled, 1)
            fill(state.basis.slots, 0.0)
            objective.refresh(problem, state.basis)
    return True
