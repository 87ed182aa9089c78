"""The exact optimum, the bound and the planners, against brute force."""

import itertools
import math
import random

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize

import policies
from policies.exact import knapsack
from policies.exact.bound import threshold_bound
from policies.planning.planner import Planner
from probe_env import Instance
from probe_env.rules.history import Game
from tests.brute import Brute, subsets
from tests.marks import quick_every, slow, slow_with_matroids
from tests.samples import ALL_PAIRS, PAPER_PAIRS, PROBLEM_IDS, build, random_data

every_pair = pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
both_kinds = pytest.mark.parametrize("threshold", [False, True])


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-12)


def drawn(env_id, seed=0, **options):
    env = gym.make(env_id, **options)
    env.reset(seed=seed)
    return env.instance


@quick_every(5)
@every_pair
@both_kinds
@pytest.mark.parametrize("beta", [1, 2, math.inf])
def test_optimum_action_values_and_bound(pair, threshold, beta):
    for seed in range(12):
        data = random_data(seed, *pair, threshold=threshold)
        instance, brute = Instance.from_dict(data), Brute(data, beta)
        policy = policies.make("optimal", instance, beta)
        assert policies.optimal_value(instance, beta) == close(brute.optimum())
        assert (policy.value == 0) == (brute.optimum() == 0)
        assert brute.value(policy) == close(brute.optimum())
        assert 0 <= policies.lower_bound(instance, beta) <= brute.optimum() + 1e-12
        assert 0 <= threshold_bound(policy.game.history()) <= brute.optimum() + 1e-12
        values = policy.action_values({})
        for element in np.flatnonzero(np.isfinite(values)):
            assert values[element] == close(brute.after(frozenset(), element))


@slow_with_matroids
@quick_every(5)
@every_pair
@both_kinds
def test_no_policy_beats_the_optimum_or_overspends(pair, threshold):
    papers = ["metamin", "threshold", "all_thresholds", "metamin_budgeted"] * (pair in PAPER_PAIRS)
    for seed, beta in zip(range(12), itertools.cycle([1, 1, 2]), strict=False):
        data = random_data(seed, *pair, threshold=threshold)
        instance, brute = Instance.from_dict(data), Brute(data, beta)
        for name in "random", "greedy", "fixed_set", "submodular", "lookahead", *papers:
            policy = policies.make(name, instance, beta)
            value = brute.value(policy)  # which asserts that every probe is legal
            assert value >= brute.optimum() - 1e-9
            assert policies.expected_value(policy, instance) == close(value)


@slow_with_matroids
@quick_every(5)
@every_pair
@both_kinds
@pytest.mark.parametrize("name", ["greedy", "lookahead", "optimal"])
def test_stops_exactly_when_no_probes_could_lower_f(pair, threshold, name):
    for seed in range(18):
        data = random_data(seed, *pair, threshold=threshold)
        beta = 1 + seed % 2
        brute, rng, seen = Brute(data, beta), random.Random(seed), {}
        policy = policies.make(name, data, beta)
        while True:
            assert (policy.next_probe(seen) is not None) == brute.could_lower(seen)
            if not (legal := brute.legal(seen)):
                break
            element = rng.choice(legal)
            seen[element] = rng.choice(brute.outcomes[element])[0]


@slow_with_matroids
@every_pair
@both_kinds
def test_fixed_set_is_the_best_set(pair, threshold):
    for seed in range(8):
        data = random_data(seed, *pair, threshold=threshold)
        brute = Brute(data)
        best = min(
            brute.fixed_value(sorted(one)) for one in subsets(range(6)) if brute.feasible(one)
        )
        assert brute.value(policies.make("fixed_set", data)) == close(best)


@slow_with_matroids
@every_pair
def test_the_planner_values_sets_exactly_in_mid_episode(pair):
    for seed in range(12):
        data = random_data(seed, *pair)
        brute, game = Brute(data, math.inf), Game(Instance.from_dict(data), math.inf)
        probed, planned = brute.legal({})[:2], brute.legal({})[2:]
        seen = {element: brute.outcomes[element][0][0] for element in probed}
        brute.outcomes = [[(seen[e], 1.0)] if e in seen else brute.outcomes[e] for e in range(6)]
        planner = Planner(game, resolution=100)
        planner.prepare(game.history(seen))
        assert planner.value_of(planned) == close(brute.fixed_value(probed + planned))


def test_greedy_and_submodular_rank_by_their_own_measures():
    # Element 0 drops f from 100 to 10 for a cost of 1; element 1 drops it to 0.1 for 2.
    instance = build([({10: 1}, 1), ({0.1: 1}, 2)], budget=2, max_value=100)
    assert policies.make("greedy", instance).next_probe({}) == 0  # 90 per unit against 49.95
    assert policies.make("submodular", instance).next_probe({}) == 1  # log 10 against log(1000)/2


def test_random_is_uniform_over_legal_probes_and_repeatable():
    instance = build([({1: 1}, 1), ({1: 1}, 9), ({1: 1}, 1), ({1: 1}, 1)], budget=2)
    firsts = [policies.make("random", instance, seed=seed).next_probe({}) for seed in range(600)]
    assert np.bincount(firsts) / 600 == pytest.approx([1 / 3, 0, 1 / 3, 1 / 3], abs=0.06)
    assert firsts[7] == policies.make("random", instance, seed=7).next_probe({})


@pytest.mark.parametrize("costs", ["whole", "real"])
@pytest.mark.parametrize("seed", range(5))
def test_knapsack_matches_an_integer_programme(costs, seed):
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 60, 40).astype(float) if costs == "whole" else rng.random(40) * 60
    rewards, room = weights * rng.uniform(0.9, 1.1, 40), 400.5
    chosen = knapsack.best_set(rewards, weights, room)
    limit = optimize.LinearConstraint(weights, ub=room)
    best = optimize.milp(
        -rewards, constraints=limit, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}
    )
    assert weights[chosen].sum() <= room
    assert rewards[chosen].sum() == pytest.approx(-best.fun, rel=1e-7)


def test_threshold_min_element_is_solved_at_any_size():
    # Per unit cost, the dear coin is the better one: 0.9^3 > 0.7. So 33 of them and one cheap one.
    coins = [({0: 0.1, 1: 0.9}, 1), ({0: 0.3, 1: 0.7}, 3)] * 500
    instance = build(coins, {"type": "min_element", "threshold": 0}, budget=100)
    assert policies.optimal_value(instance) == pytest.approx(0.7**33 * 0.9, rel=1e-9)


def test_the_optimum_of_many_equal_elements_has_a_closed_form():
    instance = build([{0: 0.25, 8: 0.75}] * 70, budget=3)
    assert policies.optimal_value(instance) == close(8 * 0.75**3)
    assert policies.optimal_value(instance, math.inf) == pytest.approx(8 * 0.75**70, rel=1e-9)


@slow
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_on_default_instances_the_bound_is_useful_and_lookahead_is_close(env_id):
    instances = [drawn(env_id, seed, family="lottery") for seed in range(12)]
    optima = np.array([policies.optimal_value(one) for one in instances])
    bounds = np.array([policies.lower_bound(one) for one in instances]) / optima
    ratios = {
        name: np.mean(
            [policies.expected_value(policies.make(name, one)) for one in instances] / optima
        )
        for name in ("lookahead", "metamin_budgeted", "threshold", "metamin")
    }
    assert bounds.max() <= 1
    assert bounds.mean() > 0.99
    assert ratios["lookahead"] < 1.05
    assert ratios["metamin_budgeted"] < min(ratios["threshold"], ratios["metamin"])


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_where_it_relaxes_the_knapsack(seed):
    instance = drawn("MinKKnapsack-v0", seed, n=15, budget=3.5)
    assert 0.2 < threshold_bound(Game(instance).history()) / policies.optimal_value(instance) <= 1


@slow
@pytest.mark.parametrize("name", ["fixed_set", "lookahead", "threshold", "metamin_budgeted"])
def test_planners_go_on_past_their_horizon(name):
    instance = drawn("MinBasisCardinality-v0", n=40, k=14, budget=20, family="uniform")
    outcomes = [element.values[0] for element in instance.elements]
    history = policies.measure.evaluation.play(policies.make(name, instance), outcomes)
    assert len(history.seen) > Planner(Game(instance), 8).horizon
    assert history.objective < 0.5 * 14 * 1000
