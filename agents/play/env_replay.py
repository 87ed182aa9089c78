"""A model that needs an env around it, because of its wrappers or its memory, as a policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.play.actors import ModelActor, checked_action, require_fit, sizes_of
from agents.play.training_env import TrainingEnvInfo, require_unchanged
from policies import Policy
from probe_env import Instance, InstanceError
from probe_env.envs.single import ProbingEnv
from probe_env.ladder.observer import is_ladder_space
from probe_env.rules.history import History


class EnvReplayPolicy(Policy):
    """Replays each history in an env with the model's wrappers, and asks for the action.

    A masked action does what it did in the model's env. A recurrent model is shown each step.
    """

    def __init__(
        self,
        actor: ModelActor,
        instance: Instance,
        augmentation: float = 1,
        fee: float = 0,
        *,
        context: TrainingEnvInfo,
    ) -> None:
        super().__init__(instance, augmentation, fee)
        self._actor, self._context, self.opaque = actor, context, actor.opaque
        self._view = context.view(self.instance)
        options = self._view.env_options(self.game.shape, fee)
        self._core = ProbingEnv(instance=self.instance, augmentation=augmentation, **options)
        self._env, shown = context.wrap(self._core), self._core.observation_space
        self._flattens = context.base_space is None and isinstance(context.space, spaces.Box)
        self._flattens &= not is_ladder_space(context.space)
        if context.inner_space is not None:
            sizes = (spaces.flatdim(shown),) if self._flattens else sizes_of(shown)
            require_fit(sizes_of(context.inner_space), sizes, instance, context.had_fee and not fee)
        if self._flattens and context.last_seen is not None:
            require_unchanged(spaces.unflatten(shown, context.last_seen[0]))
        self._is_recurrent = self._ask(*self._start({}))[1] is not None

    def decide(self, history: History) -> int | None:
        (observation, state), n = self._start(history.seen), self.instance.n
        for element in history.seen:
            if self._is_recurrent:
                state = self._ask(observation, state)[1]
            if not self._core.action_masks()[element]:
                name = self.instance.names[element]
                raise InstanceError(
                    f"the model's env masks {name!r}, so it cannot have been probed"
                )
            observation, _, ended, cut_off, _ = self._env.step(element)
            if ended or cut_off:
                return None
        action = checked_action(self._ask(observation, state)[0], n)
        masks = self._core.action_masks()[None]
        element = int(self._context.redirected([action], masks, self._view.on_invalid)[0])
        return element if element < n else None

    def _start(self, seen: Mapping[int, float]) -> tuple[Any, None]:
        outcomes = [seen.get(element, 0.0) for element in range(self.instance.n)]
        return self._env.reset(options={"outcomes": outcomes})[0], None

    def _ask(self, observation: Any, state: Any) -> tuple[Any, Any]:
        if self._flattens:
            observation = spaces.flatten(self._env.observation_space, observation)
        mask = np.asarray(self._env.get_wrapper_attr("action_masks")())
        return self._actor.predict(self._context.transform(observation), mask, state)
