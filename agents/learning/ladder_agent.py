"""Agents that see the ladder observation, and no planner."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from agents.learning.agent import Agent, choose, torch_threads
from agents.learning.element_network import ElementNetwork
from agents.learning.inputs.reading import read
from agents.learning.stock import act_stock
from agents.players.ladder import LadderPlayer
from agents.players.observations import Batch
from policies import Policy
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Flags, Singles
from probe_env.envs.observation import shape_of
from probe_env.ladder.columns import USEFUL
from probe_env.ladder.observer import Observer
from probe_env.loading import as_instance
from probe_env.rules.problem import Shape

ROWS_AT_ONCE = 4096  # more would outgrow the processor's cache


def act_by_element(
    network: ElementNetwork, rows: Singles, allowed: Flags, deterministic: bool = True
) -> NDArray[np.int64]:
    with torch.inference_mode(), torch_threads(1):
        given = torch.tensor(rows, device=network.first.weight.device)
        parts = torch.split(given, max(ROWS_AT_ONCE // rows.shape[1], 1))
        logits = torch.cat([network(part)[0] for part in parts])
        return choose(logits.cpu(), allowed, deterministic)


class LadderAgent(Agent):
    """It also plays an env with the Dict observation, from which it derives its own.

    `module` is an `ElementNetwork`, or one of SB3's own policies, which fits only one n.
    """

    def __init__(self, module: Any, facts: Mapping[str, Any]) -> None:
        self.module, self.replay = module, bool(facts.get("replay"))
        self.adopt(facts)
        self._to_next = facts.get("on_invalid", "next") == "next"
        self._observers: dict[Shape, Observer] = {}

    def act(self, batch: Batch, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        rows = batch.observed if batch.is_ladder else self._derived(batch)
        self._require_fit(rows.shape[1])
        sensible = allowed.copy()
        sensible[:, :-1] &= rows[..., USEFUL] > 0
        sensible = np.where(sensible.any(axis=1, keepdims=True), sensible, allowed)
        return self._act(rows, sensible, deterministic)

    def _act(self, rows: Singles, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        if isinstance(self.module, ElementNetwork):
            return act_by_element(self.module, rows, allowed, deterministic)
        return act_stock(self.module, rows, allowed, deterministic, self._to_next)

    def _derived(self, batch: Batch) -> Singles:
        if self.replay:
            raise InstanceError(
                'an agent that was trained on occasions needs an env with observation="ladder"'
            )
        shape = shape_of({key: array.shape for key, array in batch.observed.items()})
        if shape not in self._observers:
            self._observers[shape] = Observer(shape)
        problems, states = read(batch.observed, shape, self.augmentation)
        if "fee" in batch.observed:
            problems.terms["fee"] = batch.observed["fee"][:, 0]
        return self._observers[shape].of_states(problems, states)

    def _require_fit(self, n: int) -> None:
        if not isinstance(self.module, ElementNetwork):
            trained = self.module.observation_space.shape[0]
            if n != trained:
                raise InstanceError(f"a stock network fits only the n it was trained on, {trained}")

    def _policy(self, instance: Instance, augmentation: float, fee: float) -> Policy:
        instance, actor = as_instance(instance), partial(self._act, deterministic=True)
        self._require_fit(instance.n)
        return LadderPlayer(actor, instance, augmentation, fee, replay=self.replay)
