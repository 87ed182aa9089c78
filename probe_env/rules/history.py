"""An episode so far, for Python code. What a caller passes is checked here, before any kernel."""

import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any, cast

import numpy as np

from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Flags, Floats, Ints
from probe_env.compiled.sharing import OwnsArrays
from probe_env.errors import InstanceError
from probe_env.instance import Instance
from probe_env.matroids.base import FREE
from probe_env.parts import read_only
from probe_env.rules import constraint, objective
from probe_env.rules.problem import Problem, Shape, own_scratch, pack, problem_at
from probe_env.rules.state import State, copy_state, make_state, probe, start, state_at


class Game:
    """An instance under an augmentation and a fee: what every history of it shares.

    These rules are the compiled ones. `game_of` in `general.py` makes the game of any instance.
    """

    history_type: "type[History] | None" = None  # for a subclass with histories of its own

    def __init__(self, instance: Instance, augmentation: float = 1, fee: float = 0) -> None:
        self.instance = instance
        self.shape = Shape.of(instance)
        self._problem = pack(instance, augmentation, fee)
        self.augmentation = float(self._problem.terms["augmentation"][0])
        self.fee = float(self._problem.terms["fee"][0])
        self.limit = float(self._problem.terms["limit"][0])
        self.ceiling = instance.max_value  # a value seen above it counts as it
        self.charges: Floats = read_only(self.fee * instance.costs)
        """What each probe adds to the objective."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Game, (self.instance, self.augmentation, self.fee)

    @property
    def problem(self) -> Problem:
        """The instance for kernels, with scratch space that is the caller's alone."""
        return own_scratch(self._problem)

    def history(self, seen: Mapping[int, float] | None = None) -> "History":
        """Make the history of a caller's probes, which are checked."""
        return History(self, {} if seen is None else seen)

    def own(self, history: "History") -> "History":
        """Return the same probes as a history of this game, or refuse one of another instance."""
        if not isinstance(history, History):
            raise InstanceError(f"expected a History, not {history!r}")
        game = history.game
        if game is self:
            return history
        if game.instance is not self.instance and game.instance != self.instance:
            raise InstanceError(f"this history is of another instance, {game.instance!r}")
        if game.augmentation != self.augmentation:
            return self.history(history.seen)
        twin = object.__new__(type(history))
        vars(twin).update(vars(history), _game=self)
        return twin

    def affordable(self, elements: Iterable[int]) -> list[int]:
        """Try each of the elements in turn, and return those that the limit lets through."""
        tried = {self._index(element): 0.0 for element in elements}
        return list(History._unchecked(self, tried).seen)

    def _index(self, element: object) -> int:
        is_whole = type(element) is int or (
            isinstance(element, Integral) and not isinstance(element, bool)
        )
        if is_whole and 0 <= (index := int(element)) < self.shape.n:  # type: ignore[call-overload]
            return index  # type: ignore[no-any-return]
        raise InstanceError(f"seen: {element!r} is no index from 0 to {self.shape.n - 1}")

    def _probe(self, element: object, value: Any) -> tuple[int, float]:
        index = self._index(element)
        if not (isinstance(value, (float, int, Real)) and cast(float, value) >= 0):
            name = self.instance.names[index]
            raise InstanceError(f"seen: element {name!r} has the value {value!r}; must be ≥ 0")
        return index, float(min(value, self.ceiling))

    def _refusal(self, element: int, is_repeat: bool) -> InstanceError:
        name = self.instance.names[element]
        if is_repeat:
            return InstanceError(f"element {name!r} has been probed already")
        return InstanceError(
            f"probing element {name!r} breaks the {self.instance.constraint.type} constraint "
            f"at augmentation {self.augmentation:g}"
        )


class History(OwnsArrays):
    """The values seen so far, in order, and what follows from them. It never changes.

    `Policy.decide` receives one, and `policy.game.history(seen)` makes one. Its values are losses,
    as the instance's are, and its arrays are read-only.

    Args:
        game: A policy's `game`: its instance, augmentation and fee.
        probes: The value of each probed element, by index. A value above m counts as m, unless the
            objective is a function of your own, which gets it as it is.
        before: The history that these probes follow; by default the empty one.

    Raises:
        InstanceError: If a probe is repeated or breaks the limit, or a value is negative.
    """

    def __new__(
        cls, game: Game, probes: Mapping[int, float], before: "History | None" = None
    ) -> "History":
        """Make an object of the class that the game's histories have."""
        if not isinstance(game, Game):
            raise InstanceError(f"a history needs a policy's `game`, not {game!r}")
        return object.__new__(game.history_type or cls)

    def __getnewargs__(self) -> tuple[Game, dict[int, float]]:
        return self._game, self._seen

    def __init__(
        self, game: Game, probes: Mapping[int, float], before: "History | None" = None
    ) -> None:
        if not isinstance(probes, Mapping):
            raise InstanceError(f"seen must map element indices to values, not {probes!r}")
        before = None if before is None else game.own(before)
        checked = dict(game._probe(element, value) for element, value in probes.items())
        for element in self._make(game, checked, before):
            raise game._refusal(element, before is not None and element in before._seen)

    @classmethod
    def _unchecked(
        cls, game: Game, probes: dict[int, float], before: "History | None" = None
    ) -> "History":
        """Make a history of probes that are known to be in range, and skip the illegal ones."""
        history = cls.__new__(cls, game, probes)
        history._make(game, probes, before)
        return history

    def _make(self, game: Game, probes: dict[int, float], before: "History | None") -> list[int]:
        """Fill in a new history from its probes, and return the elements that were not legal."""
        self._game, self.state = game, make_state(game.shape, 1)  # `state` is for our kernels
        self._gains: Floats | None = None
        elements = np.array(list(probes), np.int32)
        values = np.array(list(probes.values()), np.float64)
        origin = self.state if before is None else before.state
        skipped, self._f, self._cost, self._spend = _extend(
            game.problem, before is None, origin, self.state, elements, values
        )
        refused = []
        if skipped:
            refused = [one for one, made in zip(probes, elements, strict=True) if made < 0]
            probes = {element: probes[element] for element in elements.tolist() if element >= 0}
        self._seen: dict[int, float] = probes if before is None else before._seen | probes
        return refused

    def after(self, element: int, value: float) -> "History":
        """Make one more probe.

        Args:
            element: The index of a legal element.
            value: What it has shown.

        Returns:
            A new history. This one stays as it is.
        """
        element, value = self._game._probe(element, value)
        child = object.__new__(type(self))
        if child._make(self._game, {element: value}, self):
            raise self._game._refusal(element, element in self._seen)
        return child

    def narrowed(self, allowed: Flags) -> "History":
        """Copy the history, so that only the `allowed` ones of its legal probes may follow."""
        twin = History._unchecked(self._game, {}, self)
        twin.state.usage.legal[0] &= allowed
        return twin

    @property
    def game(self) -> Game:
        """The instance, augmentation and fee that it belongs to."""
        return self._game

    @property
    def seen(self) -> Mapping[int, float]:
        """The value of each probed element, in the order of the probes."""
        return MappingProxyType(self._seen)

    @property
    def f(self) -> float:
        """The sum of the slots, or your own f. In a threshold problem, 1 until it is solved."""
        return float(self._f)

    @property
    def fees(self) -> float:
        """What the probes so far add to the objective."""
        return float(self._game.fee * self._cost)

    @property
    def objective(self) -> float:
        """What stopping here costs: f and the fees."""
        return float(self._f + self._game.fee * self._cost)

    @property
    def spend(self) -> float:
        """What the probes so far have used, in budgets.

        Under a constraint of your own, it is NaN where the search for it gives up.
        """
        return float(self._spend)

    @property
    def legal(self) -> Flags:
        """Shape (n,): whether each element may be probed next."""
        legal: Flags = self.state.usage.legal[0]
        return read_only(legal)

    @property
    def gains(self) -> Floats:
        """Shape (n,): each legal probe's expected drop in f, and 0 for the other elements.

        In a threshold problem, it is the probe's chance of progress toward the target.
        """
        if self._gains is None:  # it reads every support, and most histories are never asked
            gains = np.empty(self._game.shape.n)
            _measure_gains(self._game.problem, self.state, gains)
            self._gains = gains
        return read_only(self._gains)

    @property
    def worthwhile(self) -> Flags:
        """Shape (n,): whether a probe gains more than its fee. If not, it never will.

        Under an objective of your own, gains may grow, so it is whether f exceeds the fee.
        """
        return self.gains > self._game.charges

    @property
    def to_beat(self) -> Floats:
        """Shape (n,): the value below which each unprobed element would make progress."""
        to_beat: Floats = self.state.basis.to_beat[0]
        return read_only(to_beat)

    def entry_bar(self, element: int) -> float:
        """The value below which an element enters the slots, whatever the threshold.

        Args:
            element: The index of an unprobed element.

        Returns:
            The slot that it would replace: infinity for an empty one, and 0 for a loop.
        """
        prefix = self.state.basis.spanned_at[0, self._game._index(element)]
        if prefix == FREE:
            return math.inf
        return float(self.state.basis.slots[0, prefix - 1]) if prefix else 0.0

    @property
    def slots(self) -> Floats:
        """The values in the filled slots, smallest first. There are at most k."""
        return read_only(self.state.basis.slots[0, : self.state.basis.score["filled"][0]])

    @property
    def members(self) -> Ints:
        """The indices of the elements in `slots`, in the same order."""
        return read_only(self.state.basis.members[0, : self.state.basis.score["filled"][0]])

    @property
    def unspent(self) -> float:
        """What is left of the limit: a cost under a knapsack, else a number of probes."""
        return max(self._game.limit - float(self._cost), 0.0)

    @property
    def needed(self) -> int:
        """The hits that a threshold problem still lacks; else 0."""
        return int(self.state.basis.score["needed"][0])

    @property
    def key(self) -> Hashable:
        """Equal for two histories with the same probed set and the same best basis."""
        basis = self.state.basis
        filled = basis.score["filled"][0]
        members = basis.members[0, :filled].tobytes() if self._game.shape.inner.type else None
        return frozenset(self._seen), basis.slots[0, :filled].tobytes(), members


@kernel(may_interpret=True)
def _extend(
    problems: Problem,
    from_start: bool,
    origins: State,
    states: State,
    elements: Ints,
    values: Floats,
) -> tuple[bool, float, float, float]:
    """Overwrite each illegal element with -1. Returns whether there was one, f, cost and spend."""
    problem, state, skipped = problem_at(problems, 0), state_at(states, 0), False
    if from_start:
        start(problem, state)
    else:
        copy_state(problem, state_at(origins, 0), state)
    for index in range(len(elements)):
        if state.usage.legal[elements[index]]:
            probe(problem, state, elements[index], values[index])
        else:
            elements[index], skipped = -1, True
    spend = constraint.spend(problem, state.usage)
    return skipped, state.basis.score.value, state.usage.totals.cost, spend


@kernel(may_interpret=True)
def _measure_gains(problems: Problem, states: State, gains: Floats) -> None:
    problem, state = problem_at(problems, 0), state_at(states, 0)
    for element in range(len(gains)):
        legal = state.usage.legal[element]
        gains[element] = objective.gain(problem, state.basis, element) if legal else 0.0
