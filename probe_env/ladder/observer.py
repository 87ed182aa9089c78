"""The ladder observation and the estimate of a state, for the envs and for Python code."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from probe_env.compiled.jit import kernel, routine
from probe_env.compiled.numeric import Floats, Singles, as_int64, fill
from probe_env.ladder import dependence, estimate, rows
from probe_env.ladder.columns import COLUMNS
from probe_env.ladder.dependence import covariance_of
from probe_env.ladder.estimate import Scratch, make_scratch
from probe_env.ladder.rows import Sums, make_sums
from probe_env.ladder.table import CELLS, RungTable, lay_out, make_table, table_at
from probe_env.rules.history import Game, History
from probe_env.rules.problem import Problem, Shape, problem_at
from probe_env.rules.state import State, make_state, start, state_at

INDEPENDENT = np.zeros((0, 0))  # in the place of a covariance


class Workspace(NamedTuple):
    tables: RungTable  # one per lane; the rest is scratch
    scratch: Scratch
    sums: Sums
    factors: Floats


def make_workspace(shape: Shape, lanes: int) -> Workspace:
    tables, scratch = make_table(shape, lanes), make_scratch(shape, CELLS)
    return Workspace(tables, scratch, make_sums(shape.n), dependence.make_factors(shape.n))


def ladder_space(n: int) -> spaces.Box:
    return spaces.Box(-1.0, 1.0, (n, len(COLUMNS)), np.float32)


def is_ladder_space(space: Any) -> bool:
    is_table = isinstance(space, spaces.Box) and len(space.shape) == 2
    return is_table and bool(space == ladder_space(space.shape[0]))


@routine
def observe(
    ladder: Workspace, lane: int, problem: Problem, state: State, covariance: Floats, out: Singles
) -> float:
    """Return Φ without the fees paid, and write the observation unless `out` has no rows.

    The lane's table must be laid out, and must have seen the episode's start, which sets its scale.
    """
    table, scratch, is_joint = table_at(ladder.tables, lane), ladder.scratch, len(covariance) > 0
    # Where values move together, a probe can be worth its fee though its distribution denies it.
    fee = 0.0 if is_joint else problem.terms.fee
    useful = estimate.mark_useful(table, scratch, problem, state, fee)
    count = estimate.relax(table, scratch, problem, state.usage, state.basis)
    intervals = scratch.intervals[:count]
    phi = estimate.add_up(intervals)
    if state.usage.totals.count == 0:
        table.head.scale = phi + table.head.floor
    fill(out.flat, 0.0)
    if useful > 0 and len(out) > 0:
        rows.write(
            table, scratch, ladder.sums, problem, state, intervals, phi + table.head.floor, out
        )
        if is_joint:
            dependence.write(covariance, ladder.factors, problem, state, table.useful, out)
    return phi


class Observer:
    """What an env with `observation="ladder"` would show, without an env."""

    def __init__(self, shape: Shape, replay: bool = True) -> None:
        self.replay = replay
        self.shape, self._ladder, self._start = (
            shape,
            make_workspace(shape, 1),
            make_state(shape, 1),
        )
        self._game: Game | None = None
        self._covariance = INDEPENDENT

    def of_histories(self, histories: Sequence[History]) -> Singles:
        """The observations, as histories × n × columns."""
        out, ladder = self._blank(len(histories)), self._ladder
        for index, history in enumerate(histories):
            game, is_new = history.game, history.game is not self._game
            if is_new:
                is_joint = self.replay and game.instance.occasions is not None
                self._covariance = covariance_of(game.instance) if is_joint else INDEPENDENT
                self._game = game
            row, state = out[index : index + 1], history.state
            _observe_lanes(ladder, game.problem, state, self._start, is_new, self._covariance, row)
        return out

    def of_states(self, problems: Problem, states: State) -> Singles:
        """The observations of a batch that this package has built, whose values are independent."""
        out, self._game = self._blank(len(problems.terms)), None
        _observe_lanes(self._ladder, problems, states, self._start, True, INDEPENDENT, out)
        return out

    def _blank(self, count: int) -> Singles:
        return np.empty((count, self.shape.n, len(COLUMNS)), np.float32)


@kernel
def _observe_lanes(
    ladder: Workspace,
    problems: Problem,
    states: State,
    starts: State,
    is_new: bool,
    covariance: Floats,
    out: Singles,
) -> None:
    """Write each lane's observation. If `is_new`, first lay out its table and find its scale."""
    only, scratch = as_int64(0), ladder.scratch
    for lane in range(len(out)):
        problem, first = problem_at(problems, lane), state_at(starts, 0)
        if is_new:
            lay_out(table_at(ladder.tables, 0), problem, scratch.points, scratch.ranks)
            start(problem, first)
            observe(ladder, only, problem, first, covariance, out[lane, :0])
        observe(ladder, only, problem, state_at(states, lane), covariance, out[lane])
