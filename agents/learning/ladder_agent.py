"""Agents that see the ladder observation, and no planner."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.policies import BasePolicy

from agents.learning.agent import Agent
from agents.learning.modules import ModuleActor
from agents.learning.stock import act_stock
from agents.play.context import Context
from agents.play.player import Player
from agents.play.predictor import Batch
from agents.play.reading import read
from agents.play.threads import scratch
from policies import Policy
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Flags, Singles
from probe_env.envs.observation import shape_of
from probe_env.envs.options import Rules
from probe_env.ladder.columns import USEFUL
from probe_env.ladder.observer import Observer
from probe_env.loading import as_instance


class LadderAgent(Agent):
    """It also plays an env with the Dict observation, from which it derives its own.

    `network` is an `ElementNetwork`, or one of SB3's own policies, which fits only one n.
    """

    def __init__(self, network: Any, facts: Mapping[str, Any]) -> None:
        self.network = network
        self.adopt(facts)
        self._rules = Rules(
            observation="ladder",
            on_invalid=facts.get("on_invalid", "next"),
            replay=bool(facts.get("replay")),
        )

    def act(self, batch: Batch, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        rows = batch.observed if batch.is_ladder else self._derived(batch)
        self._require_fit(rows.shape[1])
        sensible = allowed.copy()
        sensible[:, :-1] &= rows[..., USEFUL] > 0
        sensible = np.where(sensible.any(axis=1, keepdims=True), sensible, allowed)
        return self._act(rows, sensible, deterministic)

    def _act(self, rows: Singles, allowed: Flags, deterministic: bool = True) -> NDArray[np.int64]:
        if not isinstance(self.network, BasePolicy):
            return ModuleActor(self.network)(rows, allowed, deterministic)
        return act_stock(self.network, rows, allowed, deterministic, self._rules)

    def _derived(self, batch: Batch) -> Singles:
        if self._rules.replay:
            raise InstanceError(
                'an agent that was trained on occasions needs an env with observation="ladder"'
            )
        shape = shape_of({key: array.shape for key, array in batch.observed.items()})
        problems, states = read(batch.observed, shape, self.augmentation)
        if "fee" in batch.observed:
            problems.terms["fee"] = batch.observed["fee"][:, 0]
        return scratch(Observer, shape, False).of_states(problems, states)

    def _require_fit(self, n: int) -> None:
        if isinstance(self.network, BasePolicy):
            trained = spaces.flatdim(self.network.action_space) - 1
            if n != trained:
                raise InstanceError(f"a stock network fits only the n it was trained on, {trained}")

    def _policy(self, instance: Instance, augmentation: float, fee: float) -> Policy:
        instance = as_instance(instance)
        self._require_fit(instance.n)
        return Player(self._act, instance, augmentation, fee, context=Context(self._rules))
