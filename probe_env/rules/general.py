"""The rules of an instance whose objective or constraint is a function, behind `History`.

A half that is built in keeps its compiled rules. They run on a *stand-in*: the same instance, with
the smallest value in the place of f, or no limit in the place of `feasible`.
"""

import copy
import math
from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from probe_env.compiled.numeric import Flags, Floats, Ints
from probe_env.errors import InstanceError
from probe_env.functions import has_functions, refuse, require_no_rise, value_of
from probe_env.instance import Instance
from probe_env.parts import Constraint, Objective, read_only
from probe_env.rules.cover import REMEMBERED, Cover
from probe_env.rules.history import Game, History
from probe_env.rules.problem import Problem, checked_augmentation
from probe_env.rules.state import State

Probes = tuple[tuple[int, float], ...]  # elements with their values, by rising index


def game_of(instance: Instance, augmentation: float = 1, fee: float = 0) -> Game:
    """The game of any instance."""
    return (GeneralGame if has_functions(instance) else Game)(instance, augmentation, fee)


def stand_in(instance: Instance, augmentation: float) -> tuple[Instance, float]:
    """Return the built-in instance and augmentation that the kernels run in place of these."""
    if instance.objective.function is not None:
        instance = replace(instance, objective=Objective("min_element", 1))
    if instance.constraint.function is not None:
        unlimited = Constraint("knapsack", float(instance.costs.max()))
        return replace(instance, constraint=unlimited), math.inf
    return instance, augmentation


class GeneralHistory(History):
    """A history under a user's functions. Its figures are worked out when they are asked for."""

    _game: "GeneralGame"

    def _make(self, game: Any, probes: dict[int, float], before: Any) -> list[int]:
        seen, ordered, probed, barred = {}, (), frozenset[int](), frozenset[int]()
        if before is not None:
            seen, ordered = dict(before._seen), before._ordered
            probed, barred = before._probed, before._barred
        refused = []
        for probe in probes.items():
            if probe[0] in barred or not game.legal_after(probed).flags[probe[0]]:
                refused.append(probe[0])
            else:
                seen[probe[0]], probed = probe[1], probed | {probe[0]}
                ordered = tuple(sorted((*ordered, probe)))  # type: ignore[assignment]
        self._game, self._seen, self._gains = game, seen, None
        self._ordered: Probes = ordered
        self._probed: frozenset[int] = probed
        self._barred: frozenset[int] = barred  # by `narrowed`
        self._compiled: History | None = None
        return refused

    @property
    def f(self) -> float:
        if self._game.has_slots:
            return self.compiled.f
        return self._game.f(self._ordered)

    def checked_after(self, element: int, value: float) -> "GeneralHistory":
        """Make one more probe, as `after` does, and raise if f has risen."""
        child = cast(GeneralHistory, self.after(element, value))
        require_no_rise(self.f, child.f, child._seen)
        return child

    def expected_drop(self, element: int) -> float:
        """The expected drop in f from probing a legal element."""
        _, _, values, probs = self._game.instance.elements[element]
        later = np.array([self.checked_after(element, value).f for value in values.tolist()])
        return float(probs @ np.maximum(self.f - later, 0))

    @property
    def gains(self) -> Floats:
        if self._gains is None and self._game.has_slots:
            self._gains = self.compiled.gains * self.legal
        elif self._gains is None:
            self._gains = np.array(
                [self.expected_drop(one) if legal else 0.0 for one, legal in enumerate(self.legal)]
            )
        return read_only(self._gains)

    @property
    def worthwhile(self) -> Flags:
        """Whether each probe may be worth its fee, if only later, as one link of a route is."""
        if self._game.has_slots:
            return super().worthwhile
        return self.legal & (self._game.charges < self.f)

    @property
    def legal(self) -> Flags:
        legal = self._game.legal_after(self._probed).flags
        if self._barred:
            legal = legal & ~np.isin(np.arange(len(legal)), list(self._barred))
        return legal

    def narrowed(self, allowed: Flags) -> History:
        twin = copy.copy(self)
        twin._barred = self._barred.union(np.flatnonzero(self.legal & ~allowed).tolist())
        twin._gains = None
        return twin

    @property
    def spend(self) -> float:
        return self._game.spend(self._probed)

    @property
    def fees(self) -> float:
        return self._game.fee and self._game.fee * self._game.legal_after(self._probed).cost

    @property
    def objective(self) -> float:
        return self.f + self.fees

    @property
    def unspent(self) -> float:
        if self._game.cover is not None:
            raise InstanceError(
                "a constraint of your own has no `unspent`; use `legal` and `spend`"
            )
        return self.compiled.unspent

    @property
    def key(self) -> Hashable:
        """Equal for histories with the same future. Without slots, every value seen counts."""
        return self.compiled.key if self._game.has_slots else self._ordered, self._barred or None

    def key_after(self, element: int, value: float) -> Hashable:
        """The key after a legal probe. Without slots, that needs no new history."""
        if self._game.has_slots:
            return self.after(element, value).key
        return tuple(sorted((*self._ordered, (element, value)))), self._barred or None

    def entry_bar(self, element: int) -> float:
        return self.compiled.entry_bar(element) if self._game.has_slots else math.inf

    @property
    def compiled(self) -> History:
        """The same probes on the stand-in."""
        if self._compiled is None:
            self._compiled = self._game.stand_in.history(self._seen)
        return self._compiled

    @property
    def state(self) -> State:  # type: ignore[override]
        return self.compiled.narrowed(self.legal).state

    @property
    def needed(self) -> int:
        return self.compiled.needed if self._game.has_slots else 0

    @property
    def to_beat(self) -> Floats:
        return self._with_slots("to_beat").to_beat

    @property
    def slots(self) -> Floats:
        return self._with_slots("slots").slots

    @property
    def members(self) -> Ints:
        return self._with_slots("members").members

    def _with_slots(self, name: str) -> History:
        if not self._game.has_slots:
            raise InstanceError(f"an objective of your own has no `{name}`; use `f` and `gains`")
        return self.compiled


class Legal(NamedTuple):
    """What follows from a probed set, whatever it has shown."""

    flags: Flags
    cost: float


class GeneralGame(Game):
    """A game under a user's functions, whose recent answers it remembers."""

    history_type = GeneralHistory

    def __init__(self, instance: Instance, augmentation: float = 1, fee: float = 0) -> None:
        self.instance, feasible = instance, instance.constraint.function
        self.augmentation = checked_augmentation(augmentation, instance.constraint.type)
        self.stand_in = compiled = Game(*stand_in(instance, self.augmentation), fee)
        self.shape, self.fee, self.charges = compiled.shape, compiled.fee, compiled.charges
        self.has_slots = instance.objective.function is None
        self.ceiling = instance.max_value if self.has_slots else math.inf
        self.cover = None if feasible is None else Cover(feasible)
        self.limit = compiled.limit if feasible is None else self.augmentation
        self.f = lru_cache(REMEMBERED)(self._f)
        self.legal_after = lru_cache(REMEMBERED)(self._legal_after)
        self.spend = lru_cache(REMEMBERED)(self._spend)

    def __reduce__(self) -> tuple[Any, ...]:
        return GeneralGame, (self.instance, self.augmentation, self.fee)

    @property
    def problem(self) -> Problem:
        refuse("a planner, a bound or the ladder")

    def _f(self, probes: Probes) -> float:
        """Work out f for any probes, legal or not."""
        if (function := self.instance.objective.function) is None:
            return self.stand_in.history(dict(probes)).f
        return value_of(function, dict(probes))

    def _legal_after(self, probed: frozenset[int]) -> Legal:
        if (cover := self.cover) is None:
            flags = self.stand_in.history(dict.fromkeys(probed, 0.0)).legal
        else:
            flags = np.zeros(self.instance.n, np.bool_)
            for one in set(range(self.instance.n)) - probed:
                is_possible = cover.feasible(frozenset({one}))
                flags[one] = is_possible and cover.fits(probed | {one}, self.augmentation)
            flags.setflags(write=False)
        return Legal(flags, math.fsum(self.instance.costs[list(probed)]))

    def _spend(self, probed: frozenset[int]) -> float:
        if self.cover is None:
            return self.stand_in.history(dict.fromkeys(probed, 0.0)).spend
        return self.cover.spend(probed)
