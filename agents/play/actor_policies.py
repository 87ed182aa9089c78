"""Policies that play an actor: on batches of histories, or in an env that replays each one."""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.play.actors import checked_action, sizes_of
from agents.play.training_env import TrainingEnvInfo, require_unchanged
from policies import Policy
from probe_env import InstanceError
from probe_env.envs.single import ProbingEnv
from probe_env.envs.views import each
from probe_env.functions import require_built_in
from probe_env.ladder.observer import is_ladder_space
from probe_env.rules.history import History

ROWS_AT_ONCE = 50_000


class ActorPolicy(Policy):
    """A policy that asks an actor, which sees and acts as it did in its training env."""

    def __init__(
        self, actor: Any, instance: Any, limit: float, fee: float = 0, *, context: TrainingEnvInfo
    ) -> None:
        super().__init__(instance, limit, fee)
        self._actor, self._context, self.may_hide_chance = actor, context, actor.may_hide_chance
        self._view: Any = context.view(self.instance)
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None:
        """Get ready to play, or refuse an instance that the actor does not fit."""


class BatchedPolicy(ActorPolicy):
    """Plays an actor by turning many histories at once into a batch of its observations."""

    def _prepare(self) -> None:
        if not self._view.shows_functions:
            require_built_in(self.instance, "an agent that reads slots, as the shipped ones do,")
        self.markov = not self.may_hide_chance and self._view.is_markov(self.instance)
        if self._context.space is not None:
            first = self._view.of_histories([self.game.history()])[0]
            sizes = each(lambda array: array.shape[1:], first)
            self._context.require_fit(sizes, self.instance, not self.fee)

    def decide(self, history: History) -> int | None:
        return self.decide_all([history])[0]

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        n, actions = self.instance.n, []
        at_once = max(ROWS_AT_ONCE // n, 1)
        for first in range(0, len(histories), at_once):
            inputs, masks = self._view.of_histories(histories[first : first + at_once])
            chosen, is_open = np.full(len(masks), n), masks[:, :-1].any(axis=1)
            if is_open.any():  # the env would have ended the others
                chosen[is_open] = self._actor(each(itemgetter(is_open), inputs), masks[is_open])
            actions += self._context.redirected(chosen, masks, self._view.on_invalid).tolist()
        return [None if action == n else action for action in actions]


class EnvReplayPolicy(ActorPolicy):
    """Plays a model that has wrappers or memory, by replaying each history in an env."""

    def _prepare(self) -> None:
        context, options = self._context, self._view.env_options(self.game.shape, self.fee)
        self._core = ProbingEnv(instance=self.instance, augmentation=self.augmentation, **options)
        self._env: Any = self._core
        for wrapper in map(copy.deepcopy, context.wrappers):
            wrapper.env, self._env = self._env, wrapper
        shown = self._core.observation_space
        self._flattens = context.base_space is None and isinstance(context.space, spaces.Box)
        self._flattens &= not is_ladder_space(context.space)
        sizes = (spaces.flatdim(shown),) if self._flattens else sizes_of(shown)
        context.require_fit(sizes, self.instance, not self.fee)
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

    def _ask(self, observation: Any, state: Any) -> Any:
        if self._flattens:
            observation = spaces.flatten(self._env.observation_space, observation)
        for transform in self._context.transforms:
            observation = transform(observation)
        mask = np.asarray(self._env.get_wrapper_attr("action_masks")())
        return self._actor.predict(observation, mask, state)
