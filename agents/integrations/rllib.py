"""Lay observations out for RLlib's action masking. This module does not need Ray."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from probe_env.envs.observation import Observation


class RLlibMasking(gym.ObservationWrapper[Observation, Any, Any], gym.utils.RecordConstructorArgs):
    """A wrapper that lays observations out as RLlib's action masking expects.

    Args:
        env: A single env, with either observation.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        flat = spaces.flatten_space(env.observation_space)
        assert isinstance(flat, spaces.Box)
        self.observation_space = spaces.Dict(  # type: ignore[assignment]
            action_mask=spaces.Box(0.0, 1.0, (spaces.flatdim(env.action_space),)),
            observations=spaces.Box(flat.low.astype(np.float32), flat.high.astype(np.float32)),
        )

    def observation(self, observation: Any) -> Observation:
        """Convert one observation.

        Args:
            observation: The wrapped env's latest.

        Returns:
            A dict of two flat float32 arrays, "action_mask" of shape (n + 1,) and "observations".
        """
        flat = spaces.flatten(self.env.observation_space, observation)
        return {
            "action_mask": self.env.get_wrapper_attr("action_masks")().astype(np.float32),
            "observations": np.asarray(flat, np.float32),
        }
