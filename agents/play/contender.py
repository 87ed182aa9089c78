"""What every entry becomes: a name, a limit, and a way to make its policy on an instance."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from policies import Policy
from policies.base import Traits, traits_of
from policies.exact.solver import EFFORT
from policies.registry import Factory, build
from probe_env import Instance


class Contender(NamedTuple):
    name: str
    augmentation: float
    factory: Factory
    route: str | None = None  # how a learned agent was trained
    training_seeds: tuple[range, ...] = ()  # env seeds that it is known to have trained on
    notes: tuple[str, ...] = ()  # what a table's reader should know about how it is played
    digest: str | None = None  # of its weights, if any can be seen
    is_built_in: bool = False  # then the library's version stands for its code
    origin: Mapping[str, Any] = {}  # `reads`, `teacher`, `model_based` and `search`, where known

    @property
    def traits(self) -> Traits:
        return traits_of(self.factory)

    def policy(self, instance: Instance, fee: float = 0, effort: float = EFFORT) -> Policy:
        """Make the contender's policy for an instance. Only the exact solver's use `effort`."""
        options = {"effort": effort} if self.traits.takes_effort else {}
        return build(self.factory, instance, self.augmentation, fee, **options)


def label(policy: str, augmentation: float) -> str:
    """Name a table's row: the policy, with "@" and the augmentation unless that is 1."""
    is_bare = augmentation == 1 and "@" not in policy  # "run@2" at 1 must differ from "run" at 2
    return policy if is_bare else f"{policy}@{augmentation:g}"
