"""The search for fixed sets, for Python code."""

from collections.abc import Mapping, Sequence

import numpy as np

from policies.planning import search, stack
from policies.planning.search import Findings, make_findings
from policies.planning.stack import LONGEST_PLAN, Stack, make_stack
from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Floats, Ints, as_int64, copy
from probe_env.compiled.sharing import OwnsArrays
from probe_env.rules.constraint import most_probes
from probe_env.rules.history import Game, History
from probe_env.rules.problem import Problem, problem_at
from probe_env.rules.state import State, state_at

MOST_FLATS = 512
JUST_FOLLOW, JUST_GREEDY = -2, -1  # in place of an effort


class Planner(OwnsArrays):
    """Finds good fixed sets of up to `horizon` probes, after the history last given to `prepare`.

    The value of a plan is E[f] and the plan's own fees, without those that were paid before it.
    """

    def __init__(self, game: Game, resolution: int, longest: int = LONGEST_PLAN) -> None:
        self.game, self.problem = game, game.problem
        longest, support = min(longest, most_probes(game.problem)), game.instance.support
        self.stack = make_stack(game.shape, longest, resolution, MOST_FLATS, support)
        self.stack.sizes["fee"] = game.fee
        self.horizon = len(self.stack.path)
        self.found = make_findings(game.shape.n, self.horizon)
        self._row = np.zeros(self.stack.grid.miss.shape[1])
        self._history: History | None = None

    def prepare(self, history: History) -> None:
        """Start to plan after a history. That is quick if it is the same as last time."""
        is_new, state = history is not self._history, self.game.own(history).state
        _prepare(self.stack, self.problem, state, is_new)
        self._history = history

    def greedy(self) -> list[int]:
        """The set that greedy on -log E[f] per unit cost builds."""
        level = self._run([], [], [], JUST_GREEDY)
        if self.game.fee > 0:
            level = min(range(level + 1), key=self._value_at)
        plan: list[int] = self.stack.path[:level].tolist()
        return plan

    def search(self, effort: int) -> list[int]:
        """The best set found within about `effort` evaluations."""
        self._run([], [], [], effort)
        return self.plan_with(-1)

    def plan_with(self, element: int) -> list[int]:
        """The best set that the last search found among those that hold the element."""
        plan: list[int] = self.found.plans[element, : self.found.lengths[element]].tolist()
        return plan

    def value_of(self, elements: Sequence[int]) -> float:
        """The value of a feasible set."""
        level = self._run(elements, [(0.0, 1.0)] * len(elements), [], JUST_FOLLOW)
        return self._value_at(level)

    def value_given(self, hit: Mapping[int, bool], misses: Floats) -> float:
        """The value of a set, given which elements hit a threshold with these miss chances."""
        bands = [(misses[one], 1.0) if hit[one] else (0.0, misses[one]) for one in hit]
        return self._value_at(self._run(list(hit), bands, [], JUST_FOLLOW))

    def best_after(
        self, element: int, band: tuple[float, float], hint: Sequence[int], effort: int
    ) -> float:
        """The value of the best plan with the element, if that lies in a band of outcomes."""
        self._run([element], [band], hint, effort)
        return float(self.found.values[-1])

    def _value_at(self, level: int) -> float:
        fees = self.game.charges[self.stack.path[:level]].sum()
        return float(self.stack.values[level] + fees)

    def _run(
        self,
        fixed: Sequence[int],
        bands: Sequence[tuple[float, float]],
        hint: Sequence[int],
        effort: int,
    ) -> int:
        probes = np.array(fixed, np.int32), np.array(bands, np.float64).reshape(-1, 2)
        hinted = np.array(hint, np.int32)
        return _run(self.found, self.stack, self.problem, *probes, self._row, hinted, effort)


@kernel
def _prepare(levels: Stack, problems: Problem, states: State, is_new: bool) -> None:
    problem, state = problem_at(problems, 0), state_at(states, 0)
    if is_new:
        stack.prepare(levels, problem, state)
    else:
        stack.restart(levels, problem, state.basis)


@kernel
def _run(
    found: Findings,
    levels: Stack,
    problems: Problem,
    fixed: Ints,
    bands: Floats,
    saved: Floats,
    hint: Ints,
    effort: int,
) -> int:
    """Push the fixed probes, each narrowed to its band, and search on from there."""
    problem, level = problem_at(problems, 0), as_int64(0)
    for index in range(len(fixed)):
        if levels.usages.legal[level, fixed[index]]:
            miss = levels.grid.miss[fixed[index], : levels.sizes[0].cells]
            copy(miss, saved)
            stack.narrow(saved[: len(miss)], bands[index, 0], bands[index, 1], miss)
            stack.push(levels, problem, level, as_int64(fixed[index]))
            copy(saved[: len(miss)], miss)
            level += 1
    if effort == JUST_FOLLOW:
        return int(level)
    search.clear(found, levels, level)
    if effort == JUST_GREEDY:
        nothing = as_int64(search.NOTHING)
        return search.complete(found, levels, problem, level, nothing, nothing)
    search.follow(found, levels, problem, level, hint)
    search.search(found, levels, problem, level, effort)
    return int(level)
