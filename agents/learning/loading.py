"""Agents from checkpoints, and those that ship with the package."""

from functools import cache, cached_property
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from agents.learning import checkpoint
from agents.learning.element_policy import described
from agents.learning.frozen.formats import current_facts
from agents.learning.objective_network import ObjectiveNetwork
from agents.learning.routes import ROUTES
from agents.learning.searching import Searching
from agents.play.agent import Agent, Trained
from agents.play.shipped import PRETRAINED, SHIPPED, without_search
from agents.play.training_env import training_env_of
from agents.task import is_stock
from policies import Policy, names
from probe_env import Instance, InstanceError, variants
from probe_env.compiled.numeric import Flags
from probe_env.envs.observation import shape_of
from probe_env.envs.views import DictView, each
from probe_env.errors import whole_number
from probe_env.imports import imported, is_import
from probe_env.loading import as_instance
from probe_env.rules.problem import Shape, checked_augmentation

MOST_DEPTH = 4


def load(source: str | PathLike[str], augmentation: float | None = None) -> Agent:
    """Load a trained agent.

    Args:
        source: A shipped agent's name, such as "pretrained-state", a run folder for its best
            checkpoint, or a checkpoint's file. With "+search" after it, the agent plays as
            `searching` makes it.
        augmentation: The limit of the env that it will play in, if it was trained under another.
            The Dict observation does not show the limit until something is spent.

    Returns:
        An agent, with `predict` for envs and `policy` for instances.
    """
    if not isinstance(source, str | PathLike):
        raise InstanceError(f"load needs a name or a path, not {source!r:.60}")
    agent: Agent
    if (base := without_search(source)) != fspath(source):
        agent = searching(base)
    elif source == "pretrained":
        agent = Pretrained()
    else:
        path = SHIPPED.get(source, Path(source)) if isinstance(source, str) else Path(source)
        if "@" in path.name and not path.exists():
            raise InstanceError(f"{path}: there is no such checkpoint; load(name, 2) sets a limit")
        path = path / "best.safetensors" if path.is_dir() else path
        saved = checkpoint.read(path)
        facts = current_facts(saved.facts, path)
        route = ROUTES[facts["route_name"]]
        with torch.random.fork_rng(devices=[]):  # or it would start every GPU
            network = route.blank(facts)
        network.load_state_dict(saved.part("weights"))
        agent = route.agent(network, facts)
    if augmentation is not None:
        agent.augmentation = checked_augmentation(augmentation, "knapsack")
    return agent


def searching(entry: Any, width: int = 4, depth: int = 1) -> Agent:
    """Make an agent look ahead: of its policy's likeliest probes, it plays the best by its critic.

    A probe is judged by the mean of the critic's values over its outcomes.

    Args:
        entry: An `ExpectedPPO` model, or an agent of the route `expected` or its name or folder.
        width: How many probes are tried. Each further level tries one fewer.
        depth: How many probes ahead it looks. Each level takes several times as long.

    Returns:
        An agent, which is an entry of `compare` and `benchmark`. It shares the entry's network.

    Raises:
        InstanceError: If the entry's critic does not estimate the objective.
    """
    size = whole_number("width", width, 1), whole_number("depth", depth, 1, MOST_DEPTH)
    found = imported(entry) if is_import(entry) else entry
    if isinstance(found, str | PathLike) and found not in names():
        found = load(found)
    if isinstance(found, Searching):
        raise InstanceError("this agent searches already; pass the one that it was made from")
    if isinstance(found, Trained) and isinstance(found.network, ObjectiveNetwork):
        facts = {name: getattr(found, name) for name in ("augmentation", "fee", "route", "origin")}
        return Searching(found.network, found._context, facts, *size)
    if (facts := described(found)) and is_stock(found, "predict"):
        policy = getattr(found, "policy", found)
        context = training_env_of(found, "the model")._replace(shown=policy.view)
        assert context.options is not None
        facts |= {"augmentation": float(context.options.augmentation), "fee": context.options.fee}
        return Searching(policy.network, context, facts, *size)
    name = entry if isinstance(entry, str | PathLike) else f"this {type(entry).__name__}"
    raise InstanceError(
        f"{name} has no critic that estimates the objective, so it cannot search; train "
        "with agents.ExpectedPPO or --route expected, and keep the model's own predict"
    )


class Pretrained(Agent):
    """The agent "pretrained", which hands each instance to the network for its problem."""

    @cached_property
    def route(self) -> str:  # type: ignore[override]
        problems: dict[str, list[str]] = {}
        for variant in variants.VARIANTS:
            problems.setdefault(_shipped(variant, 1.0).route, []).append(variant.name)
        if len(problems) == 1:
            return next(iter(problems))
        return " / ".join(f"{route} ({', '.join(problems[route])})" for route in problems)

    def playing(self, shape: Shape) -> Agent:
        objective, constraint = _pair(shape, has_unit_costs=True)
        variant = variants.variant_for(objective, constraint)
        return self if variant is None else _shipped(variant, 1.0)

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
    """Infer the types of the objective and the constraint from an observation's shape."""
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
