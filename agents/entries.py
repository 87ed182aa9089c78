"""The things that can be compared, as one type."""

import inspect
import os
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import policies
from agents.play.contender import Contender
from agents.play.context import Context, context_of
from agents.play.marks import OnLadder, TrainedWith
from agents.play.observing import observing
from agents.play.player import Player
from agents.play.predictor import Predictor
from agents.play.scripted import ScriptedAgent
from agents.play.shipped import SHIPPED
from policies.registry import LEARNED, Factory, factory_of
from probe_env import InstanceError
from probe_env.envs.options import Rules, rules_of
from probe_env.errors import unknown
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
        return Contender(entry, 1, factory_of(entry))
    if isinstance(entry, str | os.PathLike):
        if entry not in SHIPPED and not Path(entry).exists():
            raise unknown("policy or run folder", os.fspath(entry), [*policies.names(), *SHIPPED])
        from agents.learning.loading import load  # imports torch

        return _resolve(load(entry), shape)._replace(name=os.fspath(entry))
    if isinstance(entry, ScriptedAgent):  # it would plan on its own env's instance
        return Contender(entry.name, 1, partial(policies.make, entry.name, **entry.options))
    if hasattr(entry, "route_on"):  # an agent plays for the table's fee, whatever it trained with
        factory = partial(entry.policy, fee=0.0)
        return Contender(LEARNED, entry.augmentation, factory, entry.route_on(shape))
    entry, told = (entry.entry, entry.options) if isinstance(entry, TrainedWith) else (entry, {})
    named = entry.function if isinstance(entry, OnLadder) else entry
    name = str(getattr(named, "__name__", type(named).__name__) if label is None else label)
    if found := _of_actor(entry, name, shape, told):
        return found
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
    if isinstance(entry, Predictor):
        return None
    network, is_function = None, False
    if isinstance(entry, OnLadder):
        context = Context(PRESET._replace(replay=True), name=name)
    elif hasattr(entry, "predict"):
        context = context_of(entry, name)
        # An SB3 model drags its env and logger along, which do not travel to other processes.
        entry = entry.policy if hasattr(getattr(entry, "policy", None), "predict") else entry
        if _is_element_policy(entry) and not (context.wrappers or context.transforms):
            network = entry.network  # which plays at any n
    elif _is_module(entry):
        context, network = Context(PRESET, name=name), entry
    elif is_function := _takes_observation(entry):
        context = Context(Rules(), name=name)
    else:
        return None

    context = context.told(told)
    if is_function and told.get("observation") == "ladder":
        entry = OnLadder(entry)
    factory: Factory = partial(observing, entry, shape=shape, context=context)
    if isinstance(entry, OnLadder):
        factory = partial(Player, entry.act, context=context, opaque=True)
    elif network is not None:
        from agents.learning.modules import ModuleActor  # imports torch

        factory = partial(Player, ModuleActor(network), context=context)
    takes_ladder = network is not None or isinstance(entry, OnLadder)
    takes_ladder |= is_ladder_space(getattr(entry, "observation_space", None))
    if takes_ladder and told.get("observation") == "dict":
        raise InstanceError(f'{name} takes the ladder, so it cannot play observation="dict"')
    limit = 1 if context.rules is None else context.rules.augmentation
    notes = (context.assumptions,) if context.has_lost_env and not told else ()
    return Contender(name, limit, factory, None, context.training_seeds, notes)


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
