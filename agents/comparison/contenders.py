"""The things that can be compared, as one type."""

import inspect
import os
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import policies
from agents.learning.shipped import LEARNED, SHIPPED
from agents.players.context import context_of
from agents.players.ladder import LadderPlayer, OnLadder
from agents.players.observing import observing
from agents.players.scripted import ScriptedAgent
from policies.registry import Factory, build, factory_of
from probe_env import Instance, InstanceError
from probe_env.errors import unknown
from probe_env.rules.problem import Shape, checked_augmentation


class Contender(NamedTuple):
    name: str
    augmentation: float
    factory: Factory
    route: str | None = None  # how a learned agent was trained
    training_seeds: tuple[range, ...] = ()  # env seeds that it is known to have trained on

    def policy(self, instance: Instance, fee: float = 0) -> policies.Policy:
        return build(self.factory, instance, self.augmentation, fee)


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
    if isinstance(entry, OnLadder):
        name = getattr(entry.function, "__name__", type(entry.function).__name__)
        return Contender(name, 1, partial(LadderPlayer, entry.act, opaque=True))
    name = getattr(entry, "__name__", type(entry).__name__)
    if hasattr(entry, "predict") or _is_element_network(entry):
        return _of_model(entry, name if label is None else str(label), shape)
    if not callable(entry):
        raise InstanceError(f"{entry!r} is no policy name, agent, model or function")
    parameters = inspect.signature(entry).parameters
    required = [one for one in parameters.values() if one.default is one.empty]
    if len(required) == 1 and "augmentation" not in parameters:
        return Contender(name, 1, partial(observing, entry, shape=shape))
    return Contender(name, 1, entry)


def _of_model(model: Any, name: str, shape: Shape) -> Contender:
    context = context_of(model, name)
    # An SB3 model drags its env and logger along, which do not travel to other processes.
    actor = model.policy if hasattr(getattr(model, "policy", None), "predict") else model
    network, rules = getattr(actor, "network", actor), context.rules
    factory: Factory = partial(observing, actor, shape=shape, context=context)
    if _is_element_network(network) and not (context.wrappers or context.transforms):
        from agents.learning.ladder_agent import act_by_element

        replay = rules is None or bool(rules.replay)
        factory = partial(LadderPlayer, partial(act_by_element, network), replay=replay)
    limit = 1 if rules is None else rules.augmentation
    return Contender(name, limit, factory, None, context.training_seeds)


def _is_element_network(entry: Any) -> bool:
    module = sys.modules.get("agents.learning.element_network")  # else there is none, nor torch
    return module is not None and isinstance(entry, module.ElementNetwork)
