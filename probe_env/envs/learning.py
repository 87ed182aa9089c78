"""The options that make the envs learnable. They run before and after the plain step.

Let Φ be the ladder's estimate of the final objective, fees included. Tilted draws are importance
sampling: a probed value x is drawn with a chance proportional to p(x) × Φ(after x), mixed with a
little of p itself. The weight w is the product of p ÷ that chance, so w × anything that is known
by then has its true mean. `rewards.py` has the scaled reward.
"""

from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.jit import inline, kernel, macro
from probe_env.compiled.numeric import (
    Bytes,
    Floats,
    Ints,
    Record,
    Singles,
    as_int64,
    peek_unit,
    scramble,
)
from probe_env.envs import rewards
from probe_env.envs.options import EnvOptions
from probe_env.envs.replay import Occasions
from probe_env.envs.world import ENDED, IDLE, OBJECTIVE, RESTART, REWARD, world_of
from probe_env.ladder import estimate
from probe_env.ladder.columns import COLUMNS
from probe_env.ladder.estimate import Scratch
from probe_env.ladder.observer import Workspace, make_workspace, observe
from probe_env.ladder.rows import Sums
from probe_env.ladder.table import RungTable, lay_out, table_at
from probe_env.matroids.union import Split
from probe_env.rules.constraint import Usage, usage_at
from probe_env.rules.parallels import try_probe
from probe_env.rules.problem import Problem, Shape, problem_at
from probe_env.rules.state import State, state_at

PLAIN_SHARE = 0.1  # of the tilted chances; it bounds a step's factor on the weight by 10


class Learning(NamedTuple):
    ladder: Workspace
    ledgers: Record  # one per lane
    rows: Singles  # lanes × n × columns; without the ladder observation, lanes × 0 × columns
    masks: Bytes
    phis: Floats  # scratch: Φ after each outcome
    is_tilted: bool
    is_fixed: bool  # whether each lane keeps its instance


def make_learning(shape: Shape, lanes: int, options: EnvOptions, is_fixed: bool) -> Learning:
    shown = shape.n if options.observation == "ladder" else 0
    return Learning(
        ladder=make_workspace(shape, lanes),
        ledgers=np.zeros(lanes, rewards.LEDGER),
        rows=np.zeros((lanes, shown, len(COLUMNS)), np.float32),
        masks=np.zeros((lanes, shape.n + 1), np.int8),
        phis=np.zeros(shape.support),
        is_tilted=options.draws == "tilted",
        is_fixed=is_fixed,
    )


@macro
def _learning_of(fields: Any) -> Learning:
    """Rebuild a `Learning` from the unnamed tuples that `world.plain` made of it."""
    tables, scratch, sums, factors = fields[0]
    totals, order, legal, split = scratch[0]
    trial = Usage(totals, order, legal, Split(*split))
    ladder = Workspace(RungTable(*tables), Scratch(trial, *scratch[1:]), Sums(*sums), factors)
    return Learning(ladder, *fields[1:])


@kernel
def draw(plain_world: Any, plain_learning: Any) -> None:
    """Before a step, redraw each probed value if draws are tilted, and record how lucky it is."""
    world, learning = world_of(plain_world), _learning_of(plain_learning)
    for lane in range(world.first, world.last):
        element, ledger = as_int64(world.actions[lane]), learning.ledgers[lane]
        problem, state = problem_at(world.problem, lane), state_at(world.state, lane)
        if element != IDLE:
            ledger.earlier_weight, ledger.luck = ledger.weight, 0.0
        if not 0 <= element < len(problem.costs) or ledger.is_given:
            continue
        if not state.usage.legal[element]:
            continue
        table = table_at(learning.ladder.tables, lane)
        mean = _estimate_outcomes(learning, table, problem, state, element)
        values, probs = problem.support[element], problem.probs[element]
        if learning.is_tilted:
            unit = peek_unit(scramble(world.origins[lane]), element)
            drawn, tilt = _draw_tilted(probs, learning.phis, mean, table.head.floor, unit)
            ledger.weight /= tilt
        else:
            drawn = _point_of(world.hidden[lane, element], values, probs)
        world.hidden[lane, element] = values[drawn]
        ledger.luck = rewards.luck(ledger, mean, learning.phis[drawn])


@inline
def _draw_tilted(
    probs: Floats, phis: Floats, mean: float, floor: float, unit: float
) -> tuple[int, float]:
    """Draw a support point by the tilted chances. Return it, and its tilted ÷ its true chance."""
    left, drawn, tilt = unit, 0, 1.0
    for point in range(len(probs)):
        if probs[point] > 0 and left >= 0:
            relative = (phis[point] + floor) / (mean + floor)
            drawn, tilt = point, PLAIN_SHARE + (1 - PLAIN_SHARE) * relative
            left -= probs[point] * tilt
    return drawn, tilt


@inline
def _point_of(value: float, values: Floats, probs: Floats) -> int:
    found = 0
    for point in range(len(probs)):
        found = point if probs[point] > 0 and values[point] == value else found
    return found


@macro
def _estimate_outcomes(
    learning: Learning, table: RungTable, problem: Problem, state: State, element: int
) -> float:
    """Estimate the final objective after each value of an element, and return their mean.

    The estimates themselves go to `learning.phis`.
    """
    scratch, is_threshold = learning.ladder.scratch, problem.terms.target > 0
    try_probe(problem, state.usage, element, scratch.trial)
    usage = usage_at(scratch.trial, 0)
    intervals = scratch.intervals[: estimate.relax(table, scratch, problem, usage, state.basis)]
    bar, mean, fees = state.basis.to_beat[element], 0.0, problem.terms.fee * usage.totals.cost
    missed = fees + estimate.add_up(intervals)
    for point in range(problem.support.shape[1]):
        value, chance = problem.support[element, point], problem.probs[element, point]
        learning.phis[point] = missed
        if chance > 0 and value < bar:
            won = (0.0, 1.0) if is_threshold else (value, bar)
            learning.phis[point] = fees + estimate.add_up_after_hit(intervals, *won)
        mean += chance * learning.phis[point]
    return mean


@kernel
def review(plain_world: Any, plain_learning: Any, occasions: Occasions, current: Ints) -> None:
    """After a step, write each moved lane's ladder observation, and replace its reward.

    With the ladder observation, an episode also ends once no probe is useful. `current` says which
    of the listed instances each lane holds.
    """
    world, learning = world_of(plain_world), _learning_of(plain_learning)
    report, ladder = world.report, learning.ladder
    for lane in range(world.first, world.last):
        if world.actions[lane] == IDLE:
            continue
        problem, state = problem_at(world.problem, lane), state_at(world.state, lane)
        table, ledger, listed = table_at(ladder.tables, lane), learning.ledgers[lane], current[lane]
        is_start = world.actions[lane] == RESTART
        if is_start and not (learning.is_fixed and table.head.cells > 0):
            lay_out(table, problem, ladder.scratch.points, ladder.scratch.ranks)
        starts = occasions.starts
        replays = len(occasions.scales) > 0 and starts[listed + 1] > starts[listed]
        covariance = occasions.covariances[listed] if replays else occasions.values[:0]
        phi = observe(ladder, as_int64(lane), problem, state, covariance, learning.rows[lane])
        phi += problem.terms.fee * state.usage.totals.cost
        is_over = learning.rows.shape[1] > 0 and not _mask(table, learning.masks[lane])
        if is_start:
            ledger.weight, ledger.standing, ledger.is_given = 1.0, 1.0, replays
            ledger.scale = max(table.head.scale, occasions.scales[listed] if replays else 0.0)
            continue
        if is_over or report[ENDED, lane]:
            report[ENDED, lane], phi = True, report[OBJECTIVE, lane]
        unweighted = rewards.reward(world, lane)  # again, as the episode may just have ended
        report[REWARD, lane] = rewards.for_learning(world.reward_kind, unweighted, ledger, phi)


@inline
def _mask(table: RungTable, mask: Bytes) -> bool:
    """Write the mask that allows the useful probes and the stop. Return whether a probe is left."""
    any_useful = False
    for element in range(len(table.useful)):
        mask[element] = table.useful[element]
        any_useful |= table.useful[element]
    mask[-1] = 1
    return any_useful
