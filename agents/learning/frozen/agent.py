"""An agent whose inputs come from a planner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from agents.learning.agent import Agent, choose, require_dict, torch_threads
from agents.learning.frozen.describer import RESOLUTION, Describer, inputs, search_effort
from agents.learning.frozen.network import PlanNetwork
from agents.play.context import Context
from agents.play.player import Player
from agents.play.predictor import Batch
from agents.play.threads import scratch
from policies.base import Policy, Traits
from policies.planning.planner import Planner
from probe_env import Instance
from probe_env.compiled.numeric import Flags
from probe_env.envs.observation import Observation, shape_of
from probe_env.envs.options import Rules
from probe_env.rules.history import History


@dataclass(frozen=True)
class PlanView:
    price: float

    def __call__(self, histories: Sequence[History]) -> tuple[Observation, Flags]:
        features = scratch(Describer, histories[0].game.shape, self.price).of_histories(histories)
        return inputs(features), features.mask

    def is_markov(self, instance: Instance) -> bool:
        return True


class PlanAgent(Agent):
    def __init__(self, network: PlanNetwork, facts: Mapping[str, Any]) -> None:
        self.network, self.price = network, facts["price"]
        self.adopt(facts)

    def act(self, batch: Batch, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        require_dict(batch)
        shape = shape_of({key: array.shape for key, array in batch.observed.items()})
        describer = scratch(Describer, shape, self.price)
        features, _ = describer.of_observations(batch.observed, self.augmentation)
        sensible = features.mask & allowed
        sensible[:, -1] |= allowed[:, -1] & ~sensible.any(axis=1)
        sensible = np.where(sensible.any(axis=1, keepdims=True), sensible, allowed)
        return self._act(inputs(features), sensible, deterministic)

    def _act(
        self, features: Observation, allowed: Flags, deterministic: bool = True
    ) -> NDArray[np.int64]:
        with torch.inference_mode(), torch_threads(1):
            given = {key: torch.from_numpy(array) for key, array in features.items()}
            return choose(self.network(given)[0], allowed, deterministic)

    def _policy(self, instance: Instance, augmentation: float, fee: float) -> Policy:
        context, view = Context(Rules()), PlanView(self.price)
        return Player(self._act, instance, augmentation, fee, context=context, view=view)


class PlanAlone(Policy, traits=Traits()):
    """No learning: the densest probe of the plan that a `PlanAgent`'s inputs refer to."""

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
