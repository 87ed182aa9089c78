"""Reset and step, for a batch of lanes. The single env is a batch of one."""

from typing import NamedTuple

from probe_env.envs import families
from probe_env.envs.observation import View, show_probe, show_start
from probe_env.jit import inline, kernel
from probe_env.numeric import Flags, Floats, Ints, Words, peek_unit, skip
from probe_env.rules import constraint, objective
from probe_env.rules.problem import Problem, problem_at
from probe_env.rules.state import State, probe, start, state_at

REWARDS = ("dense", "sparse", "expected")
DENSE, SPARSE, EXPECTED = range(len(REWARDS))
RESTART, IDLE = -1, -2  # orders that stand in for a lane's action
REWARD, ENDED, OBJECTIVE, SPEND, INVALID = range(5)  # the rows of `World.report`


class World(NamedTuple):
    """Everything that a step reads or writes."""

    problem: Problem
    state: State
    shown: View
    recipe: families.Recipe
    streams: Words  # lanes × 1; only a restart draws from them
    replaying: Flags  # the lanes whose values are given
    replayed: Floats  # lanes × n
    actions: Ints
    report: Floats  # 5 × lanes
    reward_kind: int
    price: float


@kernel
def advance(world: World) -> None:
    """Carry out each lane's action or order."""
    report = world.report
    for lane in range(len(world.actions)):
        action = world.actions[lane]
        if action == IDLE:
            continue
        problem, state = problem_at(world.problem, lane), state_at(world.state, lane)
        n = len(problem.costs)
        is_probe = 0 <= action < n and state.usage.legal[action]
        reward, ended = 0.0, action != RESTART
        if action == RESTART:
            _restart(world, problem, state, lane)
        elif is_probe:
            reward, ended = _probe(world, problem, state, lane, action)
        if ended and world.reward_kind == SPARSE:
            reward -= state.basis.score.value / constraint.nonzero(objective.worst(problem))
        report[REWARD, lane] = reward
        report[ENDED, lane] = ended
        report[OBJECTIVE, lane] = state.basis.score.value
        report[SPEND, lane] = constraint.spend(problem, state.usage)
        report[INVALID, lane] = 0 <= action < n and not is_probe


@inline
def _restart(world: World, problem: Problem, state: State, lane: int) -> None:
    stream = world.streams[lane]
    skip(stream, len(problem.costs))  # past the last episode's values
    if world.recipe.family != families.GIVEN:
        families.draw_instance(world.recipe, problem, stream)
    world.replaying[lane] = False
    start(problem, state)
    show_start(problem, state, world.shown, lane)


@inline
def _hidden_value(world: World, problem: Problem, lane: int, element: int) -> float:
    """The stream rests during an episode, so a value depends on no choice of the agent's."""
    if world.replaying[lane]:
        return float(world.replayed[lane, element])
    left, chosen, probs = peek_unit(world.streams[lane, 0], element), 0, problem.probs[element]
    for point in range(len(probs) - 1):
        left -= probs[point]
        chosen += (left >= 0) & (probs[point + 1] > 0)
    return float(problem.support[element, chosen])


@inline
def _probe(
    world: World, problem: Problem, state: State, lane: int, element: int
) -> tuple[float, bool]:
    """Make a legal probe. Returns its reward, and whether it was the last legal one."""
    before, spent = state.basis.score.value, constraint.spend(problem, state.usage)
    drop = 0.0
    if world.reward_kind == EXPECTED:
        drop = objective.expected_drop(problem, state.basis, element)
    improved = probe(problem, state, element, _hidden_value(world, problem, lane, element))
    any_legal = show_probe(problem, state, world.shown, lane, improved)
    if world.reward_kind == DENSE:
        drop = before - state.basis.score.value
    fee = world.price * (constraint.spend(problem, state.usage) - spent)
    return drop / constraint.nonzero(objective.worst(problem)) - fee, not any_legal
