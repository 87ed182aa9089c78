"""An episode so far, for Python code."""

import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real

import numpy as np

from probe_env.compiled.jit import direct, kernel
from probe_env.compiled.numeric import Flags, Floats, Ints
from probe_env.errors import InstanceError
from probe_env.instance import Instance
from probe_env.matroids.base import FREE
from probe_env.rules import constraint, objective
from probe_env.rules.problem import Problem, Shape, pack, problem_at
from probe_env.rules.state import State, copy_state, make_state, probe, start, state_at


class Game:
    """An instance under an augmentation and a fee: what every history of it shares."""

    def __init__(self, instance: Instance, augmentation: float = 1, fee: float = 0) -> None:
        self.instance = instance
        self.shape = Shape.of(instance)
        self.problem = pack(instance, augmentation, fee)
        self.augmentation = float(self.problem.terms["augmentation"][0])
        self.fee = float(self.problem.terms["fee"][0])
        self.limit = float(self.problem.terms["limit"][0])

    def history(self, seen: Mapping[int, float] | None = None) -> "History":
        """The history of a caller's probes. A value above m counts as m."""
        if seen is None:
            seen = {}
        if not isinstance(seen, Mapping):
            raise InstanceError(f"seen must map element indices to values, not {seen!r}")
        checked = {}
        for element, value in seen.items():
            if not (isinstance(element, int | Integral) and 0 <= element < self.instance.n):
                raise InstanceError(f"seen: {element!r} is no index from 0 to {self.shape.n - 1}")
            if not (isinstance(value, float | Real) and value >= 0):
                name = self.instance.names[element]
                raise InstanceError(f"seen: element {name!r} has the value {value!r}; must be ≥ 0")
            checked[int(element)] = float(min(value, self.instance.max_value))
        history = History(self, checked)
        for element in checked:
            if element not in history.seen:
                raise InstanceError(
                    f"probing element {self.instance.names[element]!r} breaks the "
                    f"{self.instance.constraint.type} constraint at augmentation "
                    f"{self.augmentation:g}"
                )
        return history

    def affordable(self, elements: Iterable[int]) -> list[int]:
        """Those of the elements that get probed, if each is tried in turn."""
        return list(History(self, dict.fromkeys(elements, 0.0)).seen)


class History:
    """The values seen so far, in order, and what follows from them. It never changes.

    `gains` holds each legal probe's expected drop in f or, in a threshold problem, its chance of
    progress; it is 0 for the other elements.
    """

    def __init__(
        self, game: Game, probes: dict[int, float], before: "History | None" = None
    ) -> None:
        """Make the probes that are legal, after those of `before`."""
        self.game, self.state = game, make_state(game.shape, 1)
        self.gains: Floats = np.empty(game.shape.n)
        elements = np.array(list(probes), np.int32)
        values = np.array(list(probes.values()), np.float64)
        origin = self.state if before is None else before.state
        skipped, self.objective, self.spend = _extend(
            game.problem, before is None, origin, self.state, elements, values, self.gains
        )
        if skipped:
            probes = {element: probes[element] for element in elements.tolist() if element >= 0}
        self.seen: dict[int, float] = probes if before is None else before.seen | probes

    def after(self, element: int, value: float) -> "History":
        return History(self.game, {element: value}, self)

    @property
    def legal(self) -> Flags:
        legal: Flags = self.state.usage.legal[0]
        return legal

    @property
    def to_beat(self) -> Floats:
        to_beat: Floats = self.state.basis.to_beat[0]
        return to_beat

    def entry_bar(self, element: int) -> float:
        """The value below which an unprobed element enters the basis."""
        prefix = self.state.basis.spanned_at[0, element]
        if prefix == FREE:
            return math.inf
        return float(self.state.basis.slots[0, prefix - 1]) if prefix else 0.0

    @property
    def slots(self) -> Floats:
        """The filled slots, smallest first."""
        return self.state.basis.slots[0, : self.state.basis.score["filled"][0]]

    @property
    def members(self) -> Ints:
        """The elements in `slots`."""
        return self.state.basis.members[0, : self.state.basis.score["filled"][0]]

    @property
    def unspent(self) -> float:
        """What is left of the limit: a cost under a knapsack, else a number of probes."""
        return max(self.game.limit - float(self.state.usage.totals["cost"][0]), 0.0)

    @property
    def needed(self) -> int:
        return int(self.state.basis.score["needed"][0])

    @property
    def key(self) -> Hashable:
        """Equal for two histories with the same probed set and the same best basis."""
        members = self.members.tobytes() if self.game.shape.inner.type else None
        return frozenset(self.seen), self.slots.tobytes(), members


@direct
@kernel
def _extend(
    problems: Problem,
    from_start: bool,
    origins: State,
    states: State,
    elements: Ints,
    values: Floats,
    gains: Floats,
) -> tuple[bool, float, float]:
    """Overwrite each illegal element with -1. Returns whether there was one, f and the spend."""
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
    for element in range(len(gains)):
        legal = state.usage.legal[element]
        gains[element] = objective.gain(problem, state.basis, element) if legal else 0.0
    return skipped, state.basis.score.value, constraint.spend(problem, state.usage)
