"""Fees, against brute force."""

import math
import pickle
import random

import numpy as np
import pytest

import policies
from policies.exact.solver import ExactSolver
from policies.index.policy import is_index_optimal
from policies.index.value import unlimited_value
from probe_env import Instance
from tests.brute import Brute, subsets
from tests.marks import quick_every, slow_with_matroids
from tests.policies.test_exact import both_kinds, close, drawn, every_pair
from tests.samples import build, random_data


def with_a_fee(seed, pair, threshold, beta):
    """Round fees make ties between probing and stopping."""
    data = random_data(seed, *pair, n=5, threshold=threshold)
    scale = 1 if "threshold" in data["objective"] else data["max_value"]
    fee = scale * random.Random(seed).choice([0.002, 0.02, 0.0625, 0.125, 0.25, 0.5])
    return Instance.from_dict(data), fee, Brute(data, beta, fee)


@quick_every(5)
@every_pair
@both_kinds
@pytest.mark.parametrize("beta", [1, 2, math.inf])
def test_optimum_and_action_values(pair, threshold, beta):
    for seed in range(12):
        instance, fee, brute = with_a_fee(seed, pair, threshold, beta)
        policy = policies.make("optimal", instance, beta, fee=fee)
        assert policies.optimal_value(instance, beta, fee=fee) == close(brute.optimum())
        assert brute.value(policy) == close(brute.optimum())
        for seen in [{}, *({e: brute.outcomes[e][0][0]} for e in brute.legal({})[:1])]:
            values = policy.action_values(seen)
            for element in np.flatnonzero(np.isfinite(values)):
                assert values[element] == close(brute.after(frozenset(seen.items()), element))


@slow_with_matroids
@every_pair
@both_kinds
def test_fixed_set_is_the_best_set(pair, threshold):
    for seed in range(8):
        beta = [1, math.inf][seed % 2]
        instance, fee, brute = with_a_fee(seed, pair, threshold, beta)
        sets = [sorted(one) for one in subsets(range(brute.n)) if brute.feasible(one)]
        policy = policies.make("fixed_set", instance, beta, fee=fee)
        assert brute.value(policy) == close(min(map(brute.fixed_value, sets)))


@quick_every(5)
@every_pair
@both_kinds
def test_index_and_the_closed_forms_without_a_limit(pair, threshold):
    for seed in range(18):
        instance, fee, brute = with_a_fee(seed, pair, threshold, math.inf)
        policy = policies.make("index", instance, math.inf, fee=fee)
        if not is_index_optimal(policy.game):
            assert brute.value(policy) >= brute.optimum() - 1e-9
            continue
        assert brute.value(policy) == close(brute.optimum())
        assert unlimited_value(policy.game.history()) == close(brute.optimum())
        assert ExactSolver(policy.game).value(policy.game.history()) == close(brute.optimum())
        for element in brute.legal({})[:1]:
            seen = {element: brute.outcomes[element][-1][0]}
            later = unlimited_value(policy.game.history(seen))
            assert later == close(brute.optimum(frozenset(seen.items())))


@slow_with_matroids
@quick_every(5)
@every_pair
@both_kinds
def test_under_a_limit_the_bound_holds_and_policies_stop_in_time(pair, threshold):
    for seed in range(8):
        instance, fee, brute = with_a_fee(seed, pair, threshold, 1)
        bound = policies.lower_bound(instance, fee=fee)
        assert bound <= brute.optimum() + 1e-9
        if not threshold:
            assert bound >= policies.optimal_value(instance, math.inf, fee=fee) * (1 - 1e-9)
        for name in "index", "greedy", "lookahead":
            policy = policies.make(name, instance, fee=fee)
            assert policies.expected_value(policy) == close(brute.value(policy))
            if not threshold:  # each probe pays for itself, and none that would is left out
                assert brute.value(policy) <= brute.charge({}) + 1e-9
                for _, seen in brute.endings(policy):
                    for e in brute.legal(seen):
                        after = sum(p * brute.charge({**seen, e: x}) for x, p in brute.outcomes[e])
                        assert after >= brute.charge(seen) - 1e-9


@pytest.mark.parametrize("name", ["optimal", "greedy", "lookahead", "metamin", "index"])
def test_a_fee_of_0_changes_nothing(name):
    instance = drawn("MinKKnapsack-v0", n=6)
    plain, free = policies.make(name, instance), policies.make(name, instance, fee=0)
    assert policies.expected_value(plain) == policies.expected_value(free)


def test_a_thousand_equal_boxes():
    """Each shows 0 with chance p, so the fees are geometric."""
    p, fee = 0.002, 0.125
    instance = build([{0: p, 100: 1 - p}] * 1000, max_value=100)
    none = (1 - p) ** 1000
    expected = fee * (1 - none) / p + 100 * none
    assert policies.optimal_value(instance, math.inf, fee=fee) == close(expected)
    assert policies.make("optimal", instance, math.inf, fee=fee).next_probe({0: 100}) == 1


def test_a_large_basis_is_sampled_and_says_so(monkeypatch):
    instance = drawn("MinBasisCardinality-v0")
    exact = policies.optimal_value(instance, math.inf, fee=3)
    monkeypatch.setattr("policies.index.value.MOST_FLATS", 2)
    monkeypatch.setattr("policies.index.value.MOST_DRAWS", 300)
    assert policies.optimal_value(instance, math.inf, fee=3) == close(exact)  # by the search
    sampled = unlimited_value(policies.make("index", instance, math.inf, fee=3).game.history())
    assert "sampled" in repr(sampled) and "sampled" not in repr(exact)  # noqa: PT018
    assert abs(sampled - exact) < 2 * sampled.margin < 0.2 * exact
    assert pickle.loads(pickle.dumps(sampled)).margin == sampled.margin


def test_a_function_is_charged_for_its_probes():
    instance = build([({4: 1}, 0.5), ({2: 1}, 1.5)], max_value=10)
    assert policies.expected_value(lambda seen: [0, 1, None][len(seen)], instance, fee=3) == 2 + 6
