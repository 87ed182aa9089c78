"""The native vector env: all lanes step in one compiled call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from probe_env.compiled.numeric import Flags, Floats
from probe_env.envs.attributes import FIXED, refuse_to_set, with_fixed_options
from probe_env.envs.dynamics import accept
from probe_env.envs.lane import Lane
from probe_env.envs.observation import Observation
from probe_env.envs.options import Setup
from probe_env.envs.seeding import lane_seeds, seed_of
from probe_env.envs.simulation import Simulation
from probe_env.envs.starts import as_options, asked_start
from probe_env.envs.states import States
from probe_env.envs.views import EnvView, each
from probe_env.envs.world import ENDED, IDLE, INVALID, OBJECTIVE, RESTART, REWARD, SPEND, TRUNCATED
from probe_env.errors import InstanceError, unknown, whole_number
from probe_env.instance import Instance
from probe_env.rendering.viewer import METADATA
from probe_env.variants import GENERIC

MOST_THREADS = 1024
NO_LIMIT = -1  # as `gym.make` takes it for `max_episode_steps`
MASK_KEYS = {
    key: f"_{key}" for key in ("objective", "spend", "action_mask", "invalid_action", "weight")
}


@with_fixed_options
class ProbingVectorEnv(VectorEnv[Observation, NDArray[Any], NDArray[Any]]):
    """Steps many episodes in one compiled call, with the results of a `SyncVectorEnv`.

    Every array has a leading axis of `num_envs` lanes. `envs` holds each lane as a single env.

    Args:
        variant: The id without its version, which `gym.make_vec` fills in.
        num_envs: How many lanes.
        autoreset_mode: "NextStep", "SameStep" or "Disabled", as in Gymnasium.
        copy: If False, each step overwrites the arrays of the observation before it.
        threads: How many share the lanes. They change no result.
        max_episode_steps: Truncates episodes, as `TimeLimit` does.
        render_mode: "ansi", "rgb_array" or "human".
        options: Those of `ProbingEnv`.
    """

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}
    observation_mode = "same"

    def __init__(
        self,
        variant: str = GENERIC,
        *,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        copy: bool = True,
        threads: int = 1,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        try:
            autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise unknown("autoreset_mode", autoreset_mode, modes) from None
        num_envs = whole_number("num_envs", num_envs, 1)
        if not isinstance(copy, int | np.bool_):
            raise InstanceError(f"copy must be True or False, not {copy!r:.80}")
        threads = whole_number("threads", threads, 1, MOST_THREADS)
        limit = None
        if not (max_episode_steps is None or np.array_equal(max_episode_steps, NO_LIMIT)):
            limit = whole_number("max_episode_steps", max_episode_steps, 1)
        simulation = Simulation(variant, num_envs, options, threads, limit)
        self._attach(simulation, variant, options, render_mode, autoreset_mode, copy)

    def _attach(
        self,
        simulation: Simulation,
        variant: str,
        options: Mapping[str, Any],
        render_mode: str | None,
        autoreset_mode: AutoresetMode = AutoresetMode.NEXT_STEP,
        copy: bool = True,
    ) -> None:
        self.simulation, self.num_envs = simulation, len(simulation.world.actions)
        self.variant, self.options, self.render_mode = variant, options, render_mode
        self.metadata = {**METADATA, "autoreset_mode": autoreset_mode}
        self._autoreset_mode, self.copy = autoreset_mode, copy
        self.envs = [
            Lane(self.simulation, lane, variant, options, render_mode)
            for lane in range(self.num_envs)
        ]
        self.single_observation_space = self.simulation.observation_space
        self.single_action_space = self.simulation.action_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._started = False
        self._spec: EnvSpec | None = None
        self._everywhere = np.ones(self.num_envs, np.bool_)

    @cached_property
    def observation_space(self) -> Space[Any]:  # type: ignore[override]
        """The observation space of all lanes. It is made on request, which keeps forks quick."""
        return batch_space(self.single_observation_space, self.num_envs)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self._autoreset_mode

    @property
    def lock(self) -> Any:
        """The lock that keeps other threads out. Hold it between `act` and `restart`."""
        return self.simulation.turns.lock

    @property
    def threads(self) -> int:
        return self.simulation.threads

    @property
    def max_episode_steps(self) -> int | None:
        return self.simulation.max_steps

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        kwargs = {"variant": self.variant, **self.options}
        if self.render_mode is not None:
            kwargs["render_mode"] = self.render_mode
        single = spec and replace(spec, kwargs=kwargs, max_episode_steps=self.max_episode_steps)
        for env in self.envs:
            env.spec = single

    @property
    def np_random(self) -> np.random.Generator:
        """A generator for wrappers. Draws change no episode, but assigning one seeds the lanes."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        for seed, env in enumerate(self.envs, seed_of(generator)):
            env.reseed(seed)
        self._np_random, self._np_random_seed = generator, -1

    @property
    def augmentation(self) -> float:
        return self.simulation.augmentation

    @property
    def setup(self) -> Setup:
        return self.simulation.setup

    @property
    def view(self) -> EnvView:
        return self.simulation.view

    @property
    def instances(self) -> tuple[Instance, ...]:
        """Each lane's current instance."""
        return tuple(env.instance for env in self.envs)

    @property
    def spends(self) -> Floats:
        """Shape (lanes,): what each lane's episode has spent so far, in budgets."""
        spends: Floats = self.simulation.world.report[SPEND].copy()
        return spends

    def instance_at(self, lane: int) -> Instance:
        """Return the instance of one lane's current episode.

        Args:
            lane: Its index.

        Returns:
            The instance.
        """
        return self._lane(lane).instance

    def seen_at(self, lane: int) -> dict[int, float]:
        """Return the values that one lane's probes have shown.

        Args:
            lane: Its index.

        Returns:
            The loss of each element that it has probed, by index and in order.
        """
        return self._lane(lane).seen

    def states(self) -> States:
        """Return each lane's present state, to plan from with the known distributions.

        Raises:
            InstanceError: On replayed occasions, or with an objective or constraint of your own.
        """
        self._require_reset()
        return self.simulation.states(np.arange(self.num_envs))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in every lane, or in some.

        Args:
            seed: Lane i gets `seed + i`, or its own entry of a list.
            options: "reset_mask", of shape (lanes,), chooses the lanes. "outcomes", of shape (n,)
                or (lanes, n), sets their hidden values. "seen" gives each of them the same probes.

        Returns:
            The observations and the info, which is a dict of arrays.
        """
        options = as_options(options)
        chosen = self._checked(options.pop("reset_mask", self._everywhere), "reset_mask")
        if not chosen.any():
            raise InstanceError("reset_mask must choose a lane, but is all false")
        if not (self._started or all(self.envs[i].is_reset for i in np.flatnonzero(~chosen))):
            raise ResetNeeded("the lanes outside reset_mask have no episode: call reset() first")
        start = asked_start(options, self.num_envs, self.simulation.n)
        lanes = np.flatnonzero(chosen).tolist()
        with self.lock:
            self._seed(seed, lanes)
            for lane in lanes:  # until the start, which may be refused, is in place
                self.envs[lane].is_reset = self._started = False
            self._restart(chosen)
            if start is not None:
                self.simulation.start_from(start)
            for lane in lanes:
                self.envs[lane].is_reset = True
            self._started = True
            return self._shown(), self._info(chosen)

    def step(self, actions: Any) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        """Take one action in every lane.

        Args:
            actions: Integers from 0 to n, of shape (lanes,).

        Returns:
            The observations; the rewards, terminations and truncations, each of shape (lanes,);
            and the info.
        """
        with self.lock:
            rewards = self._act(actions)
            terminated, truncated = self.ends()
            final: dict[str, Any] = {}
            if self._autoreset_mode is AutoresetMode.SAME_STEP:
                final = self._final(terminated | truncated)
                self._restart(terminated | truncated)
            info = self._info(self._everywhere) | final
            return self._shown(), rewards, terminated, truncated, info

    def _final(self, ended: Flags) -> dict[str, Any]:
        """Return the last observation and info of the ended lanes, for a same-step reset."""
        final: dict[str, Any] = {}
        if ended.any():
            final = {
                "final_obs": np.full(self.num_envs, None, object),
                "_final_obs": ended.copy(),
                "final_info": self._info(ended),
                "_final_info": ended.copy(),
            }
            lasts = one_by_one(self.observations_of(ended))
            for lane, last in zip(np.flatnonzero(ended).tolist(), lasts, strict=True):
                final["final_obs"][lane] = last
        return final

    def act(self, actions: Any) -> tuple[Floats, Flags]:
        """Play the actions, with no restart. Return the rewards, and which lanes have ended."""
        with self.lock:
            return self._act(actions), np.logical_or(*self.ends())

    def ends(self) -> tuple[Flags, Flags]:
        """Return which lanes have terminated, and which have been truncated."""
        report = self.simulation.world.report
        return report[ENDED].astype(np.bool_), report[TRUNCATED].astype(np.bool_)

    def _act(self, actions: Any) -> Floats:
        """Check the actions, hand them to the simulation, and return the rewards."""
        if not self._started:
            self._require_reset()
        simulation, world = self.simulation, self.simulation.world
        actions = _as_array(actions)
        if actions.shape != (self.num_envs,) or actions.dtype.kind not in "iu":
            raise InstanceError(f"actions must be {self.num_envs} integers, not {actions!r:.80}")
        actions = actions.astype(np.int64, "C", copy=False)
        if not accept(actions, simulation.n, world.report, world.actions):
            raise InstanceError(f"an action is outside {self.single_action_space}")
        if self._autoreset_mode is AutoresetMode.DISABLED and RESTART in world.actions:
            lane = world.actions.argmin()
            raise ResetNeeded(f"lane {lane} has ended: reset it with a reset_mask")
        if simulation.raises:
            for lane in np.flatnonzero(world.actions != RESTART):
                simulation.require_legal(int(lane), actions[lane])
        simulation.advance()
        rewards: Floats = world.report[REWARD].copy()
        return rewards

    def restart(self, lanes: Flags) -> Observation:
        """Start a new episode in the chosen lanes, and return the observations of all lanes."""
        self._require_reset()
        with self.lock:
            self._restart(self._checked(lanes, "lanes"))
            return self._shown()

    def observations_of(self, lanes: Flags) -> Observation:
        """Copy the chosen lanes' observations, as a batch."""
        chosen = np.flatnonzero(self._checked(lanes, "lanes"))
        batch: Observation = each(lambda array: array.take(chosen, 0), self.simulation.observed)
        return batch

    def report(self) -> dict[str, NDArray[Any]]:
        """Return every lane's present `info`, as a dict of fresh arrays."""
        world = self.simulation.world
        info = {
            "objective": world.report[OBJECTIVE].copy(),
            "spend": world.report[SPEND].copy(),
            "action_mask": self.simulation.masks.copy(),
            "invalid_action": world.report[INVALID].astype(np.bool_),
        }
        if self.simulation.is_weighted:
            info["weight"] = self.simulation.weights.copy()
        return info

    def action_masks(self) -> Flags:
        """Return whether each action is legal, in the shape (lanes, n + 1)."""
        masks = self.simulation.masks.astype(np.bool_)
        masks[:, -1] = True  # also before the first reset
        return masks

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return each lane's attribute `name`, called with the arguments if it is a method."""
        found = (getattr(env, name) for env in self.envs)
        return tuple(one(*args, **kwargs) if callable(one) else one for one in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute in every lane: to one value, or to each one's own from a list."""
        if name in FIXED:
            refuse_to_set(name)
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InstanceError(f"got {len(values)} values for {self.num_envs} lanes")
        for env, value in zip(self.envs, values, strict=True):
            setattr(env, name, value)
        if name == "render_mode":
            self.render_mode = values[0]

    def render(self) -> tuple[Any, ...]:
        """Draw one frame per lane. In a window, only the first lane is shown."""
        shown = self.envs[:1] if self.render_mode == "human" else self.envs
        return tuple(env.render() for env in shown)

    def close_extras(self, **kwargs: Any) -> None:
        for env in getattr(self, "envs", ()):  # Gymnasium 1.2 also closes a half-built env
            env.close()

    def _require_reset(self) -> None:
        self._started = self._started or all(env.is_reset for env in self.envs)
        if not self._started:
            raise ResetNeeded("no episode is running: call reset() first")

    def _seed(self, seed: Any, lanes: list[int]) -> None:
        seeds = lane_seeds(seed, self.num_envs)
        for lane in lanes:
            if (lane_seed := seeds[lane]) is not None:
                self.envs[lane].reseed(lane_seed)
            elif not self.envs[lane].is_seeded:
                self.envs[lane].reseed(cast(int, self.np_random_seed) + lane)
        if seed is not None and np.ndim(seed) == 0:
            super().reset(seed=seeds[0])
        elif seed is not None and any(one is not None for one in seeds):
            self._np_random, self._np_random_seed = self.np_random, -1  # no one seed replays these

    def _lane(self, lane: int) -> Lane:
        return self.envs[whole_number("lane", lane, 0, self.num_envs - 1)]

    def _checked(self, mask: Any, name: str) -> Flags:
        chosen: Flags = _as_array(mask)
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise InstanceError(f"{name} must be {self.num_envs} booleans, not {mask!r:.80}")
        return chosen

    def _restart(self, lanes: Flags) -> None:
        self.simulation.world.actions[:] = np.where(lanes, RESTART, IDLE)
        self.simulation.advance()

    def _shown(self) -> Observation:
        if self.render_mode == "human":
            self.render()
        live = self.simulation.observed
        observation: Observation = each(np.ndarray.copy if self.copy else np.asarray, live)
        return observation

    def _info(self, lanes: Flags) -> dict[str, Any]:
        info: dict[str, Any] = self.report()
        if lanes is not self._everywhere:
            for array in info.values():
                array[~lanes] = 0
        for key in tuple(info):
            info[MASK_KEYS[key]] = lanes.copy()
        return info


def _as_array(given: Any) -> NDArray[Any]:
    try:
        return np.asarray(given)
    except ValueError:  # ragged
        return np.array(given, object)


def one_by_one(batch: Observation) -> list[Any]:
    """Split a batch of observations into a list of single ones."""
    if not isinstance(batch, dict):
        return list(batch)
    return [dict(zip(batch, row, strict=False)) for row in zip(*batch.values(), strict=False)]
