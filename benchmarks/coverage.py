"""How often a sampled 95% interval holds the exact value."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress

import numpy as np

import policies
from agents.entries import line_up
from agents.play.contender import Contender
from agents.scoring.summary import summarize
from agents.scoring.trials import Trials
from agents.task import Task
from benchmarks.markdown import Row
from policies.measure.evaluation import Endings, exhaust
from policies.measure.intervals import Estimate, student
from probe_env import Instance
from probe_env.envs.families import FAMILIES
from probe_env.rules.history import History
from probe_env.rules.problem import Shape

POLICIES = ("greedy", "metamin", "pretrained-ladder")
LIMITS = (1, 2, math.inf)
SIZES = (16, 10, 7)
FIRST_SEED = 1000
INSTANCES = 4
TRIALS = 10  # per instance
EPISODES = 1000
MOST_DECISIONS = 15_000


class Remembered(policies.Policy):
    """The same decisions, each computed once for all trials."""

    def __init__(self, policy: policies.Policy) -> None:
        super().__init__(policy.instance, policy.augmentation)
        self.markov, self._policy = policy.markov, policy
        self._known: dict[Hashable, int | None] = {}

    def decide(self, history: History) -> int | None:
        return self.decide_all([history])[0]

    def decide_all(self, histories: Sequence[History]) -> list[int | None]:
        keys = [one.key if self.markov else tuple(one.seen.items()) for one in histories]
        new = {key: one for key, one in zip(keys, histories, strict=True) if key not in self._known}
        self._known.update(zip(new, self._policy.decide_all(list(new.values())), strict=True))
        return [self._known[key] for key in keys]


def coverage() -> Iterator[Row]:
    """Each trial is one instance with 1000 episodes, none of it walked exactly beforehand.

    Plain episodes are drawn from the exact distribution of the objective, for comparison.
    """
    for name, limit, family in itertools.product(POLICIES, LIMITS, FAMILIES[:-1]):
        (contender,) = line_up([name], limit, "knapsack", Shape.of(_instance(family, SIZES[0], 0)))
        cases = [_in_reach(contender, family, seed) for seed in range(INSTANCES)]
        held, spend_errors, widths, plain_held, plain_widths = np.mean(
            [trial for case in cases for trial in _trials(*case)], axis=0
        )
        yield {
            "policy": name,
            "β": f"{limit:g}",
            "family": family,
            "n": "/".join(sorted({str(policy.instance.n) for policy, _ in cases}, key=int)),
            "held": f"{held:.0%}",
            "mean ±": f"{widths:.2%}",
            "spend's error": f"{spend_errors:.2%}",
            "plain: held": f"{plain_held:.0%}",
            "plain: mean ±": f"{plain_widths:.2%}",
        }


def _instance(family: str, n: int, seed: int) -> Instance:
    task = Task.of("MinElementKnapsack-v0", family=family, n=n, budget=n / 4)
    return next(task.instances(1, FIRST_SEED + seed))


def _in_reach(contender: Contender, family: str, seed: int) -> tuple[Remembered, Endings]:
    """The largest size at which the exact value can be had."""
    for n in SIZES:
        policy = Remembered(contender.policy(_instance(family, n, seed)))
        with suppress(policies.OutOfReach):
            return policy, exhaust(policy, MOST_DECISIONS)
    raise policies.OutOfReach(f"no exact value for {contender.name} on {family}")


def _trials(policy: Remembered, exact: Endings) -> Iterator[tuple[float, ...]]:
    value, spend = float(exact.weights @ exact.objectives), exact.weights @ exact.spends
    contender = Contender("remembered", policy.augmentation, lambda *_: policy)
    trials, rng = Trials([policy.instance], 0, EPISODES, 0, effort=0), np.random.default_rng(0)

    def judged(found: Estimate) -> tuple[bool, float]:
        _, low, high = found
        return low - 1e-12 * value <= value <= high + 1e-12 * value, (high - low) / 2 / (value or 1)

    for trials.first_seed in range(TRIALS):
        row = summarize(trials.run([contender])).iloc[0]
        plain = rng.choice(exact.objectives, EPISODES, p=exact.weights)
        held, width = judged(Estimate.from_columns(row, "objective"))
        yield held, abs(row["spend"] / spend - 1), width, *judged(student(plain))
