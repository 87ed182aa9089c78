"""`solve`: the optimum where it can be proved, or else bounds on it, with a policy."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from policies.base import OutOfReach, Policy, Traits
from policies.exact.bound import threshold_bound
from policies.exact.found import Found, PlannedSet, good_set
from policies.exact.searcher import Bounds, uncrossed
from policies.exact.solver import EFFORT, ExactSolver, Stage
from policies.general.optimum import Recursion, Recursive
from policies.index.policy import Index, all_fit, is_index_optimal
from policies.index.value import set_value, unlimited_value
from policies.measure.evaluation import PAUSE
from policies.measure.intervals import Sampled, margin_of
from policies.planning.work import ALLOWANCE
from probe_env import Instance
from probe_env.errors import amount
from probe_env.functions import has_functions, require_built_in
from probe_env.loading import as_instance
from probe_env.rules.general import game_of
from probe_env.rules.history import History

BOUND_EFFORT = 3e6
UNFORESEEN_EFFORT = 3e5  # for a history that an unproved policy has no move for
# For a policy whose tree is too large to walk:
FEWEST_EPISODES, MOST_EPISODES, WIDEST_MARGIN = 500, 20_000, 0.1
MOST_UNLIMITED = 40  # elements, to search with no limit on spend
BOUND_SHARE = 0.25  # of the effort, for the second bound
MEETS = 1 - 1e-11  # a lower bound that is this near the upper one proves it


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
        return self.is_exact or isinstance(self.policy, Index)

    @property
    def verdict(self) -> str:
        """How good `policy` is: "optimal", or for example "within 0.4% of the optimum"."""
        if self.is_optimal:
            return "optimal"
        upper = self.upper + margin_of(self.upper)
        return within(self.policy.instance, self.lower, upper, self.is_estimate)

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
            are counted and not timed, so results repeat on one machine. More never widens the gap.
        progress: Whether a solve of more than a few seconds reports on standard error.

    Returns:
        The bounds, as losses, and the best policy found.

    Raises:
        OutOfReach: Only if the objective or the constraint is a function. There are then no bounds,
            and the effort allows a state for every 300 steps: by default, a million states.
    """
    game = game_of(as_instance(instance), augmentation, fee)
    if has_functions(game.instance):
        recursion = Recursion(game, effort)
        value, _ = recursion.optimum(game.history(), progress=progress)
        return Solution(value, value, True, Recursive(recursion))
    return solve_from(game.history(), amount("effort", effort), progress)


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
    require_built_in(instance := as_instance(instance), "lower_bound")
    solution = finished(solve(instance, augmentation, fee, BOUND_EFFORT, progress=False))
    return solution.lower * MEETS**2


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
    """Return a solution, or raise `KeyboardInterrupt` if Ctrl-C cut its search short."""
    if solution.was_interrupted:
        raise KeyboardInterrupt
    return solution


def within(instance: Instance, lower: float, upper: float, is_estimate: bool = False) -> str:
    """Say in words how far a policy that pays `upper` can be from the optimum.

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
    """Write a figure, rounded up to two significant digits."""
    scale = 10.0 ** (1 - math.floor(math.log10(figure or 1)))
    return f"{math.ceil(figure * scale - 1e-9) / scale:g}"


def solve_from(history: History, effort: float, progress: bool) -> Solution:
    """`solve` for what is left after a history. The values include the fees that it has paid.

    Ctrl-C ends the stage at hand, and those that follow get the least effort.
    """
    game, bounds, best = history.game, Bounds(history), _Best(history)
    with best.interruptible():
        if (indexed := _by_index(history)) is not None:
            if indexed.is_exact:
                return indexed
            best.fallback = indexed
            effort *= game.shape.n <= MOST_UNLIMITED  # a search could only make its value exact
        solver, reported = ExactSolver(game, effort), time.monotonic()
        for stage in solver.narrow(bounds):
            best.consider(stage)
            if progress and time.monotonic() > reported + PAUSE:
                reported = time.monotonic()
                best.plan()
                _report(best.solution(bounds.lower + history.fees), bounds)
    lower = bounds.lower + history.fees
    if bounds.is_exact:
        return Solution(lower, lower, True, Found(solver), best.was_interrupted)
    with best.interruptible():
        best.plan()
    with best.interruptible():
        work = 0.0 if best.was_interrupted else BOUND_SHARE * solver.most_work
        lower = max(lower, threshold_bound(history, max(work, ALLOWANCE)))
    return best.solution(lower)


def _by_index(history: History) -> Solution | None:
    """Solve by the index policy if no limit binds, so that it is optimal. Else return None."""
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
        self._history, self._may_sample, self.was_interrupted = history, True, False
        self._found: Solution | None = None
        self.fallback: Solution | None = None  # a fixed set, or the index policy

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.was_interrupted = True

    def consider(self, stage: Stage) -> None:
        found, history = None, self._history
        if stage.tree is not None:
            policy = Found(ExactSolver(history.game, UNFORESEEN_EFFORT), stage.tree)
            found = Solution(0.0, stage.tree.value + history.fees, False, policy)
        elif stage.is_finest and self._may_sample and self._found is None:
            found = _sampled(history, stage)
            self._may_sample = found is None
            if found and found.upper + margin_of(found.upper) >= self.plan().upper:
                return  # it might win only by luck
        if found is not None and (self._found is None or found.upper < self._found.upper):
            self._found = found

    def plan(self) -> Solution:
        order = [] if self.fallback else good_set(self._history)
        while self.fallback is None:
            with suppress(OutOfReach):  # so large a set spans too many flats to be valued
                self.fallback = self._fixed(order, set_value(self._history, order))
            order = order[:-1]
        return self.fallback

    def solution(self, lower: float) -> Solution:
        """Combine the best policy so far, or else stopping at once, with a lower bound."""
        history, found = self._history, self._found
        best = self.fallback or self._fixed([], history.objective)
        if found and found.upper < best.upper and not isinstance(best.policy, Index):
            is_luck = found.is_estimate and lower >= best.upper * MEETS
            best = best if is_luck else found
        best, upper = replace(best, was_interrupted=self.was_interrupted), best.upper
        if isinstance(upper, Sampled):
            return replace(best, lower=lower, upper=Sampled(max(upper, lower), upper.margin))
        is_exact = uncrossed(lower, upper, history) >= upper * MEETS
        return replace(best, lower=upper if is_exact else lower, is_exact=is_exact)

    def _fixed(self, order: list[int], value: float) -> Solution:
        unforeseen = Found(ExactSolver(self._history.game, UNFORESEEN_EFFORT))
        return Solution(0.0, value, False, PlannedSet(self._history, order, unforeseen))


def _sampled(history: History, stage: Stage) -> Solution | None:
    """Estimate the policy that takes a table's least bounds. None if that is too rough."""
    solver = ExactSolver(history.game, UNFORESEEN_EFFORT)
    _, values = solver.searcher.walk(
        Bounds(history), stage.table, MOST_EPISODES, stage.work, seed=1
    )
    mean, margin = float(values.mean()), float(1.96 * values.std() / math.sqrt(len(values)))
    if len(values) < FEWEST_EPISODES or margin > WIDEST_MARGIN * mean:
        return None
    return Solution(0.0, Sampled(mean + history.fees, margin), False, Found(solver, stage.table))
