"""One call of the threshold solver, as a policy."""

from collections.abc import Generator
from functools import partial
from typing import cast

import numpy as np

from policies.base import Script, Traits, miss_chances
from policies.measure.estimate import estimate
from policies.measure.evaluation import draw_outcomes, play_each
from policies.paper.branches import every_branch
from policies.paper.metamin import SolverPolicy
from policies.paper.solvers import ThresholdSolver
from policies.planning.planner import Planner
from probe_env import Instance
from probe_env.errors import amount, whole_number
from probe_env.functions import has_functions

MOST_BRANCHES = 256
EPISODES = 64
EXACT_DECISIONS = 20_000


class Threshold(SolverPolicy, traits=Traits()):
    """The paper's solver for one threshold and target.

    They default to the instance's own, else to target k and the rung of the ladder with the
    least E[f] under the limit. `solver` is as for `MetaMin`.
    """

    markov = True

    def __init__(
        self,
        instance: Instance,
        augmentation: float = 1,
        threshold: float | None = None,
        target: int | None = None,
        solver: ThresholdSolver | None = None,
    ) -> None:
        super().__init__(instance, augmentation, solver)
        is_built_in = not has_functions(self.instance)
        is_papers = solver is None and is_built_in
        # Of the paper's solvers, only AdapMGreedy looks back.
        self.markov &= is_papers and self.instance.objective.matroid is None
        k = max(self.instance.k, 1) if is_built_in else 1
        default = min(self.instance.objective.target or k, k)
        self.target = default if target is None else whole_number("target", target, 1, k)
        if threshold is not None:
            self.threshold = amount("threshold", threshold)
        elif len(self.ladder) == 1:
            self.threshold = self.ladder[0]
        elif not is_papers:
            self.threshold = min(self.ladder, key=self._measured_objective)
        else:
            planner = Planner(self.game, resolution=2048)
            planner.prepare(self.game.history())
            self.threshold = min(self.ladder, key=partial(self._expected_objective, planner))

    def script(self) -> Script:
        yield from self.test(self.threshold, self.target)

    def _measured_objective(self, t: float) -> float:
        """Estimate the objective at threshold t for any solver, exactly where its tree is small."""
        self.threshold = t
        return estimate(self, [EPISODES], 0, EXACT_DECISIONS).objectives[0].mean

    def _expected_objective(self, planner: Planner, t: float) -> float:
        """Estimate the objective at threshold t, exactly if the planner can hold the sets."""
        plan = self.plans.of(t, self.target)
        if not isinstance(plan, Generator):
            if len(probed := self.game.affordable(plan)) <= planner.horizon:
                return planner.value_of(probed)
        elif min(self.instance.constraint.budget, self.instance.n) <= planner.horizon:
            misses = miss_chances(self.instance, t)
            start = partial(self.plans.of, t, self.target)
            branches = every_branch(cast("partial[Script]", start), misses, MOST_BRANCHES)
            if branches is not None:
                return sum(weight * planner.value_given(hit, misses) for weight, hit in branches)
        self.threshold = t
        outcomes = draw_outcomes(self.instance, EPISODES, np.random.default_rng(0))
        return float(np.mean([end.objective for end in play_each(self, outcomes)]))
