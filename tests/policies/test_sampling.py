import itertools
import math

import numpy as np
import pytest

import agents
import policies
from agents.task import Task
from policies.measure.estimate import estimate
from policies.measure.evaluation import Delegate, Tally
from policies.measure.thinning import thin
from tests.brute import Brute
from tests.marks import slow
from tests.samples import ALL_PAIRS, build, random_data

RARE = build([{1: 0.9, 10**9: 0.1}] * 6, budget=6)  # E[f] is 1001, and f is 1 in all but 1e-6


def assert_unbiased(spreads, expected):
    means = np.array([spread.mean for spread in spreads])
    assert means.mean() == pytest.approx(expected, abs=4 * means.std() / len(means) ** 0.5 + 1e-9)


@pytest.mark.parametrize("width", [1, 2, 5, 12])
def test_thinning_keeps_the_total_and_each_weights_mean(width):
    rng = np.random.default_rng(width)
    weights, losses = rng.dirichlet(np.ones(20)), rng.choice([0, 1, 2, 30, 1000.0], 20)
    kept = np.zeros((600, 20))
    for row in kept:
        chosen, row[chosen] = thin(weights, losses, rng.random(width))
    assert np.count_nonzero(kept, axis=1).max() <= width
    assert kept.sum(axis=1) == pytest.approx(1)
    errors = np.sqrt(weights * kept.max(axis=0).clip(1 / width) / len(kept))
    assert (abs(kept.mean(axis=0) - weights) < 4 * errors).all()


@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
@pytest.mark.parametrize(("name", "exact_decisions"), [("greedy", 0), ("own class", 4)])
def test_a_narrow_beam_is_unbiased_for_objective_and_spend(pair, name, exact_decisions):
    data = random_data(3, *pair, threshold=pair[1] == "cardinality")
    brute, policy = Brute(data, 2), policies.make("greedy", data, 2)
    if name == "own class":
        policy = Delegate(policy.instance, 2, policy.next_probe)
    found = estimate(policy, [2] * 100, 0, exact_decisions)
    endings = list(brute.endings(policy))
    assert_unbiased(found.objectives, sum(chance * brute.f(seen) for chance, seen in endings))
    assert_unbiased(found.spends, sum(chance * brute.spend(seen) for chance, seen in endings))


@pytest.mark.parametrize("name", ["fixed_set", "all_thresholds"])
def test_long_supports_are_unbiased_and_keep_their_rare_values(name):
    rng = np.random.default_rng(0)
    values, probs = np.append(rng.lognormal(3, 1, 199), 1e12), rng.dirichlet(np.ones(200))
    laws = [dict(zip(values, one, strict=True)) for one in (probs, probs[::-1])]
    instance = build([*laws, {30: 0.5, 1e12: 0.5}], budget=3)
    lower = np.minimum.outer(values, values)
    exact = probs @ (lower + lower.clip(max=30)) @ probs[::-1] / 2
    found = estimate(policies.make(name, instance), [16] * 100, 0)
    assert_unbiased(found.objectives, exact)
    assert [one.mean for one in found.objectives] == pytest.approx([exact] * 100, rel=0.01)
    short = build([{x % 1e12: p for x, p in law.items()} for law in laws], budget=2, max_value=1e4)
    lower = np.minimum.outer(values % 1e12, values % 1e12)
    found = estimate(policies.make(name, short), [4] * 200, 0)
    assert_unbiased(found.objectives, probs @ lower @ probs[::-1])


def test_the_random_policy_is_averaged_over_its_orders():
    data = random_data(6, "min_k", "cardinality")
    brute, size = Brute(data), data["constraint"]["budget"]
    values = [brute.fixed_value(chosen) for chosen in itertools.combinations(range(6), size)]
    found = estimate(policies.make("random", data), [4] * 300, 0)
    assert_unbiased(found.objectives, np.mean(values))


def test_a_function_with_chance_and_memory_is_unbiased_and_shows_its_rare_loss():
    instance = build([{1: 0.99, 10**6: 0.01}] * 2 + [{50: 1}] * 2, budget=2)
    rng, plan = np.random.default_rng(0), []

    def either_pair(seen):
        if not seen:
            plan[:] = [0, 1] if rng.random() < 0.5 else [2, 3]
        return plan.pop() if plan else None

    found = estimate(Delegate(instance, 1, either_pair), [50] * 20, 0)
    assert np.mean([one.mean for one in found.objectives]) == pytest.approx(151 / 2, rel=0.1)
    assert [one.mean for one in found.spends] == pytest.approx([1] * 20)


@pytest.mark.parametrize("name", ["greedy", "metamin", "random"])
def test_a_loss_of_one_in_a_million_is_found_with_few_episodes(name):
    (found,) = estimate(policies.make(name, RARE), [8], 0).objectives
    assert found.mean == pytest.approx(1001, rel=1e-6)


def test_a_layer_is_one_batch_of_at_most_the_episodes():
    instance, batches = next(Task.of("MinKKnapsack-v0").instances(1, 0)), []

    class Counted(policies.MetaMin):
        def decide_all(self, histories):
            batches.append(len(histories))
            return super().decide_all(histories)

    tally = Tally()
    estimate(Counted(instance, math.inf), [20] * 5, 0, tally=tally)
    assert len(batches) <= instance.n
    assert 50 < max(batches) <= 100
    assert tally.decisions == sum(batches)


@slow
@pytest.mark.parametrize(
    ("name", "family", "n"),
    [("greedy@2", "lottery", 16), ("greedy@inf", "priced", 10), ("metamin@inf", "lottery", 12)],
)
def test_intervals_hold_the_exact_value_and_are_narrow(name, family, n):
    instance = next(Task.of("MinElementKnapsack-v0", family=family, n=n).instances(1, 0))
    policy, limit = name.split("@")
    exact = policies.expected_value(policies.make(policy, instance, float(limit)))
    options = {"episodes": 200, "exact_decisions": 0, "effort": 0}
    rows = [agents.compare(instance, [name], seed=seed, **options).iloc[0] for seed in range(10)]
    assert sum(row.objective_low <= exact <= row.objective_high for row in rows) >= 9
    assert all(row.objective_high < 1.2 * exact and not row.exact for row in rows)


def test_whole_episodes_find_a_run_of_misses_that_ends_in_a_hit():
    """Each way to end adds about the same to the mean, however rare it is."""
    laws = [{1000.0**place: 0.999, 10**12: 0.001} for place in range(4)]
    instance, rng = build(laws, budget=4), np.random.default_rng(0)

    class Restless(policies.Policy):
        may_hide_chance = True

        def decide(self, history):
            is_done = len(history.seen) == 4 or (history.f < 10**12 and rng.random() < 0.5)
            return None if is_done else len(history.seen)

    found = estimate(Restless(instance), [100] * 10, seed=0)
    assert found.is_whole
    assert found.objective.mean == pytest.approx(4 * 0.999 + 1, rel=0.1)
