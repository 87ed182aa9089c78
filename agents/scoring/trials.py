"""Play every contender on every instance, and set each result beside the instance's optimum."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import policies
from agents.play.contender import Contender, label
from agents.scoring.denominators import Denominators, measure
from agents.scoring.jobs import Jobs
from agents.scoring.sizing import Work, default_decisions
from policies import OutOfReach
from policies.exact.solver import EFFORT, PLAIN_UP_TO
from policies.measure.estimate import estimate, replicate_widths
from policies.measure.evaluation import Tally
from probe_env import Instance

LEAST_EFFORT, LARGE_EFFORT = 2e7, 5e7

Key = tuple[str, float]  # a contender's name and augmentation
Row = dict[str, Any]
Played = dict[Key, dict[int, list[Row]]]  # by contender and instance


class Terms(NamedTuple):
    """The settings for playing an instance, which are sent to a worker with it."""

    work: Work
    planners_work: Work
    is_alone: bool  # the instance is the only one, so intervals have to come from its replicates
    effort: float
    fee: float
    clock: Callable[[], float]
    uses_chance: bool  # the contenders are known to use chance or memory


@dataclass
class Trials:
    """A set of instances on which contenders are scored. The draws depend on the seeds alone.

    Ratios are to the optimum at one budget or, with a fee, under each contender's own limit.
    """

    instances: Sequence[Instance]
    first_seed: int
    episodes: int  # per instance, where a policy is sampled
    exact_decisions: int | None = None
    workers: int = 1
    progress: bool = False
    effort: float | None = None
    fee: float = 0.0
    augmentation: float = 1.0
    planners_work: Work | None = None  # less, for lookahead
    stored: Denominators | None = None  # known `denominators`, which then need no solving
    clock: Callable[[], float] = time.perf_counter
    title: str = "playing"  # of the progress bar
    uses_chance: bool = False  # the contenders were seen to use chance or memory elsewhere

    def __post_init__(self) -> None:
        if self.exact_decisions is None:
            self.exact_decisions = default_decisions(self.instances)
        if self.effort is None:  # the instances share the effort that a single one would get
            self.effort = max(EFFORT / len(self.instances), LEAST_EFFORT)
            if self.instances[0].n > PLAIN_UP_TO:  # a range will do, and someone is waiting
                self.effort = min(self.effort, LARGE_EFFORT)
        work, is_alone = Work(self.episodes, self.exact_decisions), len(self.instances) == 1
        planners_work = self.planners_work or work
        self._terms = Terms(
            work, planners_work, is_alone, self.effort, self.fee, self.clock, self.uses_chance
        )
        self.jobs = Jobs(self.workers, self.progress)
        self._measured: dict[float, Denominators] = {}
        if self.stored is not None:
            self._measured[self._limit_of_ratios(self.augmentation)] = self.stored

    @property
    def denominators(self) -> Denominators:
        """The instances' optima for a contender with the limit `augmentation`."""
        return self._denominators_for(self.augmentation)

    def run(self, contenders: Sequence[Contender]) -> pd.DataFrame:
        """Play the contenders, and give each a row per instance, or per episode if there is one."""
        played, refused = self._play_all(contenders)
        if len(refused) == len(contenders):
            raise OutOfReach(next(iter(refused.values())))
        rows, notes = [], []
        for contender in contenders:
            if contender[:2] in refused:
                continue
            denominators = self._denominators_for(contender.augmentation)
            who = {"policy": contender.name, "augmentation": contender.augmentation}
            who["route"] = contender.route
            rows += [
                who | row | denominators.values[row["instance"]]._asdict()
                for index in range(len(self.instances))
                for row in played[contender[:2]][index]
            ]
            notes += denominators.notes
        if self.fee:
            fees = f"Objectives include a fee of {self.fee:g} per unit of cost."
            notes.insert(0, f"{fees} Ratios are to the optimum under each policy's own limit β.")
        notes += [f"{name} is left out: {reason}." for (name, _), reason in refused.items()]
        table = pd.DataFrame(rows)
        for name in table["policy"][table["spend"].isna()].unique():
            notes.append(f"The spend of {name} is out of reach under a constraint of your own.")
        table["best"] = self._best_known(table)
        table.attrs = {"notes": list(dict.fromkeys(notes)), "fee": self.fee}
        return table

    def _play_all(self, contenders: Sequence[Contender]) -> tuple[Played, dict[Key, str]]:
        """Play the contenders, and return their rows and the reasons why some cannot play.

        An entry that shows chance on any instance, under any limit, plays again wherever it had
        passed for deterministic.
        """
        played: Played = {one[:2]: {} for one in contenders}
        refused: dict[Key, str] = {}
        self._play_missing(contenders, self._terms, played, refused)
        with_chance = {
            key: {index: rows for index, rows in found.items() if rows[0]["chance_episodes"]}
            for key, found in played.items()
        }
        names = {name for (name, _), found in with_chance.items() if found}
        played |= {key: found for key, found in with_chance.items() if key[0] in names}
        self._play_missing(contenders, self._terms._replace(uses_chance=True), played, refused)
        return played, refused

    def _play_missing(
        self, contenders: Sequence[Contender], terms: Terms, played: Played, refused: dict[Key, str]
    ) -> None:
        """Fill the gaps in `played`. A contender that cannot play goes into `refused`."""

        def due(index: int, listed: Sequence[Contender]) -> list[Contender]:
            return [x for x in listed if x[:2] not in refused and index not in played[x[:2]]]

        if terms.is_alone:
            jobs = [(label(*contender[:2]), 0, [contender]) for contender in contenders]
        else:
            jobs = [(f"instance {i + 1}", i, list(contenders)) for i in range(len(self.instances))]
        if not (jobs := [(name, index, x) for name, index, x in jobs if due(index, x)]):
            return
        tasks = (  # lazily, so that a refusal spares the later instances
            (name, (self.instances[index], due(index, listed), self.first_seed + index, terms))
            for name, index, listed in jobs
        )
        results = self.jobs.map(_play, tasks, len(jobs), self.title)
        for (_, index, _), result in zip(jobs, results, strict=True):
            for key, outcome in result.items():
                if isinstance(outcome, str):
                    refused.setdefault(key, outcome)
                else:
                    played[key][index] = [{"instance": index} | row for row in outcome]

    def _limit_of_ratios(self, augmentation: float) -> float:
        return augmentation if self.fee else 1.0

    def _denominators_for(self, augmentation: float) -> Denominators:
        limit = self._limit_of_ratios(augmentation)
        if limit not in self._measured:
            effort = self._terms.effort
            self._measured[limit] = measure(self.instances, limit, self.fee, effort, self.jobs)
        return self._measured[limit]

    def _best_known(self, table: pd.DataFrame) -> pd.Series:
        """For each row, the least objective on its instance within the limit of its optimum."""
        means = table.groupby(["instance", "augmentation", "policy"])["objective"].mean()
        limits = table["augmentation"].map(self._limit_of_ratios)
        best = pd.Series(np.nan, table.index)
        for limit in limits.unique():
            within = means[means.index.get_level_values("augmentation") <= limit]
            is_under = limits == limit
            best[is_under] = table["instance"][is_under].map(within.groupby("instance").min())
        return best


def _play(
    instance: Instance, contenders: list[Contender], seed: int, terms: Terms
) -> dict[Key, list[Row] | str]:
    """Play one instance, and give each contender its rows, or the reason why it cannot play."""
    results: dict[Key, list[Row] | str] = {}
    for contender in contenders:
        started, tally = terms.clock(), Tally(terms.clock)
        try:
            policy = contender.policy(instance, terms.fee, terms.effort)
            tally.seconds = terms.clock() - started
            work = terms.planners_work if contender.traits.is_slow else terms.work
            results[contender[:2]] = _rows(policy, work, seed, terms, tally)
        except OutOfReach as refusal:
            results[contender[:2]] = str(refusal)
    return results


def _rows(policy: policies.Policy, work: Work, seed: int, terms: Terms, tally: Tally) -> list[Row]:
    """Evaluate a policy as one row or, if its instance is the only one, as a row per episode."""
    widths = replicate_widths(work.episodes) if terms.is_alone else [work.episodes]
    found = estimate(policy, widths, seed, work.exact_decisions, tally, terms.uses_chance)
    counts = replicate_widths(terms.work.episodes) if terms.is_alone else [1]
    largest = found.largest_spend
    shared = {
        "largest_spend": largest,
        "exact": found.is_exact,
        "whole": found.is_whole,
        "chance_episodes": work.episodes if found.uses_chance else 0,
        "unprobed": policy.game.history().objective,
        "decisions": tally.decisions / sum(counts),
        "seconds": tally.seconds / sum(counts),
    }
    rows = []
    for replicate, (objectives, spends, count) in enumerate(zip(*found[:2], counts, strict=True)):
        units = [(objectives.mean, spends.mean)] * count
        if count > 1 and not found.is_exact:
            slices = (one.slices(count, objectives.values).tolist() for one in (objectives, spends))
            units = list(zip(*slices, strict=True))
        where = {"replicate": replicate} if terms.is_alone else {}
        rows += [
            {"objective": objective, "spend": min(spend, largest)} | shared | where
            for objective, spend in units
        ]
    return rows
