"""Reset and step, for a batch of lanes. The single env is a batch of one."""

from typing import NamedTuple

from probe_env.envs import families
from probe_env.envs.observation import View, show_instance, show_state
from probe_env.jit import inline, kernel
from probe_env.numeric import Floats, Ints, Words, random_unit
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
    hidden: Floats  # lanes × n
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
        reward = 0.0
        if action == RESTART:
            _restart(world, problem, state, lane)
        elif is_probe:
            reward = _probe(world, problem, state, action, world.hidden[lane, action])
        any_legal = show_state(problem, state, world.shown, lane)
        ended = action != RESTART and not (is_probe and any_legal)
        if ended and world.reward_kind == SPARSE:
            reward -= state.basis.score.value / constraint.nonzero(objective.worst(problem))
        report[REWARD, lane] = reward
        report[ENDED, lane] = ended
        report[OBJECTIVE, lane] = state.basis.score.value
        report[SPEND, lane] = constraint.spend(problem, state.usage)
        report[INVALID, lane] = 0 <= action < n and not is_probe


@inline
def _restart(world: World, problem: Problem, state: State, lane: int) -> None:
    """Every value is drawn now, so that the agent's choices cannot shift later draws."""
    stream = world.streams[lane]
    if world.recipe.family != families.GIVEN:
        families.draw_instance(world.recipe, problem, stream)
    for element in range(len(problem.costs)):
        left, chosen = random_unit(stream), 0
        for point in range(problem.probs.shape[1] - 1):
            left -= problem.probs[element, point]
            chosen += (left >= 0) & (problem.probs[element, point + 1] > 0)
        world.hidden[lane, element] = problem.support[element, chosen]
    start(problem, state)
    show_instance(problem, world.shown, lane)


@inline
def _probe(world: World, problem: Problem, state: State, element: int, value: float) -> float:
    """Make a legal probe and return its reward."""
    before, spent = state.basis.score.value, constraint.spend(problem, state.usage)
    drop = 0.0
    if world.reward_kind == EXPECTED:
        drop = objective.expected_drop(problem, state.basis, element)
    probe(problem, state, element, value)
    if world.reward_kind == DENSE:
        drop = before - state.basis.score.value
    fee = world.price * (constraint.spend(problem, state.usage) - spent)
    return drop / constraint.nonzero(objective.worst(problem)) - fee
