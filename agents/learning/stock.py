"""SB3's own networks and algorithms, as reference points. Only MaskablePPO sees the mask."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.policies import BasePolicy

from agents.learning.agent import Agent, require_dict
from agents.play.context import Context
from agents.play.observing import observing
from agents.play.predictor import Batch
from agents.play.threads import lock_of
from policies import Policy
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Flags
from probe_env.envs.masking import redirected
from probe_env.envs.options import Rules
from probe_env.ladder.observer import ladder_space

ALGORITHMS: dict[str, Any] = {"maskable_ppo": MaskablePPO, "ppo": PPO, "a2c": A2C, "dqn": DQN}


def describe_space(space: spaces.Space[Any]) -> dict[str, list[int]]:
    parts = space.spaces if isinstance(space, spaces.Dict) else {"ladder": space}
    return {key: list(part.shape or ()) for key, part in parts.items()}


def blank_policy(facts: Mapping[str, Any]) -> BasePolicy:
    """The policy's architecture depends on the sizes of the arrays alone."""
    sizes, kinds = facts["observation"], ALGORITHMS[facts["algorithm"]].policy_aliases
    space: spaces.Space[Any]
    if "ladder" in sizes:
        n, kind, space = sizes["ladder"][0], kinds["MlpPolicy"], ladder_space(sizes["ladder"][0])
    else:
        n, kind = sizes["probed"][0], kinds["MultiInputPolicy"]
        space = spaces.Dict({key: spaces.Box(-np.inf, np.inf, size) for key, size in sizes.items()})
    policy: BasePolicy = kind(space, spaces.Discrete(n + 1), lambda _: 0.0)
    return policy


def act_stock(
    policy: Any, observed: Any, allowed: Flags, deterministic: bool, rules: Rules
) -> NDArray[np.int64]:
    """Where the policy knows no masks, a masked action becomes what its env would make of it."""
    masks = {"action_masks": allowed} if isinstance(policy, MaskableActorCriticPolicy) else {}
    with lock_of(policy):  # it keeps the distribution of its last call
        chosen = policy.predict(observed, deterministic=deterministic, **masks)[0]
    actions = redirected(chosen, allowed, rules.on_invalid == "next")
    return np.where(allowed[np.arange(len(actions)), actions], actions, allowed.argmax(axis=1))


class StockAgent(Agent):
    """One of SB3's own policies on the Dict observation. It fits only its own sizes."""

    def __init__(self, model: Any, facts: Mapping[str, Any]) -> None:
        self.model = model
        self.adopt(facts)
        self._rules = Rules(on_invalid=facts.get("on_invalid", "stop"), fee=self.fee)

    def act(self, batch: Batch, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        require_dict(batch)
        sizes = {key: list(array.shape[1:]) for key, array in batch.observed.items()}
        if sizes != describe_space(self.model.observation_space):
            raise InstanceError("a stock network fits only the sizes that it was trained on")
        return act_stock(self.model, batch.observed, allowed, deterministic, self._rules)

    def _policy(self, instance: Instance, augmentation: float, fee: float) -> Policy:
        return observing(self.model, instance, augmentation, fee, context=Context(self._rules))
