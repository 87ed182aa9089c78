"""Record episodes as SB3's `Monitor` does, but for all lanes of a vector env at once."""

import time
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor

from probe_env.compiled.sharing import OwnsArrays

EPISODE = np.dtype([("lane", np.int32), ("l", np.int32), ("r", np.float64), ("t", np.float64)])


class Episodes(OwnsArrays):
    """The return and length of each lane's running episode, and a log of the finished ones."""

    def __init__(self, lanes: int) -> None:
        self.start = time.time()
        self.returns, self.lengths = np.zeros(lanes), np.zeros(lanes, np.int64)
        self.earlier_steps = np.zeros(lanes, np.int64)
        self._log = bytearray()

    def add(self, lanes: int | slice, rewards: Any) -> None:
        self.returns[lanes] += rewards
        self.lengths[lanes] += 1

    def drop(self, lanes: Any) -> None:
        """Abandon these lanes' running episodes, without logging them."""
        self.earlier_steps[lanes] += self.lengths[lanes]
        self.returns[lanes] = self.lengths[lanes] = 0

    def finish(self, lanes: NDArray[np.intp]) -> list[dict[str, Any]]:
        """Log these lanes' episodes, and return each one's `info["episode"]`."""
        now, rows = time.time() - self.start, np.empty(len(lanes), EPISODE)
        rows["lane"], rows["t"] = lanes, now
        rows["r"], rows["l"] = self.returns[lanes], self.lengths[lanes]
        self._log += rows.tobytes()
        self.drop(lanes)
        pairs = zip(rows["r"].round(6).tolist(), rows["l"].tolist(), strict=True)
        now = round(now, 6)
        return [{"r": total, "l": length, "t": now} for total, length in pairs]

    def logged(self, lane: int, field: str) -> list[Any]:
        rows = np.frombuffer(self._log, EPISODE)
        return list(rows[field][rows["lane"] == lane].tolist())


class LaneMonitor(Monitor[Any, Any]):
    """SB3's `Monitor` for one lane, backed by the shared `Episodes`. It writes no file."""

    results_writer, allow_early_resets = None, True
    info_keywords = reset_keywords = ()

    def __init__(self, env: gym.Env[Any, Any], lane: int, episodes: Episodes) -> None:
        gym.Wrapper.__init__(self, env)
        self._lane, self._episodes, self.t_start = lane, episodes, episodes.start

    def reset(self, **kwargs: Any) -> tuple[Any, dict[str, Any]]:
        self._episodes.drop(self._lane)
        return self.env.reset(**kwargs)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, ended, truncated, info = self.env.step(action)
        self._episodes.add(self._lane, reward)
        if ended or truncated:
            (info["episode"],) = self._episodes.finish(np.array([self._lane]))
        return observation, reward, ended, truncated, info

    def get_total_steps(self) -> int:
        return int(self._episodes.earlier_steps[self._lane] + self._episodes.lengths[self._lane])

    def get_episode_rewards(self) -> list[float]:
        return self._episodes.logged(self._lane, "r")

    def get_episode_lengths(self) -> list[int]:
        return self._episodes.logged(self._lane, "l")

    def get_episode_times(self) -> list[float]:
        return self._episodes.logged(self._lane, "t")

    total_steps: Any = property(get_total_steps)
    episode_returns: Any = property(get_episode_rewards)
    episode_lengths: Any = property(get_episode_lengths)
    episode_times: Any = property(get_episode_times)
