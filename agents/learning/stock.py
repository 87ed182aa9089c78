"""SB3's own algorithms on the raw observation and reward, as reference points. They see no mask."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from agents.learning.settings import Settings

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN}


def make_model(settings: Settings, env: VecEnv) -> BaseAlgorithm:
    """SB3's defaults, but undiscounted, and with rollouts sized for many lanes."""
    sizes: dict[str, dict[str, int]] = {
        "ppo": {"n_steps": settings.rollout, "batch_size": settings.batch},
        "dqn": {"buffer_size": 100_000, "gradient_steps": max(settings.lanes // 16, 1)},
    }
    model: BaseAlgorithm = ALGORITHMS[settings.algorithm](
        "MultiInputPolicy",
        env,
        gamma=1.0,
        seed=settings.seed,
        device="cpu",
        **sizes.get(settings.algorithm, {}),
    )
    return model


def describe_space(space: spaces.Space[Any]) -> dict[str, list[int]]:
    assert isinstance(space, spaces.Dict)
    return {key: list(part.shape or ()) for key, part in space.items()}


def blank_policy(facts: Mapping[str, Any]) -> BasePolicy:
    """The policy's architecture depends on the sizes of the arrays alone."""
    sizes = facts["observation"]
    space = spaces.Dict({key: spaces.Box(-np.inf, np.inf, size) for key, size in sizes.items()})
    kind = ALGORITHMS[facts["algorithm"]].policy_aliases["MultiInputPolicy"]
    policy: BasePolicy = kind(space, spaces.Discrete(sizes["action_mask"][0]), lambda _: 0.0)
    return policy
