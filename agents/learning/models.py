"""The SB3 model that a run's settings describe."""

from collections.abc import Sequence
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from agents.integrations.joined import JoinedVecEnv
from agents.integrations.sb3 import NativeVecEnv
from agents.learning.element_policy import ElementPolicy
from agents.learning.frozen import ppo
from agents.learning.muon import Muon
from agents.learning.settings import Settings
from agents.learning.stock import ALGORITHMS
from probe_env.envs.vector import ProbingVectorEnv

GAE_LAMBDA = 0.8


def make_model(
    envs: Sequence[ProbingVectorEnv], settings: Settings
) -> tuple[BaseAlgorithm, torch.nn.Module]:
    """A model that plays in all these envs at once, and the module that holds its weights.

    All are undiscounted. PPO, A2C and DQN keep SB3's defaults, with rollouts sized for many lanes.
    """
    torch.manual_seed(settings.seed)
    if settings.inputs == "plan":
        return ppo.make_model(envs[0], settings)
    kind, rollouts = ALGORITHMS[settings.algorithm], {"n_steps": settings.rollout}
    options_of: dict[str, dict[str, Any]] = {
        "ppo": {**rollouts, "batch_size": settings.batch},
        "dqn": {"buffer_size": 100_000, "gradient_steps": max(settings.lanes // 16, 1)},
        "a2c": {},
        "maskable_ppo": {
            **rollouts,
            "batch_size": settings.batch,
            "n_epochs": settings.epochs,
            "gae_lambda": GAE_LAMBDA,
        },
    }
    options = options_of[settings.algorithm]
    policy: Any = "MlpPolicy" if settings.inputs == "ladder" else "MultiInputPolicy"
    if settings.network == "element":
        policy = ElementPolicy
        options["policy_kwargs"] = {"width": settings.width, "layers": settings.layers}
        if settings.optimizer == "muon":
            options["policy_kwargs"]["optimizer_class"] = Muon
    parts = [NativeVecEnv(env) for env in envs]
    env = JoinedVecEnv(parts) if len(parts) > 1 else parts[0]
    model = kind(policy, env, gamma=1.0, seed=settings.seed, device="cpu", **options)
    return model, model.policy.network if settings.network == "element" else model.policy
