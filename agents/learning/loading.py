"""Agents from checkpoints, and those that ship with the package."""

from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from agents.learning import checkpoint
from agents.learning.frozen.formats import current_facts
from agents.learning.routes import route_of
from agents.play.agent import Agent
from agents.play.shipped import PRETRAINED, SHIPPED
from policies import Policy
from probe_env import Instance, InstanceError, variants
from probe_env.compiled.numeric import Flags
from probe_env.envs.observation import shape_of
from probe_env.envs.views import DictView, each
from probe_env.loading import as_instance
from probe_env.rules.problem import Shape, checked_augmentation


def load(source: str | PathLike[str], augmentation: float | None = None) -> Agent:
    """Load a trained agent.

    Args:
        source: "pretrained", "pretrained-ladder", a run folder for its best checkpoint, or a
            checkpoint's file.
        augmentation: The limit of the env that it will play in, if it was trained under another.
            The Dict observation does not show the limit until something is spent.

    Returns:
        An agent, with `predict` for envs and `policy` for instances.
    """
    if not isinstance(source, str | PathLike):
        raise InstanceError(f"load needs a name or a path, not {source!r:.60}")
    agent: Agent
    if source == "pretrained":
        agent = Pretrained()
    else:
        path = SHIPPED.get(source, Path(source)) if isinstance(source, str) else Path(source)
        path = path / "best.safetensors" if path.is_dir() else path
        saved = checkpoint.read(path)
        facts = current_facts(saved.facts, path)
        route = route_of(facts["inputs"], facts["network"])
        with torch.random.fork_rng(devices=[]):  # or it would start every GPU
            network = route.blank(facts)
        network.load_state_dict(saved.part("weights"))
        agent = route.agent(network, facts)
    if augmentation is not None:
        agent.augmentation = checked_augmentation(augmentation, "knapsack")
    return agent


class Pretrained(Agent):
    """The shipped agents with plan inputs. Each instance goes to the one for its problem."""

    @cached_property
    def route(self) -> str:  # type: ignore[override]
        names: dict[str, list[str]] = {}
        for variant in variants.VARIANTS:
            names.setdefault(_shipped(variant, 1.0).route, []).append(variant.name)
        if len(names) == 1:
            return next(iter(names))
        return " / ".join(f"{route} ({', '.join(names[route])})" for route in names)

    def route_on(self, shape: Shape) -> str:
        objective, constraint = _pair(shape, has_unit_costs=True)
        variant = variants.variant_for(objective, constraint)
        return self.route if variant is None else _shipped(variant, 1.0).route

    def act(self, observed: Any, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        observed, _ = DictView().of_observations(observed, self.augmentation)
        costs, shape = observed["costs"], shape_of(each(np.shape, observed))
        variant = _variant(*_pair(shape, bool((costs == costs[:, :1]).all())))
        return _shipped(variant, self.augmentation).act(observed, allowed, deterministic)

    def _policy(self, instance: Instance, augmentation: float, fee: float) -> Policy:
        instance = as_instance(instance)
        variant = _variant(*_pair(Shape.of(instance), instance.constraint.type == "cardinality"))
        return _shipped(variant, 1.0).policy(instance, augmentation, fee)


def _pair(shape: Shape, has_unit_costs: bool) -> tuple[str, str]:
    """The objective and the constraint, as far as observations tell them apart."""
    constraint = "cardinality" if has_unit_costs else "knapsack"
    if shape.outer.type is not None:
        return "min_basis" if shape.inner.type else "min_k", "matroid"
    if shape.inner.type is not None:
        return "min_basis", constraint
    return "min_k" if shape.slots > 1 else "min_element", constraint


def _variant(objective: str, constraint: str) -> variants.Variant:
    variant = variants.variant_for(objective, constraint)
    if variant is None:
        raise InstanceError(f"there is no pretrained agent for {objective} under a {constraint}")
    return variant


@cache
def _shipped(variant: variants.Variant, augmentation: float) -> Agent:
    return load(PRETRAINED / f"{variant.name}.safetensors", augmentation)
