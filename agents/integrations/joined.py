"""Join several SB3 envs into one, so that a model can learn several problems at once."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from probe_env.envs.views import joined


class JoinedVecEnv(VecEnv):
    """An SB3 env with the lanes of several others, which share one observation space."""

    def __init__(self, parts: Sequence[VecEnv]) -> None:
        self.parts, ends = parts, np.cumsum([part.num_envs for part in parts])
        self._cuts: list[int] = ends[:-1].tolist()
        super().__init__(int(ends[-1]), parts[0].observation_space, parts[0].action_space)

    def seed(self, seed: int | None = None) -> list[int | None]:
        firsts = [None if seed is None else seed + start for start in (0, *self._cuts)]
        return [x for part, first in zip(self.parts, firsts, strict=True) for x in part.seed(first)]

    def reset(self) -> VecEnvObs:
        return cast(VecEnvObs, joined([part.reset() for part in self.parts]))

    def step_async(self, actions: np.ndarray) -> None:
        for part, own in zip(self.parts, np.split(actions, self._cuts), strict=True):
            part.step_async(own)

    def step_wait(self) -> VecEnvStepReturn:
        *arrays, infos = zip(*(part.step_wait() for part in self.parts), strict=True)
        observations, rewards, ends = map(joined, arrays)
        return observations, rewards, ends, [info for some in infos for info in some]

    def close(self) -> None:
        for part in self.parts:
            part.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._of_all("get_attr", indices, attr_name)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for part, lanes in self._shares(indices):
            part.set_attr(attr_name, value, lanes)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        return self._of_all("env_method", indices, method_name, *args, **kwargs)

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return self._of_all("env_is_wrapped", indices, wrapper_class)

    def _of_all(self, method: str, indices: VecEnvIndices, *args: Any, **kwargs: Any) -> list[Any]:
        return [
            answer
            for part, lanes in self._shares(indices)
            for answer in getattr(part, method)(*args, indices=lanes, **kwargs)
        ]

    def _shares(self, indices: VecEnvIndices) -> list[tuple[VecEnv, list[int] | None]]:
        """Pair each part that holds some of these lanes with their indices within it."""
        if indices is None:
            return [(part, None) for part in self.parts]
        lanes = [(part, lane) for part in self.parts for lane in range(part.num_envs)]
        return [(lanes[index][0], [lanes[index][1]]) for index in np.ravel(np.array(indices, int))]


class MixedVecEnv(JoinedVecEnv):
    """Joins envs of any sizes, for a learner that reads each one's `states()` and never steps."""

    def reset(self) -> VecEnvObs:
        """Reset all parts, and return the first one's observations."""
        first, *_ = (part.reset() for part in self.parts)
        return first
