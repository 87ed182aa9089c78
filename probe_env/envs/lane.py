"""One lane of a vector env, as a single env."""

from collections.abc import Mapping
from typing import Any

from probe_env.envs.simulation import Simulation
from probe_env.envs.single import ProbingEnv, Step
from probe_env.envs.world import IDLE


class Lane(ProbingEnv):
    """One lane of a vector env, as a single env. It shares its arrays, so a step shows in both."""

    def __init__(
        self,
        simulation: Simulation,
        lane: int,
        variant: str,
        options: Mapping[str, Any],
        render_mode: str | None,
    ) -> None:
        self._attach(simulation, variant, options, render_mode, lane)

    def _act(self, action: int) -> Step:
        self.simulation.world.actions[:] = IDLE
        return super()._act(action)
