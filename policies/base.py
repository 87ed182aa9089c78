"""What every policy is."""

import copy
import functools
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar, cast

import numpy as np

from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Floats
from probe_env.compiled.sharing import Turns
from probe_env.errors import OutOfReach as OutOfReach
from probe_env.errors import amount
from probe_env.loading import as_instance
from probe_env.rules.general import game_of
from probe_env.rules.history import History

Method = TypeVar("Method", bound=Callable[..., Any])
Script: TypeAlias = Generator[int, float, None]
"""An adaptive algorithm as straight-line code: it yields an element and is sent its value."""

SKIPPED = math.inf  # what a script is sent for a probe that the limit forbids: it misses any test


def miss_chances(instance: Instance, t: float) -> Floats:
    """P(X > t) per element, summed from the upper tail: 1 - P(X ≤ t) would lose a rare miss.

    The reverse is safe. An error of 1e-16 in 1 - miss changes no expected objective by more than
    that share of itself.
    """
    tails = (instance.probs * (instance.support > t)).sum(axis=1)
    return np.where(instance.support[:, 0] > t, 1.0, np.minimum(tails, 1.0))


def run(script: Script, answer: Callable[[int], float | None]) -> int | None:
    """Send a script the answers to its probes. Returns the first that has none, if any does."""
    value: float | None = None
    while (element := resume(script, value)) is not None:
        if (value := answer(element)) is None:
            break
    return element


def resume(script: Script, value: float | None) -> int | None:
    """A script's next probe once it is sent a value (None at its start), or None at its end."""
    try:
        return script.send(value)  # type: ignore[arg-type]
    except StopIteration:
        return None


def in_turn(method: Method) -> Method:
    """Make a policy's method hold the policy's lock, as one that uses scratch space must."""

    @functools.wraps(method)
    def guarded(self: "Policy", *arguments: Any, **options: Any) -> Any:
        with self._turns.lock:
            return method(self, *arguments, **options)

    return cast(Method, guarded)


def _checking_one(decide: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(decide)
    def guarded(self: "Policy", history: History, *more: Any, **options: Any) -> Any:
        with self._turns.lock:
            return decide(self, self.game.own(history), *more, **options)

    return guarded


def _checking_all(decide_all: Method) -> Method:
    @functools.wraps(decide_all)
    def guarded(self: "Policy", histories: Iterable[History], *more: Any, **options: Any) -> Any:
        if not isinstance(histories, Iterable):
            raise InstanceError(f"decide_all needs a list of histories, not {histories!r}")
        with self._turns.lock:
            return decide_all(self, [self.game.own(one) for one in histories], *more, **options)

    return cast(Method, guarded)


def _author(kind: type, name: str) -> type:
    return next(base for base in kind.__mro__ if name in vars(base))


class Traits(NamedTuple):
    """What a class of policies declares about itself. A subclass must declare its own."""

    may_hide_chance: bool = False  # it may use memory, or other chance than that of `reseeded`
    is_slow: bool = False  # each decision is a search
    takes_effort: bool = False  # it runs the exact solver when it is made
    heeds_records: bool = False  # it plays otherwise after a value beyond all that it knows
    has_value: bool = False  # its `value` is the objective that its own model expects
    plans_on_occasions: bool = False  # so only held-out ones tell what it will pay


def traits_of(factory: object) -> Traits:
    """Return the traits that a policy's class declares, or else the most cautious ones."""
    declared = getattr(factory, "__dict__", {}).get("_traits")
    return declared if isinstance(declared, Traits) else Traits(may_hide_chance=True)


class Policy(ABC):
    """A rule for choosing probes on one instance. Subclasses implement `decide`.

    `decide` and `decide_all` only ever receive histories of the policy's own instance, limit and
    fee, in any subclass. A history of another instance raises `InstanceError` before they run.
    Threads that share a policy take turns, so a subclass may keep scratch space and caches.

    Args:
        instance: The problem.
        augmentation: How many budgets may be spent; `math.inf` for no limit.
        fee: What each unit of cost adds to the objective.

    Attributes:
        game: Holds those three. `game.history(seen)` makes a `History` of them.
    """

    markov = False
    """Whether decisions depend only on the probed set and the best basis. Evaluation is faster."""
    _turns = Turns()
    _traits: Traits | None = None

    def __init_subclass__(cls, traits: Traits | None = None, **options: Any) -> None:
        """Wrap `decide` and `decide_all` in the check of their histories, and note the traits."""
        super().__init_subclass__(**options)
        for name, checking in ("decide", _checking_one), ("decide_all", _checking_all):
            author = _author(cls, name)
            is_new = author is cls or not issubclass(author, Policy)  # or it is a mixin's
            if is_new and not isinstance(vars(author)[name], staticmethod | classmethod):
                setattr(cls, name, checking(getattr(cls, name)))
        cls._traits = traits
        claimant, decider = _author(cls, "markov"), _author(cls, "decide")
        if not traits_of(claimant).may_hide_chance and not issubclass(claimant, decider):
            cls.markov = False  # the claim was made for other decisions than these

    @functools.cached_property
    def may_hide_chance(self) -> bool:
        """Whether the policy may use chance or memory without saying so."""
        return traits_of(type(self)).may_hide_chance and type(self).reseeded is Policy.reseeded

    def __init__(self, instance: Instance, augmentation: float = 1, fee: float = 0) -> None:
        self.instance = as_instance(instance)
        self.game = game_of(self.instance, augmentation, fee)
        self.augmentation, self.fee = self.game.augmentation, self.game.fee
        self._turns = Turns()

    def next_probe(self, seen: Mapping[int, float]) -> int | None:
        """Choose the next probe.

        Args:
            seen: The value of each probed element, by index and in order. They are losses, as the
                instance's values are: `instance.units.loss` converts a score.

        Returns:
            An element's index, or None to stop.
        """
        history = self.game.history(seen)
        if not self.instance.units.is_plain and history.seen != seen:
            warnings.warn(
                "a value seen exceeds the largest loss; a policy takes losses, so convert your own "
                "values with instance.units.loss(value), or call agents.advise",
                stacklevel=2,
            )
        return self.decide(history)

    @abstractmethod
    def decide(self, history: History) -> int | None:
        """Choose the next probe. This is what a subclass implements.

        Args:
            history: The probes so far, and what follows from them.

        Returns:
            The index of an element for which `history.legal` holds, or None to stop.
        """

    @_checking_all
    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        """`decide` for many histories. Override it where that is faster at once, as for a network.

        Args:
            histories: Of separate episodes.

        Returns:
            One choice for each, in order.
        """
        return [self.decide(history) for history in histories]

    def reseeded(self, seed: int) -> Self:
        """The policy for another episode. Override it if yours uses chance.

        Args:
            seed: Fixes all of that episode's random choices.

        Returns:
            A new policy if it uses chance, and else this very one.
        """
        return self


class ScriptedPolicy(Policy):
    """Runs its script from the top at each decision, so that it holds no state."""

    @abstractmethod
    def script(self) -> Script:
        """A generator that yields each element to probe, and is sent its value."""

    def decide(self, history: History) -> int | None:
        seen, legal = history.seen, history.legal
        return run(self.script(), lambda one: None if legal[one] else seen.get(one, SKIPPED))


class FixedOrder(Policy, traits=Traits()):
    """Probes the elements of `order` that the limit allows, whatever it sees."""

    markov = True
    order: Iterable[int]

    def decide(self, history: History) -> int | None:
        legal = history.legal
        return next((element for element in self.order if legal[element]), None)


def charged(policy: Policy, fee: float) -> Policy:
    """A policy that makes the same decisions and pays this fee."""
    return policy if policy.fee == amount("fee", fee) else Relay(policy, policy.instance, fee)


class Relay(Policy):
    """Passes its decisions on to `player`, while it is scored on its own instance and fee."""

    def __init__(self, player: Policy, instance: Instance, fee: float) -> None:
        super().__init__(instance, player.augmentation, fee)
        self.player, self.markov = player, player.markov
        self.may_hide_chance = player.may_hide_chance

    def decide(self, history: History) -> int | None:
        return self.player.decide(history)

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        return self.player.decide_all(histories)

    def reseeded(self, seed: int) -> Self:
        if (player := self.player.reseeded(seed)) is self.player:
            return self
        twin = copy.copy(self)
        twin.player = player
        return twin
