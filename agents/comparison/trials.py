"""Every contender on every instance."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd

import policies
from agents.comparison.contenders import Contender
from agents.support.progress import tracked
from policies import OutOfReach
from policies.bound import is_sampled
from policies.evaluation import Endings, draw_outcomes, exhaust, sample, uses_chance
from policies.exact.solver import EFFORT
from policies.optimal import Optimal
from probe_env import Instance
from probe_env.rules.history import Game

LEAST_EFFORT = 2e7
SMALL = 24


class Denominators(NamedTuple):
    values: list[float]
    is_optimum: bool  # or else a lower bound on it
    notes: list[str]


@dataclass
class Trials:
    """Instances with their denominators. The draws depend on the instance's seed alone."""

    instances: Sequence[Instance]
    first_seed: int
    episodes: int  # per instance, where a policy is sampled
    exact_decisions: int | None = None
    workers: int = 1
    progress: bool = False
    effort: float | None = None
    denominators: Denominators = field(init=False)

    def __post_init__(self) -> None:
        if self.exact_decisions is None:
            is_small, is_alone = self.instances[0].n <= SMALL, len(self.instances) == 1
            self.exact_decisions = (2000 if is_small else 300) * (
                50 if is_alone and is_small else 1
            )
        if self.effort is None:  # many instances share the patience that one alone would get
            self.effort = max(EFFORT / len(self.instances), LEAST_EFFORT)
        self.denominators = self._measure()

    def run(self, contenders: Sequence[Contender]) -> pd.DataFrame:
        """One row per contender and instance or, on a single instance, per episode."""
        if len(self.instances) == 1:
            jobs = [(0, [contender]) for contender in contenders]
        else:
            jobs = [(index, list(contenders)) for index in range(len(self.instances))]
        notes = list(self.denominators.notes)
        refused: dict[tuple[str, float], str] = {}
        arguments = (  # lazily, so that a refusal spares the later instances
            (
                self.instances[index],
                [one for one in playing if one[:2] not in refused],
                self.first_seed + index,
                self.episodes,
                self.exact_decisions,
                self.effort,
            )
            for index, playing in jobs
        )
        rows: dict[tuple[str, float], list[dict[str, Any]]] = {one[:2]: [] for one in contenders}
        routes = {one[:2]: one.route for one in contenders}
        results = self._map(_play, arguments, len(jobs), "playing")
        for (index, _), result in zip(jobs, results, strict=True):
            for key, outcome in result.items():
                if isinstance(outcome, str):
                    refused.setdefault(key, outcome)
                else:
                    who = {"policy": key[0], "augmentation": key[1], "route": routes[key]}
                    rows[key] += [who | row for row in self._rows(index, *outcome)]
        if len(refused) == len(rows):
            raise OutOfReach(next(iter(refused.values())))
        for (name, _), reason in refused.items():
            notes.append(f"{name} is left out: {reason}.")
        table = pd.DataFrame([row for key in rows if key not in refused for row in rows[key]])
        table.attrs["notes"] = list(dict.fromkeys(notes))
        return table

    def _rows(self, index: int, endings: Endings, is_exact: bool) -> Iterator[dict[str, Any]]:
        denominator = "optimum" if self.denominators.is_optimum else "bound"
        weights, objectives, spends, decisions, seconds = endings
        means = float(weights @ objectives), float(weights @ spends)
        units = [means]
        if len(self.instances) == 1:
            units = (
                units * self.episodes if is_exact else list(zip(objectives, spends, strict=True))
            )
        for objective, spend in units:
            yield {
                "instance": index,
                "objective": objective,
                "spend": spend,
                "largest_spend": spends.max(),
                denominator: self.denominators.values[index],
                "exact": is_exact,
                "decisions": decisions / len(units),
                "seconds": seconds / len(units),
            }

    def _measure(self) -> Denominators:
        count = len(self.instances)
        try:
            jobs = ((instance, 1, self.effort) for instance in self.instances)
            return Denominators(
                list(self._map(policies.optimal_value, jobs, count, "solving")), True, []
            )
        except OutOfReach as refusal:
            notes = [f"Ratios are to a lower bound, because {refusal}."]
        if any(is_sampled(Game(instance)) for instance in self.instances):
            notes.append("The bound is partly sampled: it is the safe end of a 99.9% interval.")
        singles = ((instance,) for instance in self.instances)
        return Denominators(
            list(self._map(policies.lower_bound, singles, count, "bounding")), False, notes
        )

    def _map(
        self, function: Callable[..., Any], jobs: Iterator[tuple[Any, ...]], count: int, label: str
    ) -> Iterator[Any]:
        pool = joblib.Parallel(min(self.workers, count), return_as="generator")
        results = pool(joblib.delayed(function)(*job) for job in jobs)
        return tracked(results, count, label, self.progress)


def _play(
    instance: Instance,
    contenders: list[Contender],
    seed: int,
    episodes: int,
    exact_decisions: int,
    effort: float,
) -> dict[tuple[str, float], tuple[Endings, bool] | str]:
    """Per contender, its endings and whether they are exact; or why it cannot play."""
    results: dict[tuple[str, float], tuple[Endings, bool] | str] = {}
    outcomes = None
    for contender in contenders:
        started = time.perf_counter()
        try:
            if contender.factory is Optimal:
                policy: policies.Policy = Optimal(instance, contender.augmentation, effort)
            else:
                policy = contender.policy(instance)
        except OutOfReach as refusal:
            results[contender[:2]] = str(refusal)
            continue
        planning, endings = time.perf_counter() - started, None
        is_random = uses_chance(policy)
        if exact_decisions and not is_random:
            with suppress(OutOfReach):
                endings = exhaust(policy, exact_decisions)
        is_exact = endings is not None
        if endings is None:
            if outcomes is None:
                outcomes = draw_outcomes(instance, episodes, np.random.default_rng([seed, 1]))
            endings = sample(policy, outcomes, seed * episodes, apart=is_random)
        results[contender[:2]] = endings._replace(seconds=endings.seconds + planning), is_exact
    return results
