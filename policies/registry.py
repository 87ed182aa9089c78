"""Policies by name."""

import inspect
from collections.abc import Callable
from typing import Any

from policies.base import Policy, charged
from policies.baselines import FixedSet, Greedy, Random, Submodular
from policies.budgeted import BudgetedMetaMin
from policies.exact.solution import Search
from policies.index.policy import Index
from policies.joint.policy import Joint
from policies.lookahead import Lookahead
from policies.measure.evaluation import Delegate
from policies.optimal import Optimal
from policies.paper.metamin import AllThresholds, MetaMin
from policies.paper.threshold import Threshold
from probe_env import Instance, InstanceError
from probe_env.errors import amount, one_of, unknown
from probe_env.loading import as_instance
from probe_env.rules.problem import checked_augmentation

Factory = Callable[..., Any]

BUILT_IN: dict[str, Factory] = {
    "metamin": MetaMin,
    "threshold": Threshold,
    "all_thresholds": AllThresholds,
    "metamin_budgeted": BudgetedMetaMin,
    "random": Random,
    "greedy": Greedy,
    "fixed_set": FixedSet,
    "submodular": Submodular,
    "lookahead": Lookahead,
    "optimal": Optimal,
    "joint": Joint,
    "index": Index,
    "search": Search,
}
_factories = dict(BUILT_IN)
# They need torch, so `agents` makes them.
SHIPPED_AGENTS = ("pretrained", "pretrained-ladder", "pretrained-state")
SEARCH = "+search"  # after an agent's name, it asks for `agents.searching`
LEARNED = "learned"  # what tables call an agent that has no name
_reserved = {*BUILT_IN, *SHIPPED_AGENTS, LEARNED}


def names() -> list[str]:
    """The names that `make` knows: the built-in ones, and those given to `register`."""
    return list(_factories)


def register(name: str, factory: Factory) -> None:
    """Give a policy of your own a name, for `make` and `agents.compare`.

    Args:
        name: Any that is not built in or reserved, and holds no "@".
        factory: `factory(instance, augmentation)` returns a `Policy`, any object with
            `next_probe(seen)`, or that function itself. If it takes `fee`, it is told the fee;
            either way its probes are charged.
    """
    if not isinstance(name, str) or name in _reserved or not name or "@" in name:
        raise InstanceError(f"the policy name {name!r} is reserved or not allowed")
    if not callable(factory):
        raise InstanceError(f"the factory of {name!r} must be callable")
    _factories[name] = factory


def make(
    name: str, instance: Instance, augmentation: float = 1, fee: float = 0, **options: Any
) -> Policy:
    """Make a named policy for an instance.

    Args:
        name: One of `names()`. [Policies](policies.md) describes each.
        instance: The problem.
        augmentation: How many budgets may be spent; `math.inf` for no limit.
        fee: What each unit of cost adds to the objective.
        options: The policy's own: `seed` for `random`, `effort` for `optimal` and `search`,
            `threshold` and `target` for `threshold`, and `solver` as for `MetaMin`.

    Returns:
        A policy that never spends more than `augmentation` budgets.
    """
    return build(factory_of(name), instance, augmentation, fee, **options)


def factory_of(name: str) -> Factory:
    if name in SHIPPED_AGENTS:
        raise InstanceError(f"{name!r} is a trained agent: get it with agents.load({name!r})")
    return _factories[one_of("policy", name, _factories)]


def build(
    factory: Factory, instance: Instance, augmentation: float, fee: float = 0, **options: Any
) -> Policy:
    instance, fee = as_instance(instance), amount("fee", fee)
    if fee > 0:
        options["fee"] = fee
    if options:
        parameters = inspect.signature(factory).parameters
        if not any(one.kind is one.VAR_KEYWORD for one in parameters.values()):
            for offer in {"seed", "fee"} - parameters.keys():  # not all have a use for these
                options.pop(offer, None)
            for option in options.keys() - parameters.keys():
                raise unknown("option of this policy", option, list(parameters)[2:])
    made = factory(instance, augmentation, **options)
    if isinstance(made, Policy):
        limit = checked_augmentation(augmentation, instance.constraint.type)
        if made.augmentation != limit or (
            made.instance is not instance and made.instance != instance
        ):
            raise InstanceError(
                "a factory must pass its instance and augmentation on to its policy"
            )
        return charged(made, fee)
    return charged(Delegate(instance, augmentation, made), fee)
