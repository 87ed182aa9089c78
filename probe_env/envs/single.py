"""The env behind every id."""

import operator
from typing import Any, SupportsIndex

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from probe_env.compiled.numeric import Flags
from probe_env.envs import dynamics
from probe_env.envs.observation import Observation
from probe_env.envs.simulation import Setup, Simulation
from probe_env.errors import InstanceError
from probe_env.instance import Instance
from probe_env.rendering.viewer import METADATA, Viewer
from probe_env.variants import GENERIC


class ProbingEnv(gym.Env[Observation, SupportsIndex]):
    """Probe elements with hidden values, within a constraint, to make the objective f low.

    ## Actions
    `Discrete(n + 1)`. Action e probes element e; action n stops and is always legal.

    ## Observation
    A flat `Dict` of bounded arrays, with values divided by m and costs by the budget:
    `probed`, `outcomes`, `remaining`, `action_mask`, `slots`, `to_beat`, `costs`, `support`,
    `probs`, and further keys for thresholds and matroids (see docs/envs.md). With
    `observation="ladder"`, one `Box` with a row per element (see docs/learning.md).

    ## Rewards
    `"dense"`: the drop in f, divided by f(∅). `"sparse"`: -f / f(∅) at the end. `"expected"`:
    the dense reward's mean given the state and the action. `"scaled"`: on the instance's own
    scale, with little luck in it. Each is lowered by `price` times the rise in spend. A `fee`
    counts in f.

    ## Episode end
    Termination on stop, on a masked action, or when no probe is legal. Never truncation.

    ## Info
    `objective`, `spend`, `action_mask` and `invalid_action`; with tilted draws, `weight`.

    ## Arguments
    `preset`, `observation`, `reward`, `draws`, `on_invalid`, `augmentation`, `fee`, `price`,
    `replay` and `render_mode`; and either `instance`, or `instances` (with `padding`), or the
    family's `n`, `k`, `budget`, `max_value`, `family`, `matroid`, `threshold` and `target`.
    """

    metadata = METADATA

    def __init__(
        self, variant: str = GENERIC, *, render_mode: str | None = None, **options: Any
    ) -> None:
        self._viewer = Viewer(render_mode)
        self.render_mode = render_mode
        self.simulation = Simulation(variant, 1, options)
        self.observation_space = self.simulation.observation_space
        self.action_space = self.simulation.action_space
        self._started = self._running = False

    @property
    def instance(self) -> Instance:
        """The current episode's instance."""
        if not self._started and not self.simulation.source.is_fixed:
            raise ResetNeeded("this env draws its instance at reset: call reset() first")
        return self.simulation.instance(0)

    @property
    def augmentation(self) -> float:
        return self.simulation.augmentation

    @property
    def setup(self) -> Setup:
        return self.simulation.setup

    @property
    def seen(self) -> dict[int, float]:
        """The values revealed so far, in order and in the instance's own units."""
        return self.simulation.seen(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        simulation = self.simulation
        outcomes = simulation.replayed_outcomes(options) if options else None
        if seed is not None:
            super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
            simulation.seed(0, seed)
        observation, _, _, _, info = self._advance(dynamics.RESTART)
        if outcomes is not None:
            self._running = False
            simulation.replay(outcomes)
        self._started = self._running = True
        return observation, info

    def step(self, action: SupportsIndex) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        simulation = self.simulation
        if not self._running:
            raise ResetNeeded("no episode is running: call reset() before step()")
        try:
            index = operator.index(action)
        except TypeError:
            index = -1
        if not 0 <= index <= simulation.n:
            raise InstanceError(f"action {action!r} is outside {self.action_space}")
        if simulation.raises:
            simulation.require_legal(0, index)
        return self._advance(index)

    def _advance(self, action: int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        simulation = self.simulation
        simulation.world.actions[0] = action
        simulation.advance()
        (reward,), (ended,), (objective,), (spend,), (invalid,) = simulation.world.report.tolist()
        self._running = not ended
        observation = simulation.observe_first()
        info = {
            "objective": objective,
            "spend": spend,
            "action_mask": simulation.masks[0].copy(),
            "invalid_action": invalid > 0,
        }
        if simulation.is_weighted:
            info["weight"] = float(simulation.weights[0])
        if self.render_mode == "human":
            self._viewer.render(simulation.history(0))
        return observation, reward, ended > 0, False, info

    def action_masks(self) -> Flags:
        """Which actions are legal, as sb3-contrib asks for it."""
        mask: Flags = self.simulation.masks[0].astype(np.bool_)
        mask[-1] = True  # also before the first reset
        return mask

    def render(self) -> Any:
        if not self._started:
            raise ResetNeeded("there is nothing to render: call reset() first")
        return self._viewer.render(self.simulation.history(0))

    def close(self) -> None:
        self._viewer.close()
