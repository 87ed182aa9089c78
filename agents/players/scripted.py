"""A policy as an agent in an env."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import policies
from policies.registry import factory_of
from probe_env import Instance, InstanceError
from probe_env.envs.observation import Observation
from probe_env.envs.simulation import Simulation


class ScriptedAgent:
    """Plays a named policy through SB3's `predict`, under the env's augmentation.

    `env` is a single env, the native vector env, or an SB3 `VecEnv` over either. Of the env, the
    agent reads only each lane's instance and the values that have been revealed.
    """

    def __init__(self, policy: str, env: Any, seed: int = 0, **options: Any) -> None:
        factory_of(policy)
        self.name, self.options = policy, options
        self._lanes = _lanes_of(env)
        self._rng = np.random.default_rng(seed)
        self._policies: dict[int, policies.Policy] = {}

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[NDArray[np.int64], Any]:
        """The action for one observation, or one action per lane for a batch."""
        probed, outcomes = np.atleast_2d(observation["probed"], observation["outcomes"])
        if len(probed) != len(self._lanes):
            raise InstanceError(f"got {len(probed)} observations for {len(self._lanes)} lanes")
        actions = [self._act(lane, probed[lane], outcomes[lane]) for lane in range(len(probed))]
        return np.array(actions).reshape(observation["probed"].shape[:-1]), state

    def _act(self, index: int, probed: NDArray[Any], outcomes: NDArray[Any]) -> int:
        simulation, lane = self._lanes[index]
        instance, policy = simulation.instance(lane), self._policies.get(index)
        if policy is None or policy.instance is not instance:
            policy = policies.make(self.name, instance, simulation.augmentation, **self.options)
        if not probed.any():
            policy = policy.reseeded(int(self._rng.integers(2**32)))
        self._policies[index] = policy
        element = policy.next_probe(_seen(instance, simulation.seen(lane), probed, outcomes))
        return instance.n if element is None else element


def _seen(
    instance: Instance, revealed: dict[int, float], probed: NDArray[Any], outcomes: NDArray[Any]
) -> dict[int, float]:
    """The observation's values, with the order and the digits that its float32 arrays lack."""
    seen = {}
    for element in dict.fromkeys([*revealed, *np.flatnonzero(probed).tolist()]):
        if probed[element]:
            shown = float(outcomes[element]) * instance.max_value
            exact = [revealed.get(element, np.nan), *instance.elements[element].values]
            seen[element] = next((x for x in exact if abs(x - shown) <= 2e-7 * shown), shown)
    return seen


def _lanes_of(env: Any) -> list[tuple[Simulation, int]]:
    core = getattr(env, "unwrapped", env)
    if isinstance(simulation := getattr(core, "simulation", None), Simulation):
        return [(simulation, lane) for lane in range(len(simulation.world.actions))]
    if hasattr(core, "envs"):
        return [lane for inner in core.envs for lane in _lanes_of(inner)]
    raise InstanceError(f"ScriptedAgent needs a probe-env env in this process, not {env!r}")
