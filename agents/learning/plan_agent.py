"""An agent whose inputs come from a planner."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from agents.learning.agent import Agent, choose, require_dict, torch_threads
from agents.learning.inputs.describer import RESOLUTION, Describer, inputs, search_effort
from agents.learning.inputs.features import PlanFeatures
from agents.learning.plan_network import PlanNetwork
from agents.players.observations import Batch
from policies import Policy
from policies.planning.planner import Planner
from probe_env import Instance
from probe_env.compiled.numeric import Flags
from probe_env.envs.observation import shape_of
from probe_env.rules.history import History
from probe_env.rules.problem import Shape


class PlanAgent(Agent):
    def __init__(self, network: PlanNetwork, facts: Mapping[str, Any]) -> None:
        self.network, self.price = network, facts["price"]
        self.adopt(facts)
        self._describers: dict[Shape, Describer] = {}

    def choose(
        self, features: PlanFeatures, allowed: Flags, deterministic: bool = True
    ) -> NDArray[np.int64]:
        with torch.inference_mode(), torch_threads(1):
            given = {key: torch.from_numpy(array) for key, array in inputs(features).items()}
            return choose(self.network(given)[0], allowed, deterministic)

    def act(self, batch: Batch, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        require_dict(batch)
        shape = shape_of({key: array.shape for key, array in batch.observed.items()})
        if shape not in self._describers:
            self._describers[shape] = Describer(shape, self.price)
        features, _ = self._describers[shape].of_observations(batch.observed, self.augmentation)
        sensible = features.mask & allowed
        sensible[:, -1] |= allowed[:, -1] & ~sensible.any(axis=1)
        sensible = np.where(sensible.any(axis=1, keepdims=True), sensible, allowed)
        return self.choose(features, sensible, deterministic)

    def _policy(self, instance: Instance, augmentation: float, fee: float) -> Policy:
        return _PlanPlayer(self, instance, augmentation, fee)


class _PlanPlayer(Policy):
    markov = True

    def __init__(
        self, agent: PlanAgent, instance: Instance, augmentation: float, fee: float
    ) -> None:
        super().__init__(instance, augmentation, fee)
        self._agent, self._describer = agent, Describer(self.game.shape, agent.price)

    def decide(self, history: History) -> int | None:
        return self.decide_all([history])[0]

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        n, actions = self.instance.n, []
        at_once = max(50_000 // n, 1)
        for first in range(0, len(histories), at_once):
            features = self._describer.of_histories(histories[first : first + at_once])
            actions += self._agent.choose(features, features.mask).tolist()
        return [None if action == n else action for action in actions]


class PlanAlone(Policy):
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
