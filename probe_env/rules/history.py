"""An episode so far, for Python code."""

from collections.abc import Hashable, Mapping
from numbers import Integral, Real

import numpy as np

from probe_env.errors import InstanceError
from probe_env.instance import Instance
from probe_env.jit import kernel
from probe_env.numeric import Flags, Floats, Ints
from probe_env.rules import constraint, objective
from probe_env.rules.problem import Problem, Shape, pack, problem_at
from probe_env.rules.state import State, make_state, probe, start, state_at


class Game:
    """An instance under an augmentation: what every history of it shares."""

    def __init__(self, instance: Instance, augmentation: float = 1) -> None:
        self.instance = instance
        self.shape = Shape.of(instance)
        self.problem = pack(instance, augmentation)
        self.augmentation = float(self.problem.terms["augmentation"][0])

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
        return History(self, checked)


class History:
    """The values seen so far, in order, and what follows from them. It never changes."""

    def __init__(self, game: Game, seen: dict[int, float]) -> None:
        self.game, self.seen = game, seen
        self.state = make_state(game.shape, 1)
        elements = np.fromiter(seen, np.int32, len(seen))
        values = np.fromiter(seen.values(), np.float64, len(seen))
        self.gains: Floats = np.empty(game.shape.n)
        """Each legal probe's expected drop in f, or its chance of progress toward a target."""
        done, self.objective, self.spend = _replay(
            game.problem, self.state, elements, values, self.gains
        )
        if done < len(seen):
            raise InstanceError(
                f"probing element {game.instance.names[elements[done]]!r} breaks the "
                f"{game.instance.constraint.type} constraint at augmentation {game.augmentation:g}"
            )

    def after(self, element: int, value: float) -> "History":
        return History(self.game, {**self.seen, element: value})

    @property
    def legal(self) -> Flags:
        legal: Flags = self.state.usage.legal[0]
        return legal

    @property
    def to_beat(self) -> Floats:
        to_beat: Floats = self.state.basis.to_beat[0]
        return to_beat

    @property
    def slots(self) -> Floats:
        """The filled slots, smallest first."""
        return self.state.basis.slots[0, : self.state.basis.score["filled"][0]]

    @property
    def members(self) -> Ints:
        """The elements in `slots`."""
        return self.state.basis.members[0, : self.state.basis.score["filled"][0]]

    @property
    def needed(self) -> int:
        return int(self.state.basis.score["needed"][0])

    @property
    def key(self) -> Hashable:
        """Equal for two histories with the same probed set and the same best basis."""
        members = self.members.tobytes() if self.game.shape.inner.type else None
        return frozenset(self.seen), self.slots.tobytes(), members


@kernel
def _replay(
    problems: Problem, states: State, elements: Ints, values: Floats, gains: Floats
) -> tuple[int, float, float]:
    """Probe until an element is illegal. Returns the probes made, f and the spend."""
    problem, state = problem_at(problems, 0), state_at(states, 0)
    start(problem, state)
    done = 0
    while done < len(elements) and state.usage.legal[elements[done]]:
        probe(problem, state, elements[done], values[done])
        done += 1
    for element in range(len(gains)):
        legal = state.usage.legal[element]
        gains[element] = objective.gain(problem, state.basis, element) if legal else 0.0
    return done, state.basis.score.value, constraint.spend(problem, state.usage)
