"""The things that can be compared, as one type."""

import inspect
import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import policies
from agents.players.observing import Observing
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

    def policy(self, instance: Instance, fee: float = 0) -> policies.Policy:
        return build(self.factory, instance, self.augmentation, **({"fee": fee} if fee else {}))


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
        name, factory, route = _resolve(entry, shape)
        name = name if label is None else str(label)
        default = [getattr(factory, "trained_under", 1)] if augmentations is None else shared
        for augmentation in default if own is None else [own]:
            factor = checked_augmentation(augmentation, constraint)
            if (name, factor) in contenders:
                raise InstanceError(f"{name!r} is listed twice; a dict gives each its own name")
            contenders[name, factor] = Contender(name, factor, factory, route)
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


def _resolve(entry: Any, shape: Shape) -> tuple[str, Factory, str | None]:
    if isinstance(entry, str) and entry in policies.names():
        return entry, factory_of(entry), None
    if isinstance(entry, str | os.PathLike):
        if entry != "pretrained" and not Path(entry).exists():
            raise unknown(
                "policy or run folder", os.fspath(entry), [*policies.names(), "pretrained"]
            )
        from agents.learning.agent import load  # imports torch

        return os.fspath(entry), *_resolve(load(entry), shape)[1:]
    if isinstance(entry, ScriptedAgent):  # it would plan on its own env's instance
        return entry.name, partial(policies.make, entry.name, **entry.options), None
    if hasattr(entry, "route"):
        factory = partial(entry.policy)
        factory.trained_under = entry.augmentation  # type: ignore[attr-defined]
        return "learned", factory, entry.route
    name = getattr(entry, "__name__", type(entry).__name__)
    if hasattr(entry, "predict"):
        # An SB3 model drags its env and logger along, which do not travel to other processes.
        actor = entry.policy if hasattr(getattr(entry, "policy", None), "predict") else entry
        return name, partial(Observing, actor, shape=shape), None
    if not callable(entry):
        raise InstanceError(f"{entry!r} is no policy name, agent, model or function")
    parameters = inspect.signature(entry).parameters
    required = [one for one in parameters.values() if one.default is one.empty]
    if len(required) == 1 and "augmentation" not in parameters:
        return name, partial(Observing, entry, shape=shape), None
    return name, entry, None
