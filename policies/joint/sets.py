"""The fixed set of probes that does best on given occasions."""

import math
from collections.abc import Sequence

import numpy as np

from policies.base import FixedOrder, Traits
from policies.joint.scenarios import Scenarios
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Flags, Floats
from probe_env.rules.history import Game, History
from probe_env.rules.problem import TOLERANCE

MOST_REMEMBERED = 20_000_000  # flags
DEEPEST = 12  # a longer set has too many rivals to list them
SLACK = 1 - 1e-12  # what is better must be so by more than rounding
CLEAR = 2.0  # standard errors by which a new plan must win


def is_clear(savings: Floats, rivals: int = 1) -> bool:
    """Whether a win, row by row, is beyond the luck of the best of so many rivals.

    A win on four rows or fewer never is.
    """
    shares = savings / (np.abs(savings).max() or 1)
    bar = math.sqrt(CLEAR**2 + 2 * math.log(rivals))
    return bool(shares.sum() > bar * (np.linalg.norm(shares) + 1e-9))


class Limits:
    """What a game still allows after a set of probes. Searches ask about the same sets often."""

    def __init__(self, game: Game, most: float = math.inf) -> None:
        """`most` is a further limit, on the number of probes."""
        self.game, self.most = game, most
        self._known: dict[frozenset[int], Flags] = {}

    def legal(self, probed: Sequence[int]) -> Flags:
        key = frozenset(probed)
        if key not in self._known:
            if len(self._known) * (self.game.shape.n + 1000) > MOST_REMEMBERED:
                self._known.clear()
            legal = History(self.game, dict.fromkeys(probed, 0.0)).legal
            self._known[key] = legal & (len(key) < self.most)
        return self._known[key]


class SetSearch:
    """Looks for the best set to add to `probed`, and returns it in the order to probe it."""

    def __init__(self, scenarios: Scenarios, limits: Limits, probed: Sequence[int]) -> None:
        self.scenarios, self.limits, self.probed = scenarios, limits, list(probed)
        instance = limits.game.instance
        self._costs, self._fee = instance.costs, limits.game.fee * scenarios.weights.mean()
        # Unless a target needs several hits, a probe gains no more later than it would now.
        self._diminishes = (instance.objective.target or 0) <= 1
        self._effort = 0
        self._best: tuple[float, list[int]] = math.inf, []

    def losses(self, plan: Sequence[int]) -> Floats:
        return self.scenarios.losses([*self.probed, *plan])

    def best(self, effort: int) -> list[int]:
        """Find the best set by greedy, exchanges, and branch and bound, in `effort` evaluations."""
        self._effort, self._best = effort, (math.inf, [])
        self._offer(*self._greedy([]))
        if self._costs.min() < self._costs.max():
            self._offer(*self._greedy([], per_cost=False))
        greedy = self._best[1]
        if self._effort > 0:
            self._exchange()
        if self._effort > 0 and len(self._best[1]) <= DEEPEST:
            self._branch([], np.ones(len(self._costs), np.bool_))
        return greedy if self._best[1] is greedy else self._ordered(self._best[1])

    def adjusted(self, plan: list[int]) -> list[int]:
        """Drop a plan's last probes that are not worth their fee, and add any that are."""
        if self._fee:
            values = [self.losses(plan[:length]).mean() for length in range(len(plan) + 1)]
            plan = plan[: int(np.argmin(values))]
        if not self.limits.legal([*self.probed, *plan]).any():
            return plan
        return self._greedy(plan)[1]

    def _step(self, plan: list[int]) -> tuple[float, Floats]:
        """A plan's mean loss, and the gain of each probe that could be worth adding."""
        self._effort -= 1
        probed = self.probed + plan
        losses, gains = self.scenarios.after(probed)
        if self._fee and self._diminishes:
            gains = np.maximum(gains - self._fee * self._costs, 0)
        return float(losses.sum()) / len(losses), gains * self.limits.legal(probed)

    def _greedy(
        self, plan: list[int], per_cost: bool = True, barred: int | None = None
    ) -> tuple[float, list[int]]:
        best = math.inf, plan
        while True:
            value, gains = self._step(plan)
            if value < best[0]:
                best = value, plan
            if barred is not None:
                gains[barred] = 0
            if not gains.any():
                return best
            plan = [*plan, int((self._densities(gains) if per_cost else gains).argmax())]

    def _densities(self, gains: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return gains / np.maximum(self._costs, 1e-100)

    def _offer(self, value: float, plan: list[int]) -> bool:
        is_better = value < self._best[0] * SLACK
        if is_better:
            self._best = value, plan
        return is_better

    def _exchange(self) -> None:
        untried = list(self._best[1])
        while untried and self._effort > 0:
            dropped = untried.pop(0)
            rest = [element for element in self._best[1] if element != dropped]
            if self._offer(*self._greedy(rest, barred=dropped)):
                untried = list(self._best[1])

    def _branch(self, plan: list[int], allowed: Flags) -> None:
        value, gains = self._step(plan)
        self._offer(value, plan)
        gains *= allowed
        order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains)]
        room = self.limits.game.limit * (1 + TOLERANCE) - self._costs[self.probed + plan].sum()
        fitting = float(np.count_nonzero(np.sort(self._costs[order]).cumsum() <= room))
        most = int(min(fitting, self.limits.most - len(self.probed + plan)))
        allowed = allowed.copy()
        for place, element in enumerate(order.tolist()):
            at_best = value - gains[order[place : place + most]].sum()
            if self._effort <= 0 or (self._diminishes and at_best >= self._best[0] * SLACK):
                return
            allowed[element] = False
            self._branch([*plan, element], allowed)

    def _ordered(self, chosen: list[int]) -> list[int]:
        plan, rest = list[int](), list(chosen)
        while rest:
            plan.append(rest.pop(int(self._densities(self._step(plan)[1])[rest].argmax())))
        return plan


class BestFixedSet(FixedOrder, traits=Traits(has_value=True)):
    """The set with the least mean loss on the instance's occasions; `value` is that mean.

    What it leaves of a limit goes, if probes are free, to the elements with the lowest means.
    """

    effort = 20_000

    def __init__(
        self, instance: Instance, augmentation: float = 1, fee: float = 0, most: float = math.inf
    ) -> None:
        super().__init__(instance, augmentation, fee)
        if self.instance.occasions is None:
            raise InstanceError("the best fixed set of the occasions needs occasions")
        scenarios = Scenarios.of(self.game)
        limits = Limits(self.game, most)
        plan = SetSearch(scenarios, limits, []).best(self.effort)
        if self.fee == 0 and self.augmentation < math.inf:
            for element in np.argsort(scenarios.weights @ scenarios.rows, kind="stable").tolist():
                plan += [element] * bool(limits.legal(plan)[element])
        self.order = plan
        self.value = float(scenarios.objectives(plan).mean())
