import math
import random

import numpy as np
import pytest

import policies
import probe_env
from agents.task import Task
from probe_env import Instance, InstanceError
from tests.brute import Brute
from tests.marks import quick_every, slow
from tests.samples import PAPER_PAIRS, build, random_data


@quick_every(5)
@pytest.mark.parametrize("threshold", [False, True])
@pytest.mark.parametrize(("augmentation", "fee"), [(1, 0), (1, 0.3), (2, 0), (2, 2), (math.inf, 1)])
@pytest.mark.parametrize("pair", PAPER_PAIRS, ids="-".join)
def test_every_action_has_its_value_by_brute_force(pair, augmentation, fee, threshold):
    for seed in range(6):
        data, rng = random_data(seed, *pair, n=5, threshold=threshold), random.Random(seed)
        instance, brute, seen = Instance.from_dict(data), Brute(data, augmentation, fee), {}
        while True:
            legal, state = brute.legal(seen), frozenset(seen.items())
            probes = [brute.after(state, one) if one in legal else math.inf for one in range(5)]
            values = policies.action_values(instance, seen, augmentation, fee)
            assert values.tolist() == pytest.approx([*probes, brute.charge(seen)], rel=1e-9)
            if not legal:
                break
            element = rng.choice(legal)
            seen[element] = rng.choice(brute.outcomes[element])[0]


def test_a_useless_probe_has_the_value_of_what_it_wastes():
    instance = build([{4: 1}, {9: 1}, {0: 0.5, 8: 0.5}, ({0: 1}, 2)], budget=2)
    assert policies.action_values(instance, {0: 4}, fee=1).tolist() == [math.inf, 6, 4, math.inf, 5]


def test_without_a_limit_they_are_known_at_a_large_n():
    (instance,) = Task.of("MinKKnapsack-v0", n=30).instances(1, 0)
    values = policies.action_values(instance, {}, math.inf, fee=3, effort=0)
    assert values.min() == pytest.approx(policies.optimal_value(instance, math.inf, fee=3))


@slow
def test_what_is_not_proved_or_not_a_loss_is_not_passed_off():
    (instance,) = Task.of("MinKKnapsack-v0", n=60, k=6, budget=12).instances(1, 0)
    with pytest.raises(policies.OutOfReach, match="do not prove"):
        policies.action_values(instance, effort=0)
    with pytest.raises(InstanceError, match="no index"):
        policies.action_values(instance, {60: 1})
    scores = probe_env.load(probe_env.example("quotes.csv"), budget=30, maximize=True)
    with pytest.warns(UserWarning, match="units.loss"):
        policies.action_values(scores, {int(np.argmin(scores.costs)): 2 * scores.max_value})
