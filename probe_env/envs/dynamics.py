"""Reset and step, for a batch of lanes. The single env is a batch of one.

`advance` is the whole of a step under the default options, and `Simulation.advance` shows what the
others add around it. It makes a few passes, each over the lanes that need it. Short loops without
surprising branches let the processor work on several lanes at once, which one long loop does not.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from probe_env.compiled.jit import inline, kernel, macro
from probe_env.compiled.numeric import Floats, Ints, Words, peek_unit, skip
from probe_env.envs import families, rewards
from probe_env.envs.observation import show_basis, show_probe, show_start
from probe_env.envs.options import EXPECTED
from probe_env.envs.world import (
    EARLIER_OBJECTIVE,
    EARLIER_SPEND,
    ENDED,
    EXPECTED_DROP,
    IDLE,
    INVALID,
    OBJECTIVE,
    RESTART,
    REWARD,
    SPEND,
    TRUNCATED,
    World,
    world_of,
)
from probe_env.rules import constraint, objective
from probe_env.rules.problem import Problem, problem_at
from probe_env.rules.state import (
    improve,
    improves,
    objective_with_fees,
    reveal,
    start,
    state_at,
)

BLOCK = 256  # lanes that go through all passes together, while they are in the processor's cache


@kernel
def accept(actions: NDArray[np.int64], n: int, report: Floats, accepted: Ints) -> bool:
    """Copy the actions to `accepted`, and return whether all of them are in range.

    A lane whose episode has ended gets `RESTART` in place of its action.
    """
    in_range = True
    for lane in range(len(actions)):
        in_range &= (actions[lane] >= 0) & (actions[lane] <= n)
        accepted[lane] = RESTART if report[ENDED, lane] + report[TRUNCATED, lane] else actions[lane]
    return in_range


@kernel(may_interpret=True)
def advance(plain_world: Any) -> None:
    """Carry out each lane's action, or restart it, or leave it idle."""
    world = world_of(plain_world)
    for first in range(world.first, world.last, BLOCK):
        last = min(first + BLOCK, world.last)
        restarts, probes = _queue_lanes(world, first, last)
        restarting, probing = world.queues[0, :restarts], world.queues[1, :probes]
        _restart(world, restarting)  # a new instance, and its hidden values
        _reveal(world, probing)  # the probe's value, its cost, and what is legal after it
        _improve(world, probing)  # the value's place in the slots, and the new objective
        for lane in range(first, last):
            if world.actions[lane] >= 0:
                world.report[REWARD, lane] = rewards.reward(world, lane)


@inline
def _queue_lanes(world: World, first: int, last: int) -> tuple[int, int]:
    """Queue the lanes that restart and those that probe, and count both. The others end."""
    report, legal = world.report, world.state.usage.legal
    n, restarts, probes = legal.shape[1], 0, 0
    for lane in range(first, last):
        action = world.actions[lane]
        if action == IDLE:
            continue
        is_probe = (action >= 0) & (action < n)
        is_legal = is_probe & legal[lane, min(max(action, 0), n - 1)]
        world.queues[0, restarts] = world.queues[1, probes] = lane
        restarts += action == RESTART
        probes += is_legal
        report[REWARD, lane] = report[EXPECTED_DROP, lane] = report[TRUNCATED, lane] = 0.0
        report[EARLIER_OBJECTIVE, lane] = report[OBJECTIVE, lane]
        report[EARLIER_SPEND, lane] = report[SPEND, lane]
        report[ENDED, lane] = action != RESTART
        report[INVALID, lane] = is_probe != is_legal
    return restarts, probes


@macro
def _restart(world: World, lanes: Ints) -> None:
    for lane in lanes:
        problem, state = problem_at(world.problem, lane), state_at(world.state, lane)
        stream = world.streams[lane]
        world.origins[lane] = stream[0]
        if world.recipe.family != families.GIVEN:
            families.draw_instance(world.recipe, problem, stream)
        if problem.probs.shape[1] == families.POINTS:  # a constant lets the loop be vectorised
            _draw_values(problem, families.POINTS, stream, world.hidden[lane])
        else:
            _draw_values(problem, problem.probs.shape[1], stream, world.hidden[lane])
        start(problem, state)
        show_start(problem, state, world.shown, lane)
        world.report[OBJECTIVE, lane], world.report[SPEND, lane] = state.basis.score.value, 0.0


@inline
def _draw_values(problem: Problem, points: int, stream: Words, hidden: Floats) -> None:
    """Draw each element's hidden value for a new episode, into `hidden`."""
    # All are drawn now, so that no choice of the agent's can shift later draws.
    support, probs, state = problem.support.flat, problem.probs.flat, stream[0]
    for element in range(len(hidden)):
        left, value = peek_unit(state, element), 0.0
        for point in range(points):
            candidate, chance = support[points * element + point], probs[points * element + point]
            value = candidate if (left >= 0) & (chance > 0) else value
            left -= chance
        hidden[element] = value
    skip(stream, len(hidden))


@macro
def _reveal(world: World, lanes: Ints) -> None:
    report = world.report
    for lane in lanes:
        problem, state = problem_at(world.problem, lane), state_at(world.state, lane)
        element = world.actions[lane]
        reveal(problem, state, element, world.hidden[lane, element])
        report[ENDED, lane] = not show_probe(problem, state, world.shown, lane, element)
        report[SPEND, lane] = constraint.spend(problem, state.usage)
        report[OBJECTIVE, lane] = objective_with_fees(problem, state)
        if world.reward_kind == EXPECTED:
            drop = objective.expected_drop(problem, state.basis, element)
            report[EXPECTED_DROP, lane] = drop - problem.terms.fee * problem.costs[element]


@macro
def _improve(world: World, lanes: Ints) -> None:
    """Put each probed value into its lane's slots, if it is low enough to enter them."""
    report, queue, count = world.report, world.queues[0], 0  # the restarts are done with it
    for lane in lanes:
        queue[count] = lane
        basis, element = objective.basis_at(world.state.basis, lane), world.actions[lane]
        count += improves(basis, element, world.hidden[lane, element])
    for lane in queue[:count]:
        problem, state = problem_at(world.problem, lane), state_at(world.state, lane)
        basis, element = state.basis, world.actions[lane]
        improve(problem, basis, element, world.hidden[lane, element])
        show_basis(problem, state, world.shown, lane)
        report[OBJECTIVE, lane] = objective_with_fees(problem, state)
