"""Something that acts on observations, as a policy that can be evaluated like any other."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from policies import Policy
from probe_env import Instance, InstanceError
from probe_env.envs.observation import Observation, shape_of
from probe_env.envs.single import ProbingEnv
from probe_env.rules.history import History
from probe_env.rules.problem import Shape


class Observing(Policy):
    """Replays each history in an env, and asks a model or a function for the action.

    A masked action stops, as it does in the env.
    """

    def __init__(
        self, actor: Any, instance: Instance, augmentation: float = 1, shape: Shape | None = None
    ) -> None:
        super().__init__(instance, augmentation)
        wanted = getattr(actor, "observation_space", None)
        if isinstance(wanted, spaces.Dict) and "support" in wanted.spaces:
            shape = shape_of({key: space.shape or () for key, space in wanted.items()})
        self._env = ProbingEnv(instance=self.instance, augmentation=augmentation, padding=shape)
        self._flattens = isinstance(wanted, spaces.Box)
        if wanted is not None and _sizes(wanted) != _sizes(self._env.observation_space, wanted):
            raise InstanceError(f"the model was made for other observations than {instance!r}'s")
        self._act, self.opaque = _acting(actor), wanted is None

    def decide(self, history: History) -> int | None:
        outcomes = [history.seen.get(element, 0.0) for element in range(self.instance.n)]
        observation, _ = self._env.reset(options={"outcomes": outcomes})
        for element in history.seen:
            observation, *_ = self._env.step(element)
        if self._flattens:
            observation = spaces.flatten(self._env.observation_space, observation)  # type: ignore[assignment]
        action = np.asarray(self._act(observation, self._env.action_masks()))
        if action.size != 1 or action.item() not in range(self.instance.n + 1):
            raise InstanceError(f"action {action.tolist()!r} is outside {self._env.action_space}")
        element = int(action.item())
        return element if element < self.instance.n and history.legal[element] else None


def _sizes(space: spaces.Space[Any], like: spaces.Space[Any] | None = None) -> object:
    if isinstance(space, spaces.Dict) and not isinstance(like, spaces.Box):
        return {key: part.shape for key, part in space.items()}
    return spaces.flatdim(space)


def _acting(actor: Any) -> Callable[[Observation, np.ndarray], Any]:
    if not hasattr(actor, "predict"):
        return lambda observation, mask: actor(observation)
    if "action_masks" in inspect.signature(actor.predict).parameters:
        return lambda seen, mask: actor.predict(seen, deterministic=True, action_masks=mask)[0]
    return lambda observation, mask: actor.predict(observation, deterministic=True)[0]
