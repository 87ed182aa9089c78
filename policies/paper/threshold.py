"""One call of the threshold solver, as a policy."""

from collections.abc import Generator
from functools import partial
from typing import cast

import numpy as np

from policies.base import Script, Traits, miss_chances
from policies.measure.evaluation import draw_outcomes, play_each
from policies.paper.branches import every_branch
from policies.paper.metamin import SolverPolicy
from policies.planning.planner import Planner
from probe_env import Instance
from probe_env.errors import amount, whole_number

MOST_BRANCHES = 256
EPISODES = 64


class Threshold(SolverPolicy, traits=Traits()):
    """The paper's solver for one threshold and target.

    They default to the instance's own, else to target k and the rung of the ladder with the
    least E[f] under the limit.
    """

    markov = True

    def __init__(
        self,
        instance: Instance,
        augmentation: float = 1,
        threshold: float | None = None,
        target: int | None = None,
    ) -> None:
        super().__init__(instance, augmentation)
        self.markov &= self.instance.objective.matroid is None  # only AdapMGreedy looks back
        k = max(self.instance.k, 1)
        default = self.instance.objective.target or k
        self.target = default if target is None else whole_number("target", target, 1, k)
        if threshold is not None:
            self.threshold = amount("threshold", threshold)
        elif len(self.ladder) == 1:
            self.threshold = self.ladder[0]
        else:
            planner = Planner(self.game, resolution=2048)
            planner.prepare(self.game.history())
            self.threshold = min(self.ladder, key=partial(self._expected_objective, planner))

    def script(self) -> Script:
        yield from self.test(self.threshold, self.target)

    def _expected_objective(self, planner: Planner, t: float) -> float:
        """Exact where the planner can hold the solver's sets, and sampled where it cannot."""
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
