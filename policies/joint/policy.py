"""An adaptive policy that plans on past occasions."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from policies.base import Policy, Traits, in_turn
from policies.joint.bands import REPEATS
from policies.joint.dependence import dependence
from policies.joint.likeness import Likeness
from policies.joint.marginal import Marginal, filler
from policies.joint.scenarios import Scenarios
from policies.joint.sets import Limits
from policies.joint.tree import Tree
from policies.planning.stopping import can_improve
from probe_env import Instance
from probe_env.compiled.numeric import Flags, Floats
from probe_env.functions import require_built_in
from probe_env.rules.history import History

FIT_EFFORT = 3e6  # of the exact solver: a held-out estimate needs several fits
RANKED = 8


class Joint(Policy, traits=Traits(heeds_records=True, plans_on_occasions=True)):
    """Plans on occasions, so that each value seen tells it what the others are likely to be.

    Where there are no occasions, or enough of them show no dependence, there is nothing to learn.
    It then plays the solver's policy if that is nearly optimal, or else `lookahead`.
    """

    markov = True

    def __init__(self, instance: Instance, augmentation: float = 1, fee: float = 0) -> None:
        super().__init__(instance, augmentation, fee)
        require_built_in(self.instance, "joint")
        self._planner = self._plan()
        self.markov &= self.instance.occasions is None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the planner out, so that a copy plans anew, with scratch space of its own."""
        return {name: value for name, value in vars(self).items() if name != "_planner"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._planner = self._plan()

    def _plan(self) -> "Marginal | _Learning":
        instance = self.instance
        if instance.occasions is None:
            return Marginal(self.game.history())
        if dependence(instance).is_ruled_out:
            return Marginal(self.game.history(), FIT_EFFORT)
        return _Learning(Scenarios.of(self.game))

    @property
    def is_quick(self) -> bool:
        """Whether thousands of episodes take only seconds, as they share most of their planning."""
        return self._planner.is_quick

    def decide(self, history: History) -> int | None:
        if not history.legal.any():
            return None
        element = self._planner.decide(history)
        return filler(history) if element is None else element

    @in_turn
    def estimates(self, history: History) -> Floats:
        """The planned loss after each promising probe, on the fitted rows; infinite for others."""
        return self._planner.estimates(self.game.own(history))


class _Learning:
    """Chooses probes where the values move together, by a tree and by likeness.

    The tree makes the first probe, and goes on for as long as past occasions match exactly. Then
    `Likeness` takes over, if it helps on this table. It cannot tell when a fee is no longer worth
    paying, as its weights are too broad for that.
    """

    is_quick = True

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios, self._limits = scenarios, Limits(scenarios.game)
        self._tree, self._lowest = Tree(scenarios, self._limits), scenarios.rows.min(axis=0)

    def decide(self, history: History) -> int | None:
        hopeful = self._hopeful(history)
        if not hopeful.any():
            return None
        if self._goes_by_likeness(history):
            planned = self._likeness.choice(history, hopeful)
        else:
            node = self._tree.node(history)
            choice = self._tree.choice(node)
            if choice.element is not None and choice.values:  # it may be there only to inform
                return choice.element
            planned = next((element for element in node.plan if hopeful[element]), None)
        if planned is not None or history.game.fee or not can_improve(history):
            return planned
        return int(history.gains.argmax())  # no similar occasion favours any, but trying is free

    def estimates(self, history: History) -> Floats:
        if self._goes_by_likeness(history):
            gains, value = self._likeness.gains(history), partial(self._likeness.value, history)
            planned = [self.decide(history)]
        else:
            node = self._tree.node(history)
            gains, value = history.gains, partial(self._tree.value, node)
            planned = [*self._tree.choice(node).values, *node.plan[:RANKED]]
        others = np.lexsort((-gains, ~self._hopeful(history)))[:RANKED].tolist()
        values = np.full(len(gains), math.inf)
        for element in {*planned, *others}:
            if element is not None and history.legal[element]:
                values[element] = value(element)
        return values

    @cached_property
    def _likeness(self) -> Likeness:
        return Likeness(self._scenarios, self._limits, self._tree.opening())

    def _goes_by_likeness(self, history: History) -> bool:
        seen = history.seen
        if not seen or history.game.fee:
            return False
        matches = (self._scenarios.rows[:, list(seen)] == list(seen.values())).all(axis=1)
        return matches.sum() < REPEATS and self._likeness.width is not None

    def _hopeful(self, history: History) -> Flags:
        """The probes that would be worth their fee if they showed their best."""
        game, lowest, seen = history.game, self._lowest, history.seen
        if min(seen.values(), default=math.inf) < lowest.min():  # then anything may happen
            lowest = np.full(len(lowest), 0 if game.instance.units.is_plain else -math.inf)
        elif any(value < lowest[element] for element, value in seen.items()):
            lowest = np.full(len(lowest), lowest.min())  # one record has fallen, so others may
        elif not game.fee and not can_improve(history):
            return np.zeros(len(lowest), np.bool_)
        best = history.to_beat - lowest
        if game.instance.objective.threshold is not None:
            best = 1.0 * (history.to_beat > np.maximum(lowest, 0))
        hopeful: Flags = history.legal & (best > game.fee * game.instance.costs)
        return hopeful
