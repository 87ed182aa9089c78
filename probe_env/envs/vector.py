"""The native vector env: all lanes step in one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from probe_env.compiled.numeric import Flags, Floats
from probe_env.envs.dynamics import ENDED, IDLE, INVALID, OBJECTIVE, RESTART, REWARD, SPEND, accept
from probe_env.envs.observation import Observation
from probe_env.envs.simulation import Setup, Simulation
from probe_env.errors import InstanceError, unknown, whole_number
from probe_env.instance import Instance
from probe_env.rendering.viewer import METADATA, Viewer
from probe_env.variants import GENERIC


class ProbingVectorEnv(VectorEnv[Observation, NDArray[Any], NDArray[Any]]):
    """Gives what `SyncVectorEnv` over single envs gives, for the same seed and actions.

    It takes the options of `ProbingEnv`, and `SyncVectorEnv`'s `autoreset_mode` and `copy`. With
    `copy=False`, each step overwrites the arrays of the observation before it.
    """

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        variant: str = GENERIC,
        *,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        copy: bool = True,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise unknown("autoreset_mode", autoreset_mode, modes) from None
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.copy = copy
        self._viewer = Viewer(render_mode)
        self.render_mode = render_mode
        self.simulation = Simulation(variant, self.num_envs, options)
        self.single_observation_space = self.simulation.observation_space
        self.single_action_space = self.simulation.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._started = False
        self._everywhere = np.ones(self.num_envs, np.bool_)

    @property
    def augmentation(self) -> float:
        return self.simulation.augmentation

    @property
    def setup(self) -> Setup:
        return self.simulation.setup

    @property
    def instances(self) -> tuple[Instance, ...]:
        """Each lane's current instance."""
        self._require_reset()
        return tuple(map(self.simulation.instance, range(self.num_envs)))

    @property
    def spends(self) -> Floats:
        """What each lane's episode has spent so far."""
        spends: Floats = self.simulation.world.report[SPEND].copy()
        return spends

    def instance_at(self, lane: int) -> Instance:
        """One lane's current instance."""
        return self.simulation.instance(self._checked_lane(lane))

    def seen_at(self, lane: int) -> dict[int, float]:
        """The values that one lane has revealed, in order and in the instance's own units."""
        return self.simulation.seen(self._checked_lane(lane))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        options = dict(options or {})
        chosen = self._chosen_lanes(options.pop("reset_mask", self._everywhere))
        outcomes = self.simulation.replayed_outcomes(options)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(int(seed), int(seed) + self.num_envs)
        if seed is not None:
            if len(seed) != self.num_envs:
                raise InstanceError(f"got {len(seed)} seeds for {self.num_envs} lanes")
            for lane, lane_seed in enumerate(seed):
                if lane_seed is not None and chosen[lane]:
                    self.simulation.seed(lane, lane_seed)
        self._restart(chosen)
        if outcomes is not None:
            self.simulation.replay(outcomes)
        self._started = True
        return self._observe(), self._info(chosen)

    def step(self, actions: Any) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        rewards, ended = self.act(actions)
        final: dict[str, Any] = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and ended.any():
            final = {
                "final_obs": np.full(self.num_envs, None, object),
                "_final_obs": ended.copy(),
                "final_info": self._info(ended),
                "_final_info": ended.copy(),
            }
            for lane, last in zip(np.flatnonzero(ended), self.observations_of(ended), strict=True):
                final["final_obs"][lane] = last
            self._restart(ended)
        info = self._info(self._everywhere)
        info.update(final)
        return self._observe(), rewards, ended, np.zeros(self.num_envs, np.bool_), info

    def act(self, actions: Any) -> tuple[Floats, Flags]:
        """The first half of `step`: check the actions, play them, and return rewards and ends."""
        self._require_reset()
        simulation, world = self.simulation, self.simulation.world
        actions = np.asarray(actions)
        if actions.shape != (self.num_envs,) or actions.dtype.kind not in "iu":
            raise InstanceError(f"actions must be {self.num_envs} integers, not {actions!r:.80}")
        actions = actions.astype(np.int64, order="C")
        if not accept(actions, simulation.n, world.report, world.actions):
            raise InstanceError(f"an action is outside {self.single_action_space}")
        if self.autoreset_mode == AutoresetMode.DISABLED and world.report[ENDED].any():
            lane = world.report[ENDED].argmax()
            raise ResetNeeded(f"lane {lane} has ended: reset it with a reset_mask")
        if simulation.raises:
            for lane in np.flatnonzero(world.actions != RESTART):
                simulation.require_legal(int(lane), actions[lane])
        simulation.advance()
        return world.report[REWARD].copy(), world.report[ENDED] > 0

    def restart(self, lanes: Flags) -> Observation:
        """The second half of a same-step `step`: restart these lanes, and observe all."""
        self._restart(lanes)
        return self._observe()

    def observations_of(self, lanes: Flags) -> list[Observation]:
        """Copies of the chosen lanes' observations, each as a single env gives it."""
        arrays, chosen = self.simulation.observed, np.flatnonzero(lanes)
        if self.simulation.is_ladder:
            return list(arrays.take(chosen, 0))
        # Filling copies of one dict, key by key, is twice as fast as building each from pairs.
        blank = dict.fromkeys(arrays)
        observations: list[Any] = [blank.copy() for _ in range(len(chosen))]
        for key, array in arrays.items():
            for observation, row in zip(observations, array.take(chosen, 0), strict=False):
                observation[key] = row
        return observations

    def report(self) -> dict[str, NDArray[Any]]:
        """What `info` says of every lane now, as fresh arrays."""
        world = self.simulation.world
        info = {
            "objective": world.report[OBJECTIVE].copy(),
            "spend": world.report[SPEND].copy(),
            "action_mask": self.simulation.masks.copy(),
            "invalid_action": world.report[INVALID] > 0,
        }
        if self.simulation.is_weighted:
            info["weight"] = self.simulation.weights.copy()
        return info

    def action_masks(self) -> Flags:
        return self.simulation.masks.astype(np.bool_)

    def render(self) -> tuple[Any, ...]:
        """One frame per lane. In a window, only the first lane is shown."""
        self._require_reset()
        lanes = range(1 if self.render_mode == "human" else self.num_envs)
        return tuple(self._viewer.render(self.simulation.history(lane)) for lane in lanes)

    def close_extras(self, **kwargs: Any) -> None:
        self._viewer.close()

    def _require_reset(self) -> None:
        if not self._started:
            raise ResetNeeded("no episode is running: call reset() first")

    def _checked_lane(self, lane: int) -> int:
        self._require_reset()
        if whole_number("lane", lane, 0) >= self.num_envs:
            raise InstanceError(f"there is no lane {lane} among {self.num_envs}")
        return int(lane)

    def _chosen_lanes(self, mask: Any) -> Flags:
        chosen = np.asarray(mask)
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_ or not chosen.any():
            raise InstanceError(f"reset_mask must be {self.num_envs} booleans, not all false")
        if not chosen.all():
            self._require_reset()
        return chosen

    def _restart(self, lanes: Flags) -> None:
        self.simulation.world.actions[:] = np.where(lanes, RESTART, IDLE)
        self.simulation.advance()

    def _observe(self) -> Observation:
        if self.render_mode == "human":
            self.render()
        arrays = self.simulation.observed
        if self.simulation.is_ladder:
            return arrays.copy() if self.copy else arrays
        return {key: array.copy() for key, array in arrays.items()} if self.copy else dict(arrays)

    def _info(self, lanes: Flags) -> dict[str, Any]:
        info = self.report()
        if lanes is not self._everywhere:
            for array in info.values():
                array[~lanes] = 0
        return info | {f"_{key}": lanes.copy() for key in info}
