"""`solve`: the optimum where it can be proved, or else bounds on it, with a policy."""

import math
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from policies.base import OutOfReach, Policy, Traits
from policies.exact.bound import threshold_bound
from policies.exact.found import Found, PlannedSet
from policies.exact.searcher import Bounds
from policies.exact.solver import EFFORT, ExactSolver, Stage
from policies.index.policy import Index, all_fit, is_index_optimal
from policies.index.value import set_value, unlimited_value
from policies.measure.intervals import Sampled, margin_of
from probe_env import Instance
from probe_env.errors import amount
from probe_env.loading import as_instance
from probe_env.rules.history import Game, History

BOUND_EFFORT = 3e6
UNFORESEEN_EFFORT = 3e5  # for a history that an unproved policy has no move for
# For a policy whose tree is too large to walk:
FEWEST_EPISODES, MOST_EPISODES, WIDEST_MARGIN = 500, 20_000, 0.1
MOST_UNLIMITED = 40  # elements, to search with no limit on spend
PAUSE = 3.0  # seconds before a line of progress


@dataclass(frozen=True)
class Solution:
    """What `solve` found: lower ≤ the optimum ≤ upper.

    Attributes:
        lower: No policy has a smaller expected objective. It is proved.
        upper: The expected objective of `policy`. It is exact unless `is_estimate`, and then it
            has the `margin` of a 95% interval.
        is_exact: Whether the two are proved equal, so that `policy` is optimal.
        policy: The best policy found. It can also go on from probes that it would not have made.
        was_interrupted: Whether Ctrl-C ended the search before its effort was spent.
    """

    lower: float
    upper: float
    is_exact: bool
    policy: Policy
    was_interrupted: bool = False

    @property
    def is_estimate(self) -> bool:
        """Whether `upper` was sampled, because the policy's tree is too large to walk."""
        return isinstance(self.upper, Sampled)

    @property
    def is_optimal(self) -> bool:
        """Whether `policy` is optimal. With no limit it is, even if `upper` is sampled."""
        return self.is_exact or is_index_optimal(self.policy.game)

    @property
    def verdict(self) -> str:
        """In words: "optimal", or for example "within 0.4% of the optimum"."""
        if self.is_optimal:
            return "optimal"
        return within(self.policy.instance, self.lower, self.upper, self.is_estimate)

    def __repr__(self) -> str:
        upper = repr(self.upper) if self.is_estimate else f"{self.upper:.7g}"
        values = upper if self.is_exact else f"from {self.lower:.7g} to {upper}"
        return f"<Solution: {values}; {self.verdict}{'; interrupted' * self.was_interrupted}>"


def solve(
    instance: Instance,
    augmentation: float = 1,
    fee: float = 0,
    effort: float = EFFORT,
    progress: bool = True,
) -> Solution:
    """The optimum of an instance of any size, or else bounds on it. Ctrl-C gives those so far.

    Args:
        instance: The problem.
        augmentation: How many budgets may be spent; `math.inf` for no limit.
        fee: What each unit of cost adds to the objective.
        effort: The steps that it may take, by default 3e8, at five to ten million a second. They
            are counted and not timed, so results repeat. More effort never widens the gap.
        progress: Whether a solve of more than a few seconds reports on standard error.

    Returns:
        The bounds, as losses, and the best policy found.
    """
    game = Game(as_instance(instance), augmentation, fee)
    solution = solve_from(game.history(), amount("effort", effort), progress)
    if solution.is_exact:
        return solution
    return _closed(solution, threshold_bound(game))


def lower_bound(instance: Instance, augmentation: float = 1, fee: float = 0) -> float:
    """A quick bound on the optimum, from a hundredth of the effort that `solve` takes by default.

    Args:
        instance: The problem.
        augmentation: How many budgets may be spent; `math.inf` for no limit.
        fee: What each unit of cost adds to the objective.

    Returns:
        A loss that is proved to be at most the optimum. It is the optimum itself, but for rounding,
        where so short a search finds that.
    """
    game = Game(as_instance(instance), augmentation, fee)
    bounds = Bounds(game.history())
    if (indexed := _by_index(bounds.history)) is not None and indexed.is_exact:
        return indexed.lower * (1 - 1e-12)
    with suppress(OutOfReach):
        return ExactSolver(game, BOUND_EFFORT).prove(bounds).lower * (1 - 1e-12)
    return max(bounds.lower, threshold_bound(game))


class Search(Policy, traits=Traits(takes_effort=True)):
    """The best policy that `solve` finds with this effort. `solution` says how good that is."""

    markov = True

    def __init__(
        self, instance: Instance, augmentation: float = 1, effort: float = EFFORT, fee: float = 0
    ) -> None:
        super().__init__(instance, augmentation, fee)
        self.solution = finished(solve(self.instance, augmentation, fee, effort, progress=False))

    def decide(self, history: History) -> int | None:
        return self.solution.policy.decide(history)


def finished(solution: Solution) -> Solution:
    """For a caller that has more to do, and so must pass a Ctrl-C on."""
    if solution.was_interrupted:
        raise KeyboardInterrupt
    return solution


def within(instance: Instance, lower: float, upper: float, is_estimate: bool = False) -> str:
    """How far a policy that pays `upper` can be from the optimum.

    Where losses are not the user's own values, a share of one would mislead, so it is a distance.
    """
    if not instance.objective_units.is_plain:
        gap = _rounded_up(max(upper - lower, 1e-12 * upper))
    elif lower <= 0:
        return "not proved optimal"
    elif upper > 2 * lower:
        gap = f"a factor of {_rounded_up(upper / lower)}"
    else:
        gap = f"{_rounded_up(max(100 * (upper / lower - 1), 0.001))}%"
    return f"within {'about ' * is_estimate}{gap} of the optimum"


def _rounded_up(figure: float) -> str:
    """To two digits."""
    scale = 10.0 ** (1 - math.floor(math.log10(figure or 1)))
    return f"{math.ceil(figure * scale - 1e-9) / scale:g}"


def solve_from(history: History, effort: float, progress: bool) -> Solution:
    """`solve` for what is left after a history. The values include the fees that it has paid."""
    game, indexed = history.game, _by_index(history)
    if indexed is not None:
        if indexed.is_exact:
            return indexed
        effort *= game.shape.n <= MOST_UNLIMITED  # a search could only make its value exact
    solver, bounds = ExactSolver(game, effort), Bounds(history)
    best, was_interrupted = _Best(history), False
    try:
        reported = time.monotonic()
        for stage in solver.narrow(bounds):
            best.consider(stage)
            if progress and time.monotonic() > reported + PAUSE:
                reported = time.monotonic()
                _report(_closed(best.solution(), bounds.lower + history.fees), bounds)
    except KeyboardInterrupt:
        was_interrupted = True
    if bounds.is_exact:
        value = bounds.upper + history.fees
        return Solution(value, value, True, Found(solver), was_interrupted)
    solution = replace(indexed or best.solution(), was_interrupted=was_interrupted)
    return _closed(solution, bounds.lower + history.fees)


def _by_index(history: History) -> Solution | None:
    """The index policy, where no limit binds and it is therefore optimal."""
    game = history.game
    if (game.instance.objective.target or 1) > 1 or not all_fit(history, history.legal):
        return None
    value, index = unlimited_value(history), Index(game.instance, game.augmentation, game.fee)
    if not isinstance(value, Sampled):
        return Solution(value, value, True, index)
    return Solution(0.0, value, False, index) if is_index_optimal(game) else None


def _report(solution: Solution, bounds: Bounds) -> None:
    spent = min(bounds.work / bounds.most_work, 1)
    print(f"solving: {solution.verdict}, after {spent:.0%} of the effort", file=sys.stderr)


class _Best:
    """The best policy that has been valued: a tree, a table's least bounds, or a fixed set."""

    def __init__(self, history: History) -> None:
        self._history, self._may_sample = history, True
        self._found: Solution | None = None

    def consider(self, stage: Stage) -> None:
        found, history = None, self._history
        if stage.tree is not None:
            policy = Found(ExactSolver(history.game, UNFORESEEN_EFFORT), stage.tree)
            found = Solution(0.0, stage.tree.value + history.fees, False, policy)
        elif stage.is_finest and self._may_sample and self._found is None:
            found = _sampled(history, stage)
            self._may_sample = found is None
            if found and found.upper + margin_of(found.upper) >= self._planned.upper:
                return  # it might win only by luck
        if found is not None and (self._found is None or found.upper < self._found.upper):
            self._found = found

    def solution(self) -> Solution:
        return min(self._planned, self._found or self._planned, key=lambda one: one.upper)

    @cached_property
    def _planned(self) -> Solution:
        unforeseen = Found(ExactSolver(self._history.game, UNFORESEEN_EFFORT))
        policy = PlannedSet(self._history, unforeseen)
        while True:
            with suppress(OutOfReach):  # so large a set spans too many flats to be valued
                return Solution(0.0, set_value(self._history, policy.order), False, policy)
            policy.order.pop()


def _sampled(history: History, stage: Stage) -> Solution | None:
    """The policy of the table's least bounds, unless its estimate is too rough to rely on."""
    solver = ExactSolver(history.game, UNFORESEEN_EFFORT)
    _, values = solver.searcher.walk(
        Bounds(history), stage.table, MOST_EPISODES, stage.work, seed=1
    )
    mean, margin = float(values.mean()), float(1.96 * values.std() / math.sqrt(len(values)))
    if len(values) < FEWEST_EPISODES or margin > WIDEST_MARGIN * mean:
        return None
    return Solution(0.0, Sampled(mean + history.fees, margin), False, Found(solver, stage.table))


def _closed(solution: Solution, lower: float) -> Solution:
    """With one more lower bound, which may meet the upper one."""
    lower, upper = max(lower, solution.lower), solution.upper
    if isinstance(upper, Sampled):
        return replace(solution, lower=lower, upper=Sampled(max(upper, lower), upper.margin))
    if lower >= upper * (1 - 1e-11):
        return replace(solution, lower=upper, is_exact=True)
    return replace(solution, lower=lower)
