"""A policy as an agent in an env."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import policies
from agents.play.predictor import Predictor
from policies.registry import factory_of
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Flags
from probe_env.compiled.sharing import lock_of
from probe_env.envs.observation import Observation
from probe_env.envs.single import ProbingEnv
from probe_env.envs.vector import one_by_one
from probe_env.envs.views import DictView, LadderView, each
from probe_env.rules.history import History

ROUNDING = 1e-5
# Ties in the basis go by the order of the probes, which an observation does not show.
UNCHECKED = {"fee", "objective_basis", "objective_class", "objective_replaces"}


class ScriptedAgent(Predictor):
    """Plays a named policy through SB3's `predict`, under the env's augmentation and fee.

    Of the env, it reads only each lane's instance and the values that have been revealed. It
    refuses an observation that is not of this env. A probe that `action_masks` forbids is treated
    as one that the limit forbids.

    Args:
        policy: One of `policies.names()`.
        env: A single env, the native vector env, or an SB3 `VecEnv` over either.
        seed: For a policy that uses chance.
        options: The policy's own, as `policies.make` takes them.
    """

    _plays_functions = True

    def __init__(self, policy: str, env: Any, seed: int = 0, **options: Any) -> None:
        factory_of(policy)
        self.name, self.options = policy, options
        self._lanes = _lanes_of(env)
        self._rng = np.random.default_rng(seed)
        self._policies: dict[int, policies.Policy] = {}

    def act(self, observed: Any, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        if len(allowed) != len(self._lanes):
            raise InstanceError(f"got {len(allowed)} observations for {len(self._lanes)} lanes")
        with lock_of(self):  # it remembers each lane's policy
            lanes = range(len(allowed))
            return np.array([*map(self._act, lanes, one_by_one(observed), allowed)], np.int64)

    def _act(self, index: int, observation: Any, allowed: Flags) -> int:
        lane, policy = self._lanes[index], self._policies.get(index)
        instance, env_options = lane.instance, lane.setup.options
        if policy is None or policy.instance is not instance:
            options = {"fee": env_options.fee, **self.options}
            policy = policies.make(self.name, instance, env_options.augmentation, **options)
        history = _history_shown(policy, lane, observation)
        if history is None:
            raise InstanceError(
                "this observation is not of the env that the ScriptedAgent was made for; make one "
                "agent per env, and wrap neither's observations"
            )
        if not history.seen:
            policy = policy.reseeded(int(self._rng.integers(2**32)))
        self._policies[index] = policy
        return _allowed_action(policy, history, allowed)


def _history_shown(policy: policies.Policy, lane: ProbingEnv, observation: Any) -> History | None:
    """Rebuild the history behind an observation, or None if this lane cannot have shown it."""
    if not isinstance(observation, dict):
        history = policy.game.history(lane.seen)
        own = LadderView(bool(lane.setup.options.replay)).of_histories([history])[0][0]
        return history if _agree(observation, own, 1e-3) else None
    try:
        history = policy.game.history(_exact_values(policy.instance, lane.seen, observation))
    except (InstanceError, IndexError):  # its probes do not fit this instance
        return None
    view = DictView(lane.setup.shape, contraction=lane.setup.options.contraction)
    own = each(lambda array: array[0], view.of_histories([history])[0])
    keys, shown = own.keys() - UNCHECKED, observation.keys() - UNCHECKED
    is_same = keys == shown and all(_agree(observation[key], own[key]) for key in keys)
    return history if is_same else None


def _agree(shown: NDArray[Any], expected: NDArray[Any], rounding: float = ROUNDING) -> bool:
    """Whether two arrays are equal, but for rounding."""
    return shown.shape == expected.shape and bool((abs(shown - expected) <= rounding).all())


def _exact_values(
    instance: Instance, revealed: dict[int, float], shown: Observation
) -> dict[int, float]:
    """Read the probed values from an observation, with the order and digits that float32 lost."""
    seen = {}
    for element in dict.fromkeys([*revealed, *np.flatnonzero(shown["probed"]).tolist()]):
        if shown["probed"][element]:
            value = float(shown["outcomes"][element]) * instance.max_value
            exact = [revealed.get(element, np.nan), *instance.elements[element].values]
            seen[element] = next((x for x in exact if abs(x - value) <= 2e-7 * value), value)
    return seen


def _allowed_action(policy: policies.Policy, history: History, allowed: Flags) -> int:
    """Return a policy's action or, if the mask forbids that, its choice among the others."""
    stop = len(allowed) - 1
    element = policy.next_probe(history.seen)
    if element is not None and not allowed[element]:
        narrowed = history.narrowed(allowed[:stop])
        if not hasattr(policy, "action_values"):
            element = policy.decide(narrowed)
        else:
            values = np.where(narrowed.worthwhile, policy.action_values(history.seen), np.inf)
            element = int(values.argmin()) if narrowed.worthwhile.any() else None
        if element is not None and not allowed[element]:  # it reads only the values seen
            element = int(narrowed.gains.argmax()) if narrowed.worthwhile.any() else None
    if element is None and not allowed[stop]:
        element = int(np.where(allowed[:stop], history.gains, -1).argmax())
    return stop if element is None else element


def _lanes_of(env: Any) -> list[ProbingEnv]:
    core = getattr(env, "unwrapped", env)
    if isinstance(core, ProbingEnv):
        return [core]
    if hasattr(core, "envs"):
        return [lane for inner in core.envs for lane in _lanes_of(inner)]
    raise InstanceError(f"ScriptedAgent needs a probe-env env in this process, not {env!r}")
