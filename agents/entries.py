"""Recognises whatever a user hands over to be played, and makes a `Contender` of it."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

import policies
from agents.play.actor_policies import BatchedPolicy, EnvReplayPolicy
from agents.play.actors import FunctionActor, ModelActor, presuming
from agents.play.agent import Agent
from agents.play.contender import Contender
from agents.play.marks import OnLadder, TrainedWith
from agents.play.scripted import ScriptedAgent
from agents.play.shipped import SHIPPED, without_search
from agents.play.training_env import TrainingEnvInfo, training_env_of
from agents.task import is_stock, library_name, package_of
from policies.registry import BUILT_IN, LEARNED, SEARCH, build, factory_of
from probe_env import Instance, InstanceError
from probe_env.envs.options import EnvOptions, env_options_of
from probe_env.errors import unknown
from probe_env.imports import imported, is_import
from probe_env.ladder.observer import is_ladder_space
from probe_env.rules.problem import Shape, checked_augmentation

PRESET = env_options_of({"preset": "learning"})
# The methods of an SB3 policy between an observation and its logits.
ACTING = ("obs_to_tensor", "extract_features", "get_distribution", "_get_action_dist_from_latent")
FLOAT16 = ("float16", "torch.float16")
TAKES_OPTIONS = "trained_with takes a model, a network or a function of the observation"


def line_up(
    given: Iterable[Any] | Mapping[str, Any], augmentations: Any, constraint: str, shape: Shape
) -> list[Contender]:
    """Make a contender of each entry at each augmentation, or only at the one that it names."""
    is_pair = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Real)
    acts = callable(given) and type(given).__name__ != "ModuleList"  # which has no `forward`
    if is_pair or acts or isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    labelled = given.items() if isinstance(given, Mapping) else [(None, one) for one in given]
    shared = list(augmentations) if np.ndim(augmentations) else [augmentations]
    contenders: dict[tuple[str, float], Contender] = {}
    for label, entry in labelled:
        if isinstance(entry, Contender):
            contenders[entry[:2]] = entry
            continue
        entry, own = split_augmentation(entry)
        found = _contender_of(entry, label, shape, {})
        name = found.name if label is None else str(label)
        default = [found.augmentation] if augmentations is None else shared
        for augmentation in default if own is None else [own]:
            factor = checked_augmentation(augmentation, constraint)
            if (name, factor) in contenders:
                raise InstanceError(f"{name!r} is listed twice; a dict gives each its own name")
            contenders[name, factor] = found._replace(name=name, augmentation=factor)
    if not contenders:
        raise InstanceError("there are no policies to compare")
    return list(contenders.values())


def split_augmentation(entry: Any) -> tuple[Any, Any]:
    """Split `(entry, 2)` or "name@2" into the entry and its augmentation, which may be None."""
    if isinstance(entry, tuple) and len(entry) == 2:
        return entry
    if isinstance(entry, str) and "@" in entry and not Path(entry).exists():
        name, _, factor = entry.rpartition("@")
        try:
            return name, float(factor)
        except ValueError:
            raise InstanceError(f"{entry!r}: what follows @ must be an augmentation") from None
    return entry, None


def _contender_of(entry: Any, label: Any, shape: Shape, told: Mapping[str, Any]) -> Contender:
    """Make a contender of one entry, by its kind. `told` holds what `trained_with` said of it."""
    named = entry.function if isinstance(entry, OnLadder) else entry
    name = str(getattr(named, "__name__", type(named).__name__) if label is None else label)
    acting = partial(_actor_contender, entry, name, shape, told)
    maker = getattr(entry, "func", entry)
    match entry:  # the first kind that fits counts
        case TrainedWith():
            return _contender_of(entry.entry, label, shape, {**entry.options, **told})
        case str() | os.PathLike() | type() | Agent() | ScriptedAgent() if told:
            raise InstanceError(f"{TAKES_OPTIONS}; {entry!r:.60} is none, or knows its options")
        case str() if entry in policies.names():
            return Contender(entry, 1, factory_of(entry), is_built_in=entry in BUILT_IN)
        case str() if is_import(entry) and not entry.endswith(SEARCH):
            if isinstance(found := imported(entry), str):
                raise InstanceError(f"{entry} is text, and no policy, agent, model or function")
            return _contender_of(found, label or entry, shape, told)._replace(name=entry)
        case str() | os.PathLike():
            return _saved_agent(entry, shape)
        case type() | partial() if hasattr(maker, "next_probe") and not told:  # as a `Policy` has
            return Contender(name, 1, entry)
        case ScriptedAgent() if is_stock(entry, "predict", "act"):  # made anew for each instance
            return Contender(entry.name, 1, partial(policies.make, entry.name, **entry.options))
        case Agent() if is_stock(entry, "predict"):  # it pays the table's fee, and not its own
            own, factory = entry.playing(shape), partial(entry.policy, fee=0.0)
            found = Contender(LEARNED, entry.augmentation, factory, own.route, own.training_seeds)
            return found._replace(digest=digest_of(entry), origin=own.origin)
        case OnLadder():
            return acting(FunctionActor(entry), TrainingEnvInfo(PRESET._replace(replay=True)))
        case _ if hasattr(entry, "predict") and not isinstance(entry, type):
            return acting(*_bare_network(ModelActor(entry), training_env_of(entry, name)))
        case _ if _is_module(entry):
            options = EnvOptions() if told.get("observation") == "dict" else PRESET
            shown = entry.view if library_name(entry) == "ObjectiveNetwork" else None
            return acting(_module_actor(entry), TrainingEnvInfo(options, shown=shown))
        # A function's type tells nothing. If it is misread it fails, and is given both readings.
        case _ if callable(entry) and (told or _seems_to_take_an_observation(entry)):
            return acting(FunctionActor(entry, is_presumed=True), TrainingEnvInfo(EnvOptions()))
        case _ if callable(entry):
            is_sure = "augmentation" in inspect.signature(entry).parameters
            return Contender(name, 1, entry if is_sure else partial(_presumed_policy, entry))
    raise InstanceError(f"{entry!r} is no policy name, Policy class, agent, model or function")


def _saved_agent(entry: Any, shape: Shape) -> Contender:
    """Load a shipped agent, a run folder or a checkpoint, and make a contender of it."""
    name, base = os.fspath(entry), without_search(entry)
    if base not in SHIPPED and not (Path(base).exists() or is_import(base) or base in BUILT_IN):
        raise unknown("policy or run folder", base, [*policies.names(), *SHIPPED])
    from agents.learning.loading import load  # imports torch

    agent, path = _contender_of(load(entry), name, shape, {}), SHIPPED.get(base, Path(base))
    files = list(path.glob("best.safetensors")) or sorted(path.glob("*.safetensors")) or [path]
    digest = _hashed([file.read_bytes() for file in files]) if path.exists() else agent.digest
    return agent._replace(name=name, digest=digest, is_built_in=base in SHIPPED)


def _bare_network(actor: ModelActor, context: TrainingEnvInfo) -> tuple[Any, TrainingEnvInfo]:
    """Swap a model for its bare network, which plays at any n, if that gives the same actions."""
    # The owner of `predict` is the policy itself, even inside a compiled model.
    policy: Any = None if actor.may_hide_chance else actor.model.predict.__self__
    module = sys.modules.get("agents.learning.element_policy")  # else there is none, nor torch
    if not (module and isinstance(policy, module.ElementPolicy) and context.is_plain):
        return actor, context
    is_ours = {package_of(layer) for layer in policy.network.modules()} == {"agents", "torch"}
    is_masked = is_ours or "action_masks" in actor.keywords  # ours masks its own logits
    if not (is_masked and is_stock(policy, *ACTING) and library_name(policy.action_net)):
        return actor, context
    if is_ours:  # on the plain state, it plays on any matroid too
        context = context._replace(shown=policy.view)
    policy.set_training_mode(False)  # as `predict` does
    return _module_actor(policy.network), context._replace(base_space=context.space, space=None)


def _actor_contender(
    entry: Any, name: str, shape: Shape, told: Any, actor: Any, context: TrainingEnvInfo
) -> Contender:
    """Make a contender that plays an actor under the options of the env that it was made for."""
    was_on_ladder = is_ladder_space(context.inner_space) or isinstance(entry, OnLadder)
    if told.get("observation") == "dict" and was_on_ladder:
        raise InstanceError(f'{name} takes the ladder, so it cannot play observation="dict"')
    arrays = [*_weights(entry), *getattr(context.space, "spaces", {"": context.space}).values()]
    is_half = any(str(getattr(one, "dtype", "")) in FLOAT16 for one in arrays)
    context = context.overridden(told)._replace(name=name, padding=shape, is_half=is_half)
    limit = 1 if context.options is None else context.options.augmentation
    notes = (context.assumptions,) if context.has_lost_env and not told else ()
    needs_env = isinstance(actor, ModelActor) and not (context.is_plain and actor.takes_batches)
    factory = partial(EnvReplayPolicy if needs_env else BatchedPolicy, actor, context=context)
    found = Contender(name, limit, factory, None, context.training_seeds, notes, digest_of(entry))
    module = sys.modules.get("agents.learning.element_policy")  # else the entry is not one of ours
    return found._replace(**module.described(entry)) if module else found


def _seems_to_take_an_observation(function: Any) -> bool:
    parameters = inspect.signature(function).parameters
    required = [one for one in parameters.values() if one.default is one.empty]
    positional = [one for one in parameters.values() if one.kind < one.KEYWORD_ONLY]
    takes_only_one = len(positional) == 1 and positional[0].kind != positional[0].VAR_POSITIONAL
    return (takes_only_one or len(required) == 1) and "augmentation" not in parameters


def _presumed_policy(function: Any, instance: Instance, augmentation: float, fee: float = 0) -> Any:
    with presuming(function, "an instance and an augmentation"):
        return build(function, instance, augmentation, fee)


def _is_module(entry: Any) -> bool:
    torch = sys.modules.get("torch")  # else there is none
    return torch is not None and isinstance(entry, torch.nn.Module | torch.export.ExportedProgram)


def _module_actor(module: Any) -> Any:
    from agents.play.modules import ModuleActor  # imports torch

    return ModuleActor(module)


def _weights(entry: Any) -> list[Any]:
    holders = entry, getattr(entry, "policy", None), getattr(entry, "network", None)
    found = (list(dict(getattr(one, "named_parameters", dict)()).values()) for one in holders)
    return next(filter(None, found), [])


def digest_of(entry: Any) -> str | None:
    """Hash an entry's weights. Return None if it has none that can be seen, as a function has."""
    parts = [one.cpu().double().numpy(force=True).tobytes() for one in _weights(entry)]
    is_overridden = hasattr(entry, "policy") and not is_stock(entry, "predict")
    return _hashed([*parts, b"own predict" if is_overridden else b""]) if parts else None


def _hashed(parts: list[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]
