"""Something that acts on observations, as a policy that can be evaluated like any other."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.play.context import Context, require_unchanged
from agents.play.player import Player, checked_action
from agents.play.threads import lock_of
from policies import Policy
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Flags, Singles
from probe_env.envs.observation import shape_of
from probe_env.envs.options import Rules
from probe_env.envs.single import ProbingEnv
from probe_env.ladder.observer import is_ladder_space, ladder_space
from probe_env.rules.history import History
from probe_env.rules.problem import Shape


def observing(
    actor: Any,
    instance: Instance,
    augmentation: float = 1,
    fee: float = 0,
    *,
    shape: Shape | None = None,
    context: Context,
) -> Policy:
    """The policy of a model or a function. It is shown what its own env showed."""
    space = getattr(actor, "observation_space", None)
    is_plain = not (context.wrappers or context.transforms or hasattr(actor, "lstm_actor"))
    if not (is_plain and is_ladder_space(space)):
        return Observing(actor, instance, augmentation, fee, shape, context)
    if space != ladder_space(instance.n):
        raise InstanceError(f"the model was made for other observations than {instance!r}'s")
    act, opaque = _Predictor(actor).act, not _is_sb3s(actor)
    return Player(act, instance, augmentation, fee, context=context, opaque=opaque)


def _is_sb3s(actor: Any) -> bool:
    """Its policies keep no state between calls, and are asked to play without chance."""
    return hasattr(actor, "features_extractor_class")


class _Predictor:
    """Calls a function, or `predict` with what it takes."""

    def __init__(self, actor: Any) -> None:
        self.actor = actor
        predict = getattr(actor, "predict", None)
        self._takes = set(inspect.signature(predict).parameters) if predict else None

    def __call__(self, observation: Any, mask: Flags, state: Any = None) -> tuple[Any, Any]:
        if self._takes is None:
            return self.actor(observation), None
        more = {"action_masks": mask} if "action_masks" in self._takes else {}
        if state is not None:
            more["state"] = state
        # An SB3 policy keeps the distribution of its last call.
        with lock_of(self.actor if hasattr(self.actor, "action_dist") else self):
            answer = self.actor.predict(observation, deterministic=True, **more)
        if not isinstance(answer, tuple):
            raise InstanceError(f"predict must return the action and a state, not {answer!r}")
        return answer[0], answer[1]

    def act(self, observations: Singles, masks: Flags) -> Any:
        return self(observations, masks)[0]


class Observing(Policy):
    """Replays each history in an env with the model's wrappers, and asks for the action.

    A masked action does what it did in the model's env. A recurrent model is shown each step.
    """

    def __init__(
        self,
        actor: Any,
        instance: Instance,
        augmentation: float,
        fee: float,
        shape: Shape | None,
        context: Context,
    ) -> None:
        super().__init__(instance, augmentation, fee)
        wanted, rules, n = getattr(actor, "observation_space", None), context.rules, self.instance.n
        base = wanted if context.base_space is None else context.base_space
        if isinstance(base, spaces.Dict) and {"support", "slots"} <= base.keys():
            shape = shape_of({key: space.shape or () for key, space in base.items()})
        self._is_ladder = is_ladder = _takes_ladder(base, n, rules)
        self._core = ProbingEnv(
            instance=self.instance,
            augmentation=augmentation,
            padding=shape,
            observation="ladder" if is_ladder else "dict",
            replay=None if is_ladder and context.replays(self.instance) else False,
            # A model that was trained without a fee has no place for it, and is just charged.
            fee=fee if is_ladder or base is None or _shows_fee(base, rules) else 0,
        )
        self._env, self._context = context.wrap(self._core), context
        self._flattens = context.base_space is None and isinstance(wanted, spaces.Box)
        self._flattens &= not is_ladder_space(wanted)
        shown = self._core.observation_space
        if base is not None and _sizes(base) != _sizes(shown, self._flattens):
            lacks_fee = not fee and _shows_fee(base, rules)
            raise InstanceError(
                f"the model was made for other observations than {self.instance!r}'s"
                + ("; it was trained with a fee" if lacks_fee else "")
            )
        if self._flattens and context.last_seen is not None:
            require_unchanged(spaces.unflatten(shown, context.last_seen[0]))
        self._predict, self.opaque = _Predictor(actor), not _is_sb3s(actor)
        self._is_recurrent = (
            hasattr(actor, "predict") and self._ask(*self._start({}))[1] is not None
        )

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
        element = int(self._context.redirected([action], masks, self._is_ladder)[0])
        return element if element < n else None

    def _start(self, seen: Mapping[int, float]) -> tuple[Any, None]:
        outcomes = [seen.get(element, 0.0) for element in range(self.instance.n)]
        return self._env.reset(options={"outcomes": outcomes})[0], None

    def _ask(self, observation: Any, state: Any) -> tuple[Any, Any]:
        if self._flattens:
            observation = spaces.flatten(self._env.observation_space, observation)
        mask = np.asarray(self._env.get_wrapper_attr("action_masks")())
        return self._predict(self._context.transform(observation), mask, state)


def _takes_ladder(space: spaces.Space[Any] | None, n: int, rules: Rules | None) -> bool:
    """Without rules, the space must be the ladder's own; any other has to fit the Dict's sizes."""
    if rules is not None and rules.observation == "ladder":
        return True
    return is_ladder_space(space) or space == spaces.flatten_space(ladder_space(n))


def _shows_fee(space: spaces.Space[Any], rules: Any) -> bool:
    return bool(rules and rules.fee) or (isinstance(space, spaces.Dict) and "fee" in space.spaces)


def _sizes(space: spaces.Space[Any], flattened: bool = False) -> object:
    if isinstance(space, spaces.Dict) and not flattened:
        return {key: part.shape for key, part in space.items()}
    return (spaces.flatdim(space),) if flattened else space.shape
