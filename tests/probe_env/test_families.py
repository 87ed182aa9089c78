"""The compiled generators against the families' definitions, written out with NumPy."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import probe_env  # noqa: F401

N, M, COUNT = 16, 1000, 400


def defined(family, rng):
    """Values, probabilities and costs of COUNT instances."""
    if family == "lottery":
        u = rng.random((COUNT, N))
        p = np.clip(0.15 + 0.84 * u + rng.normal(0, 0.05, u.shape), 0.05, 0.999)
        costs = (-np.log(1 - p)) ** 0.7 * rng.uniform(0.8, 1.25, u.shape)
        values = np.stack([np.floor(200**u), np.full_like(u, M)], axis=-1)
        return values, np.stack([p, 1 - p], axis=-1), costs / costs.mean(axis=1, keepdims=True)
    size = (COUNT, N, 4)
    probs = rng.dirichlet(np.ones(4), size[:2])
    if family == "uniform":
        return rng.integers(0, M + 1, size), probs, rng.uniform(0.5, 1.5, size[:2])
    values = np.floor((M + 1) ** rng.random(size)) - 1
    if family == "heavy_tail":
        return values, probs, rng.uniform(0.2, 1.8, size[:2])
    ranks = (probs * np.log(values + 2)).sum(axis=-1).argsort().argsort()
    return values, probs, np.linspace(1.8, 0.2, N)[ranks] * rng.uniform(0.9, 1.1, size[:2])


def statistics(values, probs, costs):
    quality = (probs * np.log(values + 2)).sum(axis=-1)
    lowest = np.where(probs > 0, values, np.inf).min(axis=-1)
    chance = (probs * (values == lowest[..., None])).sum(axis=-1)
    return [
        one.ravel().round(4)
        for one in (quality, lowest, chance, costs, quality * costs, chance / costs)
    ]


def drawn(count, **options):
    envs = gym.make_vec("MinElementKnapsack-v0", count, **options)
    observation, _ = envs.reset(seed=0)
    return (observation["support"] * M).round(), observation["probs"], observation["costs"] * 4


@pytest.mark.parametrize("family", ["uniform", "heavy_tail", "priced", "lottery"])
def test_a_family_has_the_distribution_of_its_definition(family):
    ours, theirs = drawn(COUNT, family=family), defined(family, np.random.default_rng(0))
    for one, other in zip(statistics(*ours), statistics(*theirs), strict=True):
        assert stats.ks_2samp(one, other, method="asymp").pvalue > 1e-3


@pytest.mark.parametrize("n", [16, 200])
def test_priced_costs_fall_with_quality(n):
    values, probs, costs = drawn(1, family="priced", n=n)
    order = (probs * np.log(values + 2)).sum(axis=-1)[0].argsort()
    assert costs[0, order] / np.linspace(1.8, 0.2, n) == pytest.approx(np.ones(n), abs=0.11)


def test_mixed_picks_lottery_a_quarter_of_the_time():
    _, probs, _ = drawn(2000)
    assert (probs[:, :, 2:] == 0).all(axis=(1, 2)).mean() == pytest.approx(0.25, abs=0.03)
