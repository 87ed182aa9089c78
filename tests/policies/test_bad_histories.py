"""Whatever a caller passes to a policy or a history, the answer is right or an `InstanceError`."""

import math
from contextlib import suppress

import numpy as np
import pytest

import policies
from probe_env import Instance, InstanceError
from tests.brute import Brute
from tests.marks import slow_with_matroids
from tests.odd_input import ODD, pick
from tests.samples import PAPER_PAIRS, build, random_data

every_problem = pytest.mark.parametrize("pair", PAPER_PAIRS, ids="-".join)


def start_of(instance):
    return policies.make("greedy", instance).game.history()


@pytest.mark.parametrize(
    ("element", "value"), [(-1, 5.0), (0, -5), (2, 1), (0, math.nan), (0.0, 1), (0, "1"), (1, 1)]
)
def test_a_bad_probe_is_refused(element, value):
    history = start_of(build([{1: 0.5, 9: 0.5}] * 2)).after(1, 9)
    assert isinstance(history, policies.History)
    with pytest.raises(InstanceError):
        history.after(element, value)
    assert (history.objective, dict(history.seen)) == (9, {1: 9})


def test_a_history_cannot_be_changed():
    history = start_of(build([{1: 0.5, 9: 0.5}] * 2)).after(1, 9)
    for name in "legal", "gains", "to_beat", "slots", "members":
        with pytest.raises(ValueError, match="read-only"):
            getattr(history, name)[0] = 7
    with pytest.raises(TypeError):
        history.seen[0] = 1


@every_problem
def test_what_a_history_accepts_is_scored_by_the_definition(pair):
    rng, accepted = np.random.default_rng(0), 0
    for seed in range(12):
        data = random_data(seed, *pair, threshold=seed % 4 == 0)
        history, brute = start_of(Instance.from_dict(data)), Brute(data)
        for _ in range(150):
            element = pick(rng, [pick(rng, ODD), int(rng.integers(-1, 7))])
            with suppress(InstanceError):
                history.entry_bar(element)
            with suppress(InstanceError):
                history, accepted = history.after(element, pick(rng, ODD)), accepted + 1
            assert brute.feasible(frozenset(history.seen))
            assert history.objective == pytest.approx(brute.f(history.seen))
    assert accepted > 12


@slow_with_matroids
@every_problem
@pytest.mark.parametrize("name", policies.names())
def test_no_values_seen_crash_a_policy(pair, name):
    rng, answered = np.random.default_rng(1), 0
    for seed in range(6):
        data = random_data(seed, *pair, n=5)
        policy, brute = policies.make(name, data), Brute(data)
        for _ in range(25):
            elements = [pick(rng, [pick(rng, ODD[:25]), *range(5)]) for _ in range(rng.integers(4))]
            seen = {element: pick(rng, [pick(rng, ODD), 0, 2.5, 1e9]) for element in elements}
            seen = pick(rng, [seen, seen, seen, pick(rng, ODD[1:])])
            with suppress(InstanceError):
                assert policy.next_probe(seen) in [None, *brute.legal(seen)]
                answered += bool(seen)
            with suppress(InstanceError):
                assert not np.isnan(getattr(policy, "action_values", lambda _: 0)(seen)).any()
        for element in brute.legal({}):  # these must not be refused
            assert policy.next_probe({element: 2.5}) in [None, *brute.legal({element: 2.5})]
    assert answered >= 5


@pytest.mark.parametrize("name", policies.names())
def test_a_policy_refuses_the_history_of_another_instance(name):
    policy = policies.make(name, build([{1: 0.5, 9: 0.5}] * 2))
    for other in start_of(build([{1: 0.5, 9: 0.5}] * 40)).after(39, 9), {0: 1}, None:
        with pytest.raises(InstanceError):
            policy.decide(other)
        with pytest.raises(InstanceError):
            policy.decide_all([policy.game.history(), other])


class Mixin:
    def decide(self, history):
        return history.game

    def decide_all(self, histories):
        return [history.game for history in histories]


class Mixed(Mixin, policies.Policy):
    pass


class Own(policies.Policy):
    decide, decide_all = Mixin.decide, Mixin.decide_all


@pytest.mark.parametrize("kind", [Own, Mixed, type("Heir", (Mixed,), {})])
def test_a_users_policy_is_given_only_histories_of_its_own_game(kind):
    instance, other = (build([{value: 0.5, 9: 0.5}] * 2) for value in (1, 2))
    policy = kind(instance, fee=1)
    assert policy.decide(history=start_of(instance)) is policy.game
    assert policy.decide_all([start_of(instance)]) == [policy.game]
    for ask in policy.decide, lambda history: policy.decide_all([history]):
        with pytest.raises(InstanceError, match="another instance"):
            ask(start_of(other))
