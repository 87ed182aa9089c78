"""The env behind every id."""

import operator
from collections.abc import Mapping
from typing import Any, SupportsIndex

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.error import ResetNeeded

from probe_env.compiled.numeric import Flags
from probe_env.envs.attributes import with_fixed_options
from probe_env.envs.observation import Observation
from probe_env.envs.options import Setup
from probe_env.envs.seeding import fresh_seed, seed_of
from probe_env.envs.simulation import Simulation
from probe_env.envs.starts import as_options, asked_start
from probe_env.envs.states import States
from probe_env.envs.world import ENDED, INVALID, OBJECTIVE, RESTART, REWARD, SPEND, TRUNCATED
from probe_env.errors import InstanceError, whole_number
from probe_env.instance import Instance
from probe_env.rendering.viewer import METADATA, Viewer, checked_mode
from probe_env.variants import GENERIC, VECTOR_ENV

Step = tuple[Observation, float, bool, bool, dict[str, Any]]


@with_fixed_options
class ProbingEnv(gym.Env[Observation, SupportsIndex]):
    """Probe elements with hidden values, within a constraint, to make the objective f low.

    ## Actions
    `Discrete(n + 1)`. Action e probes element e; action n stops and is always legal.

    ## Observation
    A flat `Dict` of bounded arrays, with values divided by m and costs by the budget:
    `probed`, `outcomes`, `remaining`, `action_mask`, `slots`, `to_beat`, `costs`, `support`,
    `probs`, and further keys for thresholds and matroids. With `observation="ladder"`, one `Box`
    of shape (n, 45), whose columns `probe_env.LADDER_COLUMNS` names.

    ## Rewards
    `"dense"`: the drop in f, divided by f(∅). `"sparse"`: -f / f(∅) at the end. `"expected"`:
    the dense reward's mean given the state and the action. `"scaled"`: on the instance's own
    scale, with little luck in it. Each is lowered by `price` times the rise in spend. A `fee`
    counts in f.

    ## Episode end
    Termination on stop, on a masked action, or when no probe is legal. It never truncates.

    ## Info
    `objective`, `spend`, `action_mask` and `invalid_action`; with tilted draws, `weight`.

    Args:
        variant: The id without its version, which `gym.make` fills in.
        render_mode: "ansi", "rgb_array" or "human".
        options: `preset`, `observation`, `reward`, `draws`, `on_invalid`, `augmentation`,
            `fee`, `price`, `replay` and `contraction`; and either `instance`, or `instances` (with
            `padding`), or the family's `n`, `k`, `budget`, `max_value`, `family`, `matroid`,
            `threshold`, `target` and `track`. [Envs](envs.md) explains each.
    """

    metadata = METADATA

    def __init__(
        self, variant: str = GENERIC, *, render_mode: str | None = None, **options: Any
    ) -> None:
        self._attach(Simulation(variant, 1, options), variant, options, render_mode)

    def _attach(
        self,
        simulation: Simulation,
        variant: str,
        options: Mapping[str, Any],
        render_mode: str | None,
        lane: int = 0,
    ) -> None:
        self.simulation, self._lane = simulation, lane
        self.variant, self.options = variant, options
        self._viewer, self.render_mode = Viewer(), checked_mode(render_mode)
        self.observation_space = simulation.observation_space
        self.action_space = simulation.action_space
        self.is_reset = False

    @property
    def instance(self) -> Instance:
        """The current episode's instance."""
        if not self.is_reset and not self.simulation.source.is_fixed:
            raise ResetNeeded("this env draws its instance at reset: call reset() first")
        return self.simulation.instance(self._lane)

    @property
    def augmentation(self) -> float:
        """How many budgets may be spent."""
        return self.simulation.augmentation

    @property
    def setup(self) -> Setup:
        return self.simulation.setup

    @property
    def seen(self) -> dict[int, float]:
        """The value of each element that has been probed, by index and in order, as a loss."""
        return self.simulation.seen(self._lane)

    @property
    def np_random_seed(self) -> int:
        """The seed that replays the episodes since the last seeding; -1 if that is unknown."""
        if self._np_random_seed is None:
            self.reseed(fresh_seed())
        assert self._np_random_seed is not None
        return self._np_random_seed

    @property
    def np_random(self) -> np.random.Generator:
        """A generator for wrappers. Draws change no episode, but assigning one seeds them."""
        if self._np_random is None:
            self._np_random = np.random.default_rng(self.np_random_seed)
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.reseed(seed_of(generator))
        self._np_random, self._np_random_seed = generator, -1

    @property
    def is_seeded(self) -> bool:
        return self._np_random_seed is not None

    def reseed(self, seed: int) -> None:
        """Seed the episodes from the next one on."""
        seed = whole_number("seed", seed, 0)
        self.simulation.seed(self._lane, seed)
        self._np_random, self._np_random_seed = None, seed

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode, with its instance and hidden values.

        Args:
            seed: Fixes this episode and the later ones.
            options: `{"outcomes": values}` sets the n hidden values, in the place of draws.
                `{"seen": {element: value}}` starts from these probes.

        Returns:
            The observation and the info.
        """
        simulation = self.simulation
        size = simulation.world.hidden.shape
        start = None if options is None else asked_start(as_options(options), *size)
        if seed is not None:
            super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
            simulation.seed(self._lane, seed)
        elif self._np_random_seed is None:
            self.reseed(fresh_seed())
        with simulation.turns.lock:
            self.is_reset = False  # until the start, which may be refused, is in place
            observation, _, _, _, info = self._act(RESTART)
            if start is not None:
                simulation.start_from(start)
                observation, _, _, _, info = self._report()
            self.is_reset = True
        return observation, info

    def step(self, action: SupportsIndex) -> Step:
        """Probe an element, or stop.

        Args:
            action: An element's index, or n to stop.

        Returns:
            The observation, the reward, whether it terminated, whether it was truncated, and the
            info.
        """
        simulation = self.simulation
        try:
            index = operator.index(action)
        except TypeError:
            index = -1
        with simulation.turns.lock:
            if not self._is_running():
                raise ResetNeeded("no episode is running: call reset() before step()")
            if not 0 <= index <= simulation.n:
                raise InstanceError(f"action {action!r} is outside {self.action_space}")
            if simulation.raises:
                simulation.require_legal(self._lane, index)
            return self._act(index)

    def states(self) -> States:
        """Return the present state as a batch of one, to plan from with the known distributions.

        Raises:
            InstanceError: On replayed occasions, or with an objective or constraint of your own.
        """
        if not self.is_reset:
            raise ResetNeeded("there is no state yet: call reset() first")
        return self.simulation.states(np.array([self._lane]))

    def fork(self, seed: int | None = None, num_envs: int | None = None) -> Any:
        """Copy the env for a search that cannot cheat: the unseen values are drawn afresh.

        A copy of an env would hold the real hidden values. A fork holds only what has been seen,
        and playing it leaves this env's future as it was.

        Args:
            seed: Fixes the fork's values, which are independent of the real ones for any seed.
            num_envs: How many lanes to make, each in this state and with values of its own.

        Returns:
            A single env or, if `num_envs` is given, a vector env.

        Raises:
            InstanceError: After a probe on replayed occasions, where a fork could not hide the row.
        """
        if not self.is_reset:
            raise ResetNeeded("there is nothing to fork: call reset() first")
        seed = None if seed is None else whole_number("seed", seed, 0)
        count = 1 if num_envs is None else whole_number("num_envs", num_envs, 1)
        with self.simulation.turns.lock:
            simulation, rng = self.simulation.fork(self._lane, count, seed)
        mode = None if self.render_mode == "human" else self.render_mode
        # The vector env is found as Gymnasium finds it, since its lanes are of this class.
        kind: Any = ProbingEnv if num_envs is None else load_env_creator(VECTOR_ENV)
        fork = object.__new__(kind)
        fork._attach(simulation, self.variant, self.options, mode)
        fork.spec = self.spec
        for env in fork, *getattr(fork, "envs", ()):
            env._np_random, env._np_random_seed = rng, -1
        for env in getattr(fork, "envs", [fork]):
            env.is_reset = True
        return fork

    def _is_running(self) -> bool:
        report, lane = self.simulation.world.report, self._lane
        return self.is_reset and not (report.item(ENDED, lane) or report.item(TRUNCATED, lane))

    def _act(self, action: int) -> Step:
        """Hand a checked action, or `RESTART`, to the simulation, and read out its report."""
        simulation, lane = self.simulation, self._lane
        simulation.world.actions[lane] = action
        simulation.advance()
        return self._report()

    def _report(self) -> Step:
        simulation, lane = self.simulation, self._lane
        report = simulation.world.report[:, lane].tolist()
        info = {
            "objective": report[OBJECTIVE],
            "spend": report[SPEND],
            "action_mask": simulation.masks[lane].copy(),
            "invalid_action": report[INVALID] > 0,
        }
        if simulation.is_weighted:
            info["weight"] = float(simulation.weights[lane])
        if self.render_mode == "human":
            self._viewer.render(simulation.history(lane), "human")
        observation = simulation.observe(lane)
        return observation, report[REWARD], report[ENDED] > 0, report[TRUNCATED] > 0, info

    def action_masks(self) -> Flags:
        """Return whether each of the n + 1 actions is legal, as sb3-contrib asks for it."""
        mask: Flags = self.simulation.masks[self._lane].astype(np.bool_)
        mask[-1] = True  # also before the first reset
        return mask

    def render(self) -> Any:
        """Draw the episode: as text for "ansi", as height × width × 3 bytes for "rgb_array"."""
        if not self.is_reset:
            raise ResetNeeded("there is nothing to render: call reset() first")
        return self._viewer.render(self.simulation.history(self._lane), self.render_mode)

    def close(self) -> None:
        self._viewer.close()
