"""The native vector env behind Stable-Baselines3's `VecEnv` interface."""

import warnings
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from agents.integrations.episodes import Episodes, LaneMonitor
from agents.support.seeds import warn_of_suite
from agents.task import Task, env_within
from probe_env import States
from probe_env.compiled.sharing import OwnsArrays
from probe_env.envs.attributes import FIXED, refuse_to_set
from probe_env.envs.seeding import lane_seeds
from probe_env.envs.vector import ProbingVectorEnv, one_by_one
from probe_env.errors import InstanceError, whole_number

VECTOR_OPTIONS = ("render_mode", "threads", "max_episode_steps")


def make_vec_env(
    problem: Any, n_envs: int | None = None, seed: int | None = None, **options: Any
) -> VecEnv:
    """Make an SB3 `VecEnv` whose lanes all step in one compiled call.

    Args:
        problem: An env id, a file, a folder, an instance, a list of instances, or an env. A native
            vector env is used as it is, unless `n_envs` or an option asks for another.
        n_envs: How many lanes; by default 1, or as many as the given env has.
        seed: The first lane's seed at the next reset.
        options: The env's options, and those for loading a file.

    Returns:
        What SB3's `DummyVecEnv` over single envs in `Monitor`s would be, with `action_masks()`.
    """
    given = env_within(problem)
    lanes = getattr(problem, "num_envs", 1) if given else 1
    lanes = lanes if n_envs is None else whole_number("n_envs", n_envs, 1)
    if isinstance(given, ProbingVectorEnv) and given.num_envs == lanes and not options:
        envs = NativeVecEnv(given)
        if seed is None:
            return envs
    else:
        own: dict[str, Any] = {
            "render_mode": (given and given.render_mode) or "rgb_array",  # as SB3 has it
            "max_episode_steps": getattr(given, "max_episode_steps", None),
        }
        own |= {option: options.pop(option) for option in VECTOR_OPTIONS if option in options}
        problem = given.envs[0] if isinstance(given, ProbingVectorEnv) else problem
        envs = NativeVecEnv(Task.of(problem, **options).vector_env(lanes, **own))
    envs.seed(seed)
    return envs


class NativeVecEnv(OwnsArrays, VecEnv):
    """Adapts our vector env to SB3, where it acts as a `DummyVecEnv` of monitored single envs."""

    def __init__(self, env: ProbingVectorEnv) -> None:
        self.env = env
        self._episodes = Episodes(env.num_envs)
        self.envs = [LaneMonitor(one, lane, self._episodes) for lane, one in enumerate(env.envs)]
        self._masks_are_own = True
        self._actions: Any = None
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = self.envs[0].metadata

    @property
    def reset_infos(self) -> list[dict[str, Any]]:
        """The info of each lane's last reset. SB3 never reads it, so it is built on request."""
        for lane in np.flatnonzero(self._restarted).tolist():
            self._reset_infos[lane] = {
                key: array[lane].copy() if array.ndim > 1 else array[lane].item()
                for key, array in self._at_restart.items()
            }
        self._restarted[:] = False
        return self._reset_infos

    @reset_infos.setter
    def reset_infos(self, infos: list[dict[str, Any]]) -> None:
        self._reset_infos, self._at_restart = infos, self.env.report()
        self._restarted = np.zeros(self.num_envs, np.bool_)

    def seed(self, seed: int | None = None) -> Any:
        seeds = super().seed(None if seed is None else whole_number("seed", seed, 0))
        warn_of_suite(seed for seed in seeds if seed is not None)
        return seeds

    def reset(self) -> VecEnvObs:
        seeds, options = lane_seeds(self._seeds, self.num_envs), self._options
        if not isinstance(options, list | tuple) or len(options) != self.num_envs:
            raise InstanceError(f"set_options takes a dict, or a list of {self.num_envs}")
        everywhere = np.ones(self.num_envs, np.bool_)
        if all(one is None or (isinstance(one, dict) and not one) for one in options):
            self.env.reset(seed=seeds)
        else:
            for env, seed, one in zip(self.env.envs, seeds, options, strict=True):
                env.reset(seed=seed, options=one)
        self._episodes.drop(everywhere)
        self._note_restarts(np.flatnonzero(everywhere))
        self._reset_seeds()
        self._reset_options()
        return self.env.observations_of(everywhere)

    def step(self, actions: np.ndarray) -> VecEnvStepReturn:
        with self.env.lock:
            return super().step(actions)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rewards, ended = self.env.act(self._actions)
        infos, lanes = self._infos(), np.flatnonzero(ended)
        self._episodes.add(slice(None), rewards)
        if len(lanes):
            lasts = one_by_one(self.env.observations_of(ended))
            episodes = self._episodes.finish(lanes)
            for lane, episode, last in zip(lanes.tolist(), episodes, lasts, strict=False):
                info = infos[lane]
                info["episode"], info["terminal_observation"] = episode, last
        observation = self.env.restart(ended)
        if len(lanes):
            self._note_restarts(lanes)
        if not self.env.copy:  # SB3 holds each observation until after the next step
            observation = deepcopy(observation)
        return observation, rewards.astype(np.float32), ended, infos

    def _infos(self) -> list[dict[str, Any]]:
        report, (terminated, truncated) = self.env.report(), self.env.ends()
        columns = [report[key].tolist() for key in ("objective", "spend", "invalid_action")]
        lanes = zip(
            *columns, report["action_mask"], (truncated & ~terminated).tolist(), strict=False
        )
        infos = [
            {
                "objective": objective,
                "spend": spend,
                "action_mask": mask,
                "invalid_action": is_invalid,
                "TimeLimit.truncated": is_cut_short,
            }
            for objective, spend, is_invalid, mask, is_cut_short in lanes
        ]
        if "weight" in report:
            for info, weight in zip(infos, report["weight"].tolist(), strict=False):
                info["weight"] = weight
        return infos

    def _note_restarts(self, lanes: np.ndarray) -> None:
        self._restarted[lanes] = True
        for key, array in self.env.report().items():
            self._at_restart[key][lanes] = array.take(lanes, 0)

    def action_masks(self) -> np.ndarray:
        return self.env.action_masks()

    def states(self) -> States:
        return self.env.states()

    def has_attr(self, attr_name: str) -> bool:
        try:
            return super().has_attr(attr_name)
        except ResetNeeded:
            return True

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [env.get_wrapper_attr(attr_name) for env in self._lanes(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in FIXED:
            refuse_to_set(attr_name)
        for env in self._lanes(indices):
            setattr(env, attr_name, value)
        self._masks_are_own &= attr_name != "action_masks"

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks" and self._masks_are_own and not (args or kwargs):
            masks = self.action_masks()
            return list(masks if indices is None else masks[self._indices(indices)])
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [isinstance(env, wrapper_class) for env in self._lanes(indices)]

    def get_images(self) -> list[np.ndarray | None]:
        if self.render_mode != "rgb_array":
            warnings.warn(f"render_mode={self.render_mode!r} gives no images", stacklevel=2)
            return [None] * self.num_envs
        return list(self.env.render())

    def render(self, mode: str | None = None) -> np.ndarray | None:
        if self.render_mode == "human" and mode in (None, "human"):
            self.env.render()  # one window, for the first lane
            return None
        return super().render(mode)

    def close(self) -> None:
        self.env.close()

    def _lanes(self, indices: VecEnvIndices) -> list[LaneMonitor]:
        return self.envs if indices is None else [self.envs[i] for i in self._indices(indices)]

    def _indices(self, indices: Any) -> list[int]:
        lanes = range(self.num_envs)
        return [lanes[index] for index in (indices if np.iterable(indices) else [indices])]
