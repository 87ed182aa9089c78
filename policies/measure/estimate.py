"""A policy's objective and spend: exact as far as its tree is small, and sampled from there."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from policies.base import Policy
from policies.measure.beam import Beam
from policies.measure.evaluation import Tally, descend, for_episode, shows_chance
from policies.measure.intervals import Estimate, student
from policies.measure.tilted import play_tilted
from probe_env.compiled.numeric import Floats

REPLICATES = 10


class Sample(NamedTuple):
    """Weighted values, whose weighted sum is an unbiased estimate of a mean."""

    weights: Floats
    values: Floats

    @property
    def mean(self) -> float:
        return float((self.weights * self.values).sum())  # BLAS would round by its thread count

    def slices(self, count: int, by: Floats) -> Floats:
        """Sort the values by `by`, cut them into equally likely slices, and give their means."""
        if np.ptp(self.values) == 0 and abs(self.weights.sum() - 1) < 1e-12:
            return np.full(count, self.values[0])  # free of rounding
        order = np.argsort(-by, kind="stable")  # rare losses first, or rounding would swallow them
        weights, values = self.weights[order], self.values[order]
        chances, sums = np.append(0, weights.cumsum()), np.append(0, (weights * values).cumsum())
        edges = np.interp(np.linspace(0, chances[-1], count + 1)[1:], chances, sums)
        return np.asarray(np.diff(edges, prepend=0.0)[::-1] * count)


class Replicates(NamedTuple):
    """Independent samples of one policy's objective and spend."""

    objectives: list[Sample]
    spends: list[Sample]
    is_exact: bool
    uses_chance: bool  # or memory
    is_whole: bool = False  # it had to play whole episodes, one after the other

    @property
    def objective(self) -> Estimate:
        return student([sample.mean for sample in self.objectives]).within(0)

    @property
    def largest_spend(self) -> float:
        return float(np.max([sample.values.max() for sample in self.spends]))  # NaN if one is


def replicate_widths(episodes: int) -> list[int]:
    """Share episodes among enough independent replicates to give an interval."""
    count = min(REPLICATES, episodes)
    return [(episodes + replicate) // count for replicate in range(count)]


def estimate(
    policy: Policy,
    widths: Sequence[int],
    seed: int,
    exact_decisions: int = 0,
    tally: Tally | None = None,
    uses_chance: bool = False,
) -> Replicates:
    """Estimate a policy's objective and spend, in one replicate for each width.

    A width is about as much work as that many episodes. The random numbers depend on `seed` alone,
    so all policies share them. Set `uses_chance` if the policy showed chance or memory elsewhere.
    """
    tally, rng = tally or Tally(), np.random.default_rng([seed, 1])
    # Lazily, since a policy may reseed itself in place.
    reseeded = (for_episode(policy, seed * sum(widths) + place) for place in range(sum(widths)))
    uses_chance = uses_chance or shows_chance(policy)
    if not uses_chance:
        forks = descend(policy, exact_decisions, tally)
        weights, objectives, spends = Beam(widths, rng, tally).resume(policy, forks)
        is_exact = exact_decisions > 0 and not forks
    elif policy.may_hide_chance or policy.reseeded(0) is policy:
        runs = [play_tilted(islice(reseeded, width), rng, tally) for width in widths]
        samples = [Sample(*run[:2]) for run in runs], [Sample(*run[2:]) for run in runs]
        return Replicates(*samples, is_exact=False, uses_chance=True, is_whole=True)
    else:
        weights, objectives, spends = Beam(widths, rng, tally).start(list(reseeded))
        is_exact = False
    return Replicates(
        [Sample(column, objectives) for column in weights.T],
        [Sample(column, spends) for column in weights.T],
        is_exact,
        uses_chance,
    )
