"""The route whose inputs and reward come from a planner."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from torch import nn

from agents.learning.frozen import ppo
from agents.learning.frozen.describer import RESOLUTION, Describer, inputs, search_effort
from agents.learning.frozen.formats import with_planner
from agents.learning.frozen.network import PlanNetwork
from agents.learning.route import Facts, Route
from agents.learning.settings import Settings
from agents.task import Task
from policies.base import Policy, Traits
from policies.planning.planner import Planner
from policies.registry import Factory
from probe_env import Instance
from probe_env.compiled.numeric import Flags, Floats
from probe_env.compiled.sharing import scratch
from probe_env.envs.observation import shape_of
from probe_env.envs.vector import ProbingVectorEnv
from probe_env.envs.views import DictView, View, each
from probe_env.rules.history import History


@dataclass(frozen=True)
class PlanView(View):
    price: float

    def of_histories(self, histories: Sequence[History]) -> tuple[Any, Flags]:
        features = scratch(Describer, histories[0].game.shape, self.price).of_histories(histories)
        return inputs(features), features.mask

    def of_observations(self, observed: Any, augmentation: float) -> tuple[Any, Flags]:
        observed, _ = DictView().of_observations(observed, augmentation)
        describer = scratch(Describer, shape_of(each(np.shape, observed)), self.price)
        features, _ = describer.of_observations(observed, augmentation)
        return inputs(features), features.mask


class PlanRoute(Route):
    inputs, reads = "plan", "planner"

    def needs(self) -> dict[str, dict[str, Any]]:
        settings = {"algorithm": "maskable_ppo", "network": "element", "layers": 0, "practice": []}
        rules = {"fee": 0, "draws": "plain", "observation": "dict", "replay": False}
        return {"inputs=plan": settings | rules | {"optimizer": "adam", "contraction": False}}

    def make_model(
        self, envs: Sequence[ProbingVectorEnv], settings: Settings
    ) -> tuple[BaseAlgorithm, nn.Module]:
        return ppo.make_model(envs[0], settings)

    def blank(self, facts: Facts) -> nn.Module:
        return PlanNetwork(facts["width"])

    def defaults(self, n: int, chosen: Mapping[str, Any]) -> dict[str, Any]:
        return {}

    def env_options(self, settings: Settings, task: Task) -> dict[str, Any]:
        return dict(task.options)

    def view(self, facts: Facts) -> View:
        return PlanView(facts["price"])

    def lessons(
        self, histories: Sequence[History], regrets: Floats, facts: Facts
    ) -> tuple[Any, Floats]:
        """Turn a teacher's histories into training inputs, and rule out stopping."""
        described = self.view(facts).of_histories(histories)[0]
        halved = each(lambda array: array.astype(np.float16), described)
        regrets[:, -1] = np.inf
        return halved | {"leaders": described["leaders"]}, regrets  # indices must stay exact

    def rivals(self) -> dict[str, Factory]:
        return {"plan alone": PlanAlone}

    def label(self, settings: Settings, steps: int) -> str:
        return with_planner(super().label(settings, steps), steps, settings.shaping)

    def unused(
        self, settings: Settings, given: Mapping[str, Any]
    ) -> Iterator[tuple[list[str], str]]:
        if settings.shaping:
            yield ["reward"], "the planner shapes the reward, unless shaping is off"


class PlanAlone(Policy, traits=Traits()):
    """A policy without learning, which makes the plan's probe with the most gain per cost."""

    markov = True

    def __init__(self, instance: Instance, augmentation: float = 1) -> None:
        super().__init__(instance, augmentation)
        self._planner = Planner(self.game, RESOLUTION)

    def decide(self, history: History) -> int | None:
        self._planner.prepare(history)
        plan = self._planner.search(search_effort(self.instance.n))
        with np.errstate(all="ignore"):
            densities = np.nan_to_num(history.gains / self.instance.costs)
        return max(plan, key=lambda element: densities[element], default=None)
