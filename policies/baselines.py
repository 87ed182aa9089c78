"""Simple rivals: chance, greed, and fixed sets."""

import copy
from typing import Self

import numpy as np

from policies.base import FixedOrder, Policy, Traits
from policies.general.sets import best_set, opening
from policies.measure.evaluation import draw_outcomes
from policies.planning.planner import Planner
from policies.planning.stopping import can_improve
from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.errors import whole_number
from probe_env.functions import has_functions, refuse
from probe_env.rules.constraint import most_probes
from probe_env.rules.history import History

SCENARIOS = 64


class Random(FixedOrder, traits=Traits()):
    """Probes at random until nothing is legal: the first legal element in a shuffled order."""

    def __init__(
        self, instance: Instance, augmentation: float = 1, seed: int = 0, fee: float = 0
    ) -> None:
        super().__init__(instance, augmentation, fee)
        self.order = self._shuffled(whole_number("seed", seed, 0))

    def reseeded(self, seed: int) -> Self:
        twin = copy.copy(self)
        twin.order = self._shuffled(seed)
        return twin

    def _shuffled(self, seed: int) -> list[int]:
        order: list[int] = np.random.default_rng(seed).permutation(self.instance.n).tolist()
        return order


class Greedy(Policy, traits=Traits()):
    """Probes for the largest expected drop in f, or progress toward the target, per unit cost."""

    markov = True

    def decide(self, history: History) -> int | None:
        if not has_functions(self.instance):
            return _densest(history.gains, self.instance.costs) if can_improve(history) else None
        gains = history.gains
        if history.needed <= 1 and (gains > self.game.charges).any():
            return _densest(gains, self.instance.costs)
        if history.needed <= 1 and self.fee > 0:
            return None
        element = opening(history)  # several probes may do what no single one does
        return (
            _densest(gains, self.instance.costs) if element is not None and gains.any() else element
        )


class FixedSet(FixedOrder, traits=Traits()):
    """The best non-adaptive set: by enumeration when small, by local search when large."""

    effort = 2_000_000

    def __init__(self, instance: Instance, augmentation: float = 1, fee: float = 0) -> None:
        super().__init__(instance, augmentation, fee)
        if has_functions(self.instance):
            self.order = self._enumerated()
            return
        planner = Planner(self.game, resolution=2048)
        planner.prepare(start := self.game.history())
        self.order = extended(planner, start, self._choose(planner))

    def _choose(self, planner: Planner) -> list[int]:
        return planner.search(self.effort)

    def _enumerated(self) -> list[int]:
        return best_set(self.game)


class Submodular(FixedSet, traits=Traits()):
    """Non-adaptive greedy on -log E[f] per unit cost, after Goel, Guha and Munagala."""

    def _choose(self, planner: Planner) -> list[int]:
        return planner.greedy()

    def _enumerated(self) -> list[int]:
        refuse("submodular")


def extended(
    planner: Planner, start: History, plan: list[int], scenarios: int = SCENARIOS
) -> list[int]:
    """Extend a plan past the planner's horizon, by mean gain per cost over sampled scenarios."""
    game = start.game
    if not len(plan) == planner.horizon < most_probes(game.problem):
        return plan
    # Beside the slots that a cut plan leaves empty, the search takes a rare miss for a tie.
    planner.prepare(start)
    plan = min(plan, planner.greedy(), key=planner.value_of)
    if not History(game, dict.fromkeys(plan, 0.0), start).legal.any():
        return plan
    draws = draw_outcomes(game.instance, scenarios, np.random.default_rng(0))
    runs = [History(game, dict(zip(plan, row[plan], strict=True)), start) for row in draws]
    while ((gains := np.sum([run.gains for run in runs], axis=0)) > scenarios * game.charges).any():
        plan.append(element := _densest(gains, game.instance.costs))
        runs = [run.after(element, row[element]) for run, row in zip(runs, draws, strict=True)]
    return plan


def _densest(gains: Floats, costs: Floats) -> int:
    with np.errstate(all="ignore"):
        return int(np.where(gains > 0, gains / costs, -1).argmax())
