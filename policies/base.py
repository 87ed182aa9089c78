"""What every policy is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping, Sequence
from typing import Self, TypeAlias

from probe_env import Instance, InstanceError
from probe_env.files.loading import as_instance
from probe_env.rules.history import Game, History

Script: TypeAlias = Generator[int, float, None]
"""An adaptive algorithm as straight-line code: it yields an element and is sent its value."""

SKIPPED = math.inf  # what a script is sent for a probe that the limit forbids: it misses any test


class OutOfReach(InstanceError):
    """An exact computation would take too much time or memory."""


class Policy(ABC):
    """A rule for choosing probes on one instance. Subclasses implement `decide`."""

    markov = False
    """Whether decisions depend only on the probed set and the best basis. Evaluation is faster."""
    opaque = False
    """Whether it wraps foreign code, which may use chance without saying so."""

    def __init__(self, instance: Instance, augmentation: float = 1, fee: float = 0) -> None:
        self.instance = as_instance(instance)
        self.game = Game(self.instance, augmentation, fee)
        self.augmentation, self.fee = self.game.augmentation, self.game.fee

    def next_probe(self, seen: Mapping[int, float]) -> int | None:
        """The element to probe after the values seen so far, or None to stop."""
        return self.decide(self.game.history(seen))

    @abstractmethod
    def decide(self, history: History) -> int | None:
        """An element for which `history.legal` holds, or None to stop."""

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        """`decide` for many histories; a network does that faster at once."""
        return [self.decide(history) for history in histories]

    def reseeded(self, seed: int) -> Self:
        """The policy for another episode. Only a policy that uses chance returns a new one."""
        return self


class ScriptedPolicy(Policy):
    """Runs its script from the top at each decision, so that it holds no state."""

    @abstractmethod
    def script(self) -> Script: ...

    def decide(self, history: History) -> int | None:
        seen, legal, script = history.seen, history.legal, self.script()
        try:
            element = next(script)
            while element in seen or not legal[element]:
                element = script.send(seen.get(element, SKIPPED))
        except StopIteration:
            return None
        return element


class FixedOrder(Policy):
    """Probes the elements of `order` that the limit allows, whatever it sees."""

    markov = True
    order: Iterable[int]

    def decide(self, history: History) -> int | None:
        legal = history.legal
        return next((element for element in self.order if legal[element]), None)
