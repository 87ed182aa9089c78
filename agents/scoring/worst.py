"""`worst_case`: a search for the instance on which an entry is furthest from the optimum."""

import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import cycle
from typing import Any, NamedTuple

from agents.entries import line_up
from agents.play.contender import Contender
from agents.scoring.drafts import Draft, Drafts
from agents.support.progress import bars
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from policies import OutOfReach, Policy, solve
from policies.exact.solution import finished
from policies.exact.solver import LEAST_EFFORT
from policies.measure.evaluation import Delegate, exhaust, shows_chance
from probe_env import Instance, InstanceError
from probe_env.envs.options import ENV_OPTIONS
from probe_env.errors import whole_number
from probe_env.rules.problem import Shape
from probe_env.variants import VARIANTS

TRIES = 8000
TRIES_PER_START = 20
FIRST_STARTS = 16  # if one of them is out of reach, the problem is refused
CLIMBS = 16, 8, 4, 2, 1  # in each round; the rounds share the tries equally
SLACK = 1e-4  # a climb accepts a ratio that is lower by this share, so that it can cross flats
KEPT = 0.98  # of the ratio, while the instance is simplified
SAMPLES = 64  # of the family, for their matroids
ELEMENTS, MOST_ELEMENTS = 8, 100
MOST_DECISIONS = 3000  # in the entry's tree
ENDINGS_PER_TRY = 32  # a larger decision tree counts as several tries
ROUNDING = 1e-9  # relative
REFUSED_OPTIONS = {*ENV_OPTIONS, "max_episode_steps", "family", "instance", "instances"}


@dataclass(frozen=True)
class WorstCase:
    """What `worst_case` found.

    Attributes:
        instance: The simplified instance. `instance.save(path)` writes its file.
        ratio: The entry's exact expected objective on it ÷ the proved optimum at one budget.
        spend: The entry's expected spend on it, in budgets.
    """

    instance: Instance
    ratio: float
    spend: float


def worst_case(
    problem: Any,
    entry: Any,
    *,
    tries: int = TRIES,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> WorstCase:
    """Search for a small instance on which an entry has a high ratio to the optimum.

    It varies the values, chances, costs and matroid. An element has one or two whole values. An
    optimum below 1 ÷ max(m, 1000) is passed over, so the ratio is finite. It is a lower bound on
    the entry's true worst case.

    Args:
        problem: The env id of one of the four problems, or such an env. Its family does not count.
        entry: One policy name, run folder, agent, model, network or function, as for `compare`.
            "metamin@inf" and `(entry, 2)` set its augmentation.
        tries: How many instances to try. One with a large decision tree counts as several.
        seed: Fixes the search, and so the answer.
        progress: Whether to show a bar on standard error.
        options: Those that fix the problem: `n`, `k`, `budget`, `max_value`, `matroid` or `track`.
            With an env id, `n` is 8 by default.

    Returns:
        The `instance`, with the entry's exact `ratio` and `spend` on it. The instance is simplified
        for as long as the ratio stays within 2% of the highest found.

    Raises:
        InstanceError: If the entry is seen to use chance or memory.
        OutOfReach: If the problem is too large for a quick, exact ratio.
    """
    tries, first = whole_number("tries", tries, 1), first_seed(Purpose.TEST, seed)
    task = _task_of(problem, options)
    limit, setup = task.options.get("augmentation"), task.setup

    @cache
    def contender_at(shape: Shape) -> Contender:
        """The entry with observations of this shape, as it would see them on the saved file."""
        return line_up([entry], limit, setup.constraint_type, shape)[0]

    for assumption in contender_at(setup.shape).notes:
        warnings.warn(assumption, stacklevel=2)
    search = _Search(contender_at, Drafts(list(task.instances(SAMPLES, first)), seed))
    with bars(progress) as display:
        bar = display.add_task("searching", total=tries)
        search.climb(tries, lambda done: display.update(bar, completed=min(done, tries)))
        return search.simplified()


def _task_of(problem: Any, options: dict[str, Any]) -> Task:
    """Resolve the problem, and refuse one that cannot be searched."""
    for option in sorted(options.keys() & REFUSED_OPTIONS):
        hint = '; give the entry its own, as in "metamin@2"' * (option == "augmentation")
        raise InstanceError(f"the option {option!r} does not apply to a worst case{hint}")
    task, known = Task.of(problem, **options), [f"{one.name}-v0" for one in VARIANTS]
    if task.env_id not in known or task.options.keys() & {"instance", "instances"}:
        raise InstanceError(
            f"the search makes its own instances, so the problem must be one of {', '.join(known)}"
        )
    if isinstance(problem, str) and not task.options.keys() & {"n", "track"}:
        task = Task(task.env_id, {**task.options, "n": ELEMENTS})
    if task.setup.options.fee:
        raise InstanceError("a worst case has no fee; pass an env without one")
    if task.setup.shape.n > MOST_ELEMENTS:
        raise OutOfReach(f"a worst case is out of reach beyond n = {MOST_ELEMENTS}")
    return task


class _UsesChance(InstanceError):
    """The entry has answered one history in two ways."""


class _Point(NamedTuple):
    draft: Draft
    ratio: float = 0  # 0 if the draft is passed over
    spend: float = 0


class _Search:
    """Hill climbing from the best of many starts. Each round drops the worse half of the climbs."""

    def __init__(self, contender_at: Callable[[Shape], Contender], drafts: Drafts) -> None:
        self._contender_at, self._drafts, self._tries = contender_at, drafts, 0
        self._best = _Point(drafts.drawn())

    def climb(self, tries: int, report: Callable[[int], None]) -> None:
        """Look for a high ratio, and report the number of tries after each."""
        points: list[_Point] = []
        while len(points) < min(FIRST_STARTS, tries) or self._tries < tries / TRIES_PER_START:
            points.append(self._tried(self._drafts.drawn(), len(points) < FIRST_STARTS))
        for round_number, count in enumerate(CLIMBS, 1):
            points = sorted(points, key=lambda one: -one.ratio)[:count]
            for turn in cycle(range(len(points))):
                if self._tries >= tries * round_number / len(CLIMBS):
                    break
                point = self._tried(self._drafts.changed(points[turn].draft))
                if point.ratio >= points[turn].ratio * (1 - SLACK):
                    points[turn] = point
                report(self._tries)

    def simplified(self) -> WorstCase:
        """Simplify the best instance, until every further step would lose too much of its ratio."""
        best, least = self._best, KEPT * self._best.ratio
        if not best.ratio:
            raise InstanceError("none of the instances tried has a ratio; allow more tries")
        simpler, place, failures = list(self._drafts.simpler(best.draft)), 0, 0
        while failures < len(simpler):  # after a success, the new list is entered at the same place
            draft = simpler[place % len(simpler)]
            # A network or a function that plays only at its own n may fail in any way at another.
            excused = Exception if len(draft.table) < len(best.draft.table) else OutOfReach
            try:
                point = self._measured(draft, least)
            except _UsesChance:
                raise
            except excused:
                point = _Point(draft)
            if point.ratio >= least:
                best, simpler, failures = point, list(self._drafts.simpler(draft)), 0
            else:
                place, failures = place + 1, failures + 1
        return WorstCase(self._drafts.instance(best.draft), best.ratio, best.spend)

    def _tried(self, draft: Draft, must_be_in_reach: bool = False) -> _Point:
        """Measure a draft, and remember it if it is the best so far."""
        record = self._best.ratio * (1 + ROUNDING)
        try:
            point = self._measured(draft, record)
        except OutOfReach as error:
            if must_be_in_reach:
                raise OutOfReach(f"{error}; choose a smaller n, k or budget") from None
            self._tries += MOST_DECISIONS // ENDINGS_PER_TRY
            return _Point(draft)
        except Exception as error:
            fields = json.dumps(self._drafts.instance(draft).to_dict())
            error.add_note(f"the search, with n={len(draft.table)}, had made the instance {fields}")
            raise
        if point.ratio > record:
            self._best = point
        return point

    def _measured(self, draft: Draft, notable: float) -> _Point:
        """Find a draft's exact ratio. One of at least `notable` is checked in other ways too."""
        instance, self._tries = self._drafts.instance(draft), self._tries + 1
        solution = finished(solve(instance, effort=LEAST_EFFORT, progress=False))
        if not solution.is_exact:
            raise OutOfReach(f"the optimum cannot be proved quickly at n = {instance.n}")
        if solution.upper < self._drafts.rarest:
            return _Point(draft)
        contender = self._contender_at(Shape.of(instance))
        policy = contender.policy(instance)
        _require_no_chance(contender, shows_chance(policy))
        weights, objectives, spends = exhaust(policy, MOST_DECISIONS)
        self._tries += len(weights) // ENDINGS_PER_TRY
        objective = math.fsum(weights * objectives)
        if (ratio := objective / solution.upper) >= notable:
            anew = (contender.policy(instance) for _ in range(3))  # each may draw a seed
            _require_no_chance(contender, not all(_pays(one, objective) for one in anew))
            # A second walk must confirm both sides of the ratio. Outside a batch, for example, a
            # network may round in another way, and so break a tie in another.
            one_by_one = Delegate(instance, policy.augmentation, policy)
            if not (_pays(one_by_one, objective) and _pays(solution.policy, solution.upper)):
                return _Point(draft)
        return _Point(draft, ratio, math.fsum(weights * spends))


def _require_no_chance(contender: Contender, uses_chance: bool) -> None:
    if uses_chance:
        raise _UsesChance(
            f"{contender.name} uses chance or memory, so it has no exact ratio; play it without "
            "chance, or sample it with compare"
        )


def _pays(policy: Policy, objective: float) -> bool:
    """Whether a walk of a policy's tree gives this expected objective, but for rounding."""
    endings = exhaust(policy)
    return math.isclose(endings.weights @ endings.objectives, objective, rel_tol=ROUNDING)
