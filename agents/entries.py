"""The entrance: whatever a user hands over to be played is recognised here, and nowhere else."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

import policies
from agents.play.actors import FunctionActor, ModelActor
from agents.play.agent import Agent
from agents.play.batched import BatchedPolicy
from agents.play.contender import Contender
from agents.play.env_replay import EnvReplayPolicy
from agents.play.marks import OnLadder, TrainedWith
from agents.play.predictor import Predictor
from agents.play.scripted import ScriptedAgent
from agents.play.shipped import SHIPPED
from agents.play.training_env import TrainingEnvInfo, training_env_of
from agents.task import LIBRARIES
from policies.registry import BUILT_IN, LEARNED, factory_of
from probe_env import InstanceError
from probe_env.envs.observation import CLASSES
from probe_env.envs.options import Rules, rules_of
from probe_env.envs.views import DictView
from probe_env.errors import unknown
from probe_env.imports import imported, is_import
from probe_env.ladder.observer import is_ladder_space
from probe_env.rules.problem import Shape, checked_augmentation

PRESET = rules_of({"preset": "learning"})


def line_up(
    given: Iterable[Any] | Mapping[str, Any], augmentations: Any, constraint: str, shape: Shape
) -> list[Contender]:
    """Each contender at each augmentation, unless it names its own, as "metamin@inf" does."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    labelled = given.items() if isinstance(given, Mapping) else [(None, one) for one in given]
    shared = list(augmentations) if np.ndim(augmentations) else [augmentations]
    contenders: dict[tuple[str, float], Contender] = {}
    for label, entry in labelled:
        if isinstance(entry, Contender):
            contenders[entry[:2]] = entry
            continue
        entry, own = split_augmentation(entry)
        found = _resolve(entry, shape, label)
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
    if isinstance(entry, tuple) and len(entry) == 2:
        return entry
    if isinstance(entry, str) and "@" in entry and not Path(entry).exists():
        name, _, factor = entry.rpartition("@")
        try:
            return name, float(factor)
        except ValueError:
            raise InstanceError(f"{entry!r}: what follows @ must be an augmentation") from None
    return entry, None


def _resolve(entry: Any, shape: Shape, label: object = None) -> Contender:
    """The entry under its own name, and under the limit that it was trained with."""
    if isinstance(entry, str) and entry in policies.names():
        return Contender(entry, 1, factory_of(entry), is_built_in=entry in BUILT_IN)
    if is_import(entry):
        if isinstance(found := imported(entry), str):
            raise InstanceError(f"{entry} is text, and no policy, agent, model or function")
        return _resolve(found, shape, label or entry)._replace(name=entry)
    if isinstance(entry, str | os.PathLike):
        if entry not in SHIPPED and not Path(entry).exists():
            raise unknown("policy or run folder", os.fspath(entry), [*policies.names(), *SHIPPED])
        from agents.learning.loading import load  # imports torch

        agent, name = _resolve(load(entry), shape), os.fspath(entry)
        digest = _digest_of_files(SHIPPED.get(name, Path(entry)))
        return agent._replace(name=name, digest=digest, is_built_in=entry in SHIPPED)
    if isinstance(entry, ScriptedAgent):  # it would plan on its own env's instance
        return Contender(entry.name, 1, partial(policies.make, entry.name, **entry.options))
    if isinstance(entry, Agent):  # an agent plays for the table's fee, whatever it trained with
        factory, route = partial(entry.policy, fee=0.0), entry.route_on(shape)
        return Contender(LEARNED, entry.augmentation, factory, route, digest=_digest(entry))
    entry, told = (entry.entry, entry.options) if isinstance(entry, TrainedWith) else (entry, {})
    named = entry.function if isinstance(entry, OnLadder) else entry
    name = str(getattr(named, "__name__", type(named).__name__) if label is None else label)
    if acting := _of_actor(entry, name, shape, told):
        return acting._replace(digest=_digest(entry))
    if told:
        raise InstanceError(
            "trained_with takes a model, a network or a function of the observation; "
            f"{entry!r:.60} is none, or knows its options"
        )
    if not callable(entry):
        raise InstanceError(f"{entry!r} is no policy name, agent, model or function")
    return Contender(name, 1, entry)


def _of_actor(entry: Any, name: str, shape: Shape, told: Mapping[str, Any]) -> Contender | None:
    """Something that acts on observations, under the rules of its env. None for anything else."""
    actor: Any
    player: Any = BatchedPolicy
    if isinstance(entry, Predictor):  # one of ours, which knows its options
        return None
    if isinstance(entry, OnLadder):
        context, actor = TrainingEnvInfo(PRESET._replace(replay=True)), FunctionActor(entry)
    elif hasattr(entry, "predict"):
        context = training_env_of(entry, name)
        # An SB3 model drags its env and logger along, which do not travel to other processes.
        entry = entry.policy if hasattr(getattr(entry, "policy", None), "predict") else entry
        if context.is_plain and _is_element_policy(entry):  # its network plays at any n
            context = context._replace(base_space=context.space, space=None)
            actor = _module_actor(entry.network)
            if isinstance(shown := context.base_space, spaces.Dict):  # and on any matroid
                contraction = any(key in shown.spaces for key in CLASSES)
                player = partial(
                    BatchedPolicy, view=DictView(contraction=contraction, reads_outcomes=False)
                )
        else:
            actor = ModelActor(entry)
            player = BatchedPolicy if _takes_batches(actor, context) else EnvReplayPolicy
    elif _is_module(entry):
        rules = Rules() if told.get("observation") == "dict" else PRESET
        context, actor = TrainingEnvInfo(rules), _module_actor(entry)
    elif _takes_observation(entry):
        context, actor = TrainingEnvInfo(Rules()), FunctionActor(entry)
    else:
        return None
    was_on_ladder = is_ladder_space(context.inner_space) or isinstance(entry, OnLadder)
    if told.get("observation") == "dict" and was_on_ladder:
        raise InstanceError(f'{name} takes the ladder, so it cannot play observation="dict"')
    context = context.told(told)._replace(name=name, padding=shape)
    limit = 1 if context.rules is None else context.rules.augmentation
    notes = (context.assumptions,) if context.has_lost_env and not told else ()
    factory = partial(player, actor, context=context)
    return Contender(name, limit, factory, None, context.training_seeds, notes)


def _takes_batches(actor: ModelActor, context: TrainingEnvInfo) -> bool:
    """Whether a model needs no env around it: it has no memory, and saw what the env showed."""
    is_dict = isinstance(context.space, spaces.Dict) and not actor.opaque
    is_own = is_ladder_space(context.space) or is_dict
    # SB3's own `predict` has memory only with an LSTM. One that overrides it may have any.
    is_overridden = not actor.opaque and not actor.model.predict.__module__.startswith(LIBRARIES)
    has_memory = is_overridden or hasattr(actor.model, "lstm_actor")
    return context.is_plain and is_own and not has_memory


def _module_actor(module: Any) -> Any:
    from agents.play.modules import ModuleActor  # imports torch

    return ModuleActor(module)


def _digest_of_files(path: Path) -> str | None:
    """Of a checkpoint, of a run's best one, or of all that a folder holds."""
    files = [path] if path.is_file() else sorted(path.glob("*.safetensors"))
    return _hashed([file.read_bytes() for file in list(path.glob("best.safetensors")) or files])


def _digest(entry: Any) -> str | None:
    """Of the weights. None where none can be seen, as in a function."""
    for module in entry, getattr(entry, "policy", entry), getattr(entry, "network", entry):
        if weights := dict(getattr(module, "named_parameters", dict)()).values():
            return _hashed([one.cpu().double().numpy(force=True).tobytes() for one in weights])
    return None


def _hashed(parts: list[bytes]) -> str | None:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12] if parts else None


def _takes_observation(entry: Any) -> bool:
    parameters = inspect.signature(entry).parameters if callable(entry) else {}
    required = [one for one in parameters.values() if one.default is one.empty]
    return len(required) == 1 and "augmentation" not in parameters


def _is_module(entry: Any) -> bool:
    torch = sys.modules.get("torch")  # else there is none
    return torch is not None and isinstance(entry, torch.nn.Module | torch.export.ExportedProgram)


def _is_element_policy(actor: Any) -> bool:
    """Also once it, or the network in it, is compiled."""
    module = sys.modules.get("agents.learning.element_policy")  # else there is none, nor torch
    parts = actor.modules() if _is_module(actor) else ()
    is_held = module is not None and any(isinstance(x, module.ElementPolicy) for x in parts)
    return is_held and hasattr(actor, "network")
