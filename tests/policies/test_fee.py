"""Fees, against brute force."""

import math
import random

import numpy as np
import pytest

import policies
from probe_env import Instance
from tests.brute import Brute, subsets
from tests.policies.test_exact import both_kinds, close, every_pair
from tests.samples import random_data


def with_a_fee(seed, pair, threshold, beta):
    """Round fees make ties between probing and stopping."""
    data = random_data(seed, *pair, n=5, threshold=threshold)
    scale = 1 if "threshold" in data["objective"] else data["max_value"]
    fee = scale * random.Random(seed).choice([0.002, 0.02, 0.0625, 0.125, 0.25, 0.5])
    return Instance.from_dict(data), fee, Brute(data, beta, fee)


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


@every_pair
@both_kinds
def test_fixed_set_is_the_best_set(pair, threshold):
    for seed in range(8):
        beta = [1, math.inf][seed % 2]
        instance, fee, brute = with_a_fee(seed, pair, threshold, beta)
        sets = [sorted(one) for one in subsets(range(brute.n)) if brute.feasible(one)]
        policy = policies.make("fixed_set", instance, beta, fee=fee)
        assert brute.value(policy) == close(min(map(brute.fixed_value, sets)))
