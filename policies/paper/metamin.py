"""The reduction to threshold problems: MetaMin, the sum-of-k reduction and the warm-up."""

import copy
from collections.abc import Generator, Iterable, Mapping
from statistics import median_low
from typing import NamedTuple

import numpy as np

from policies.base import SKIPPED, Script, ScriptedPolicy, Traits, run
from policies.general.threshold_solver import OptimalSolver, values_of_f
from policies.paper.plans import Plans
from policies.paper.solvers import ThresholdSolver, solver_for
from probe_env import Instance, InstanceError
from probe_env.rules.general import GeneralGame


class Call(NamedTuple):
    """One call of the threshold solver."""

    target: int
    threshold: float
    elements: list[int]
    succeeded: bool


def ladder(instance: Instance) -> list[float]:
    """The thresholds 0, u, 2u, 4u, … up to m; u is 1 for whole values, else the least above 0."""
    return _rungs(instance.support.flat, instance.max_value)


def _rungs(values: Iterable[float], top: float) -> list[float]:
    positive = (given := np.fromiter(values, np.float64))[given > 0]
    rung = 1.0 if (positive % 1 == 0).all() else float(positive.min())
    rungs = [0.0]
    while rung <= top:
        rungs.append(rung)
        rung *= 2
    return rungs


def targets(k: int) -> list[int]:
    """The slots to search for: k, k - 1, k - 3, k - 7, …, in the sum-of-k reduction."""
    return [k + 1 - 2**power for power in range(k.bit_length())]


class SolverPolicy(ScriptedPolicy):
    """A policy that is made of calls to a threshold solver.

    If the objective or the constraint is a function, the tests are on f itself, with target 1.
    """

    def __init__(
        self, instance: Instance, augmentation: float = 1, solver: ThresholdSolver | None = None
    ) -> None:
        super().__init__(instance, augmentation)
        if isinstance(self.game, GeneralGame):
            one_budget = GeneralGame(self.instance)
            self.solver: ThresholdSolver = solver or OptimalSolver(one_budget)
            values = values_of_f(one_budget, are_all_needed=solver is None)
            self.ladder, self.targets = _rungs(values, one_budget.f(())), [1]
        else:
            self.solver = solver or solver_for(self.instance)
            objective = self.instance.objective
            self.ladder, self.targets = ladder(self.instance), targets(objective.k)
            if objective.threshold is not None and objective.target is not None:
                self.ladder, self.targets = [objective.threshold], [objective.target]
        self.plans = Plans(self.solver, self.instance)

    def test(self, t: float, target: int) -> Generator[int, float, bool]:
        """Run the threshold solver once, as a part of a script.

        Args:
            t: The threshold.
            target: Which slot is to be at most t, from 1.

        Returns:
            A script, whose result is whether the set of this one call has g_target ≤ t.
        """
        values = yield from self.plans.probe(t, target)
        return self._reaches(values, t, target)

    def _reaches(self, values: Mapping[int, float], t: float, target: int) -> bool:
        if isinstance(self.game, GeneralGame):
            made = (probe for probe in values.items() if probe[1] != SKIPPED)
            return self.game.f(tuple(sorted(made))) <= t
        hits = [element for element, value in values.items() if value <= t]
        matroid = self.instance.objective.matroid
        return len(hits if matroid is None else matroid.basis(hits)) >= target

    def calls(self, seen: Mapping[int, float]) -> list[Call]:
        """Retrace a finished episode.

        Args:
            seen: The value of each element that it probed, by index.

        Returns:
            Its calls of the solver, each with `target`, `threshold`, `elements` and `succeeded`.

        Raises:
            InstanceError: If the policy would go on after `seen`.
        """
        if (element := self.decide(self.game.history(seen))) is not None:
            raise InstanceError(f"the episode is not finished: its next probe is {element}")
        log: list[Call] = []

        def logged(t: float, target: int) -> Generator[int, float, bool]:
            values = yield from self.plans.probe(t, target)
            log.append(Call(target, t, list(values), self._reaches(values, t, target)))
            return log[-1].succeeded

        witness = copy.copy(self)
        witness.test = logged  # type: ignore[method-assign]
        run(witness.script(), lambda element: seen.get(element, SKIPPED))
        return log


class MetaMin(SolverPolicy, traits=Traits()):
    """Algorithm 1, a binary search on the ladder, for each target of the sum-of-k reduction.

    Args:
        instance: The problem. Without `solver`, it must be one of the paper's four, or have a
            function. Then the search is on f itself, and the default solver is the optimal one.
        augmentation: How many budgets may be spent. It is as published at `math.inf`.
        solver: `solver(instance, t, target)` replaces the paper's threshold solver. It returns the
            elements to probe, or is a generator that yields an element and is sent its value.
    """

    def script(self) -> Script:
        for target in self.targets:
            yield from self._search(target)

    def _search(self, target: int) -> Script:
        lowest, *rungs = self.ladder
        if (yield from self.test(lowest, target)):
            return
        while rungs:
            t = median_low(rungs)
            if (yield from self.test(t, target)):
                rungs = [rung for rung in rungs if rung < t]
            else:
                rungs = [rung for rung in rungs if rung > t]


class AllThresholds(SolverPolicy, traits=Traits()):
    """The paper's warm-up: the solver's sets for the whole ladder, for each target."""

    def script(self) -> Script:
        for target in self.targets:
            for t in self.ladder:
                yield from self.test(t, target)
