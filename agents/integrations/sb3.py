"""The native vector env behind Stable-Baselines3's `VecEnv` interface."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from agents.task import Task
from probe_env.envs.vector import ProbingVectorEnv


def make_vec_env(problem: Any, n_envs: int = 1, seed: int | None = None, **options: Any) -> VecEnv:
    """An SB3 `VecEnv` whose lanes all step in one compiled call."""
    env = NativeVecEnv(Task.of(problem, **options).vector_env(n_envs))
    if seed is not None:
        env.seed(seed)
    return env


class NativeVecEnv(VecEnv):
    """Wraps a vector env that resets in the same step. The lanes share their attributes."""

    def __init__(self, env: ProbingVectorEnv) -> None:
        self.env, self.simulation = env, env.simulation
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, np.int64)
        self._start = time.time()

    def reset(self) -> VecEnvObs:
        options = self._options[0]
        if any(self._options):
            given = [self.simulation.replayed_outcomes(one) for one in self._options]
            options = {"outcomes": given}
        observation, info = self.env.reset(seed=self._seeds, options=options)
        self.reset_infos = _per_lane(info)
        self._returns[:] = self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rewards, ended = self.env.act(self._actions)
        infos = _per_lane(self.env.report())
        self._returns += rewards
        self._lengths += 1
        lanes, now = np.flatnonzero(ended), round(time.time() - self._start, 6)
        for lane, last, total, length in zip(
            lanes.tolist(),
            self.env.observations_of(ended),
            self._returns[lanes].round(6).tolist(),
            self._lengths[lanes].tolist(),
            strict=True,
        ):
            info = infos[lane]
            info["episode"] = {"r": total, "l": length, "t": now}
            info["terminal_observation"] = last
        self._returns[lanes] = self._lengths[lanes] = 0
        return self.env.restart(ended), rewards.astype(np.float32), ended, infos

    def action_masks(self) -> np.ndarray:
        return self.env.action_masks()

    def has_attr(self, attr_name: str) -> bool:
        return hasattr(self.env, attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "instance":
            return [self.simulation.instance(lane) for lane in self._get_indices(indices)]
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self.env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise AttributeError(f"lanes have the method 'action_masks', but no {method_name!r}")
        masks = self.action_masks()
        return list(masks if indices is None else masks[list(self._get_indices(indices))])

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.env.render())

    def close(self) -> None:
        self.env.close()


def _per_lane(info: dict[str, Any]) -> list[dict[str, Any]]:
    numbers = [info[key].tolist() for key in ("objective", "spend", "invalid_action")]
    infos = [
        {
            "objective": objective,
            "spend": spend,
            "action_mask": mask,
            "invalid_action": invalid,
            "TimeLimit.truncated": False,
        }
        for objective, spend, invalid, mask in zip(*numbers, info["action_mask"], strict=False)
    ]
    if "weight" in info:
        for one, weight in zip(infos, info["weight"].tolist(), strict=True):
            one["weight"] = weight
    return infos
