"""Huge losses with tiny chances, against exact fractions."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

import policies
from policies.exact.bound import threshold_bound
from policies.exact.relaxation import Relaxation
from policies.exact.searcher import Bounds, Searcher
from policies.exact.solver import ExactSolver
from policies.index.value import unlimited_value
from policies.measure.estimate import estimate
from probe_env import Instance
from probe_env.rules.history import Game
from tests.brute import Brute, subsets
from tests.marks import slow, slow_cases
from tests.samples import PAPER_PAIRS, build, random_data

ROUNDING = 1e-10
ONE_OF = {"type": "matroid", "matroid": {"type": "uniform", "rank": 1}}
every_problem = pytest.mark.parametrize("pair", PAPER_PAIRS, ids="-".join)
batches = pytest.mark.parametrize("batch", ["first", "second", "third", "fourth"])
first_is_quick = slow_cases("second|third|fourth")


def close(exact):
    return pytest.approx(float(exact), rel=ROUNDING, abs=0)


def coin(miss, m=1000):
    return {0: 1 - miss, m: miss}


def rare_cases(pair, batch):
    """Each is an instance, the same with its chances as fractions, and a generator."""
    for seed in range(12):
        rng = random.Random(f"{pair} {batch} {seed}")
        exact = random_data(rng.randrange(10**6), *pair, n=5, threshold=seed % 4 == 3)
        m = exact["max_value"] = 2 ** rng.choice([10, 30, 45, 52, 52])
        for element in exact["elements"]:
            lows = {rng.choice([0, int(m ** rng.random())]) for _ in range(rng.randint(1, 2))} - {m}
            digits = [rng.choice([1, rng.randint(6, 18), rng.randint(13, 18)]) for _ in lows]
            rare = [Fraction(rng.randint(1, 4), 10**one) for one in digits]
            element["values"], element["probs"] = [*sorted(lows), m], [1 - sum(rare), *rare]
            element["cost"] = rng.choice([0, 1, 1, 2, 2, 3, 5])
        if pair[1] != "matroid":
            exact["constraint"]["budget"] = rng.randint(2, 5 if pair[1] == "knapsack" else 4)
        if "threshold" in exact["objective"]:
            exact["objective"]["threshold"] = rng.choice([0, m // 2])
        rounded = [one | {"probs": list(map(float, one["probs"]))} for one in exact["elements"]]
        yield Instance.from_dict(exact | {"elements": rounded}), exact, rng


def endings(brute, policy):
    return list(brute.endings(policy, chance=Fraction(1)))


def paid(brute, policy):
    return sum(chance * brute.charge(seen) for chance, seen in endings(brute, policy))


def terms(rng):
    return rng.choice([1, 1, 1, 2, math.inf]), rng.choice(
        [0, 0, Fraction(1, 2**70), Fraction(1, 8)]
    )


@first_is_quick
@batches
@every_problem
def test_every_bound_holds_and_optimal_is_true(pair, batch):
    for instance, exact, rng in rare_cases(pair, batch):
        beta, fee = terms(rng)
        brute, found = Brute(exact, beta, fee), policies.solve(instance, beta, float(fee))
        assert found.verdict == "optimal"
        assert found.upper == close(brute.optimum())
        assert float(paid(brute, found.policy)) == close(brute.optimum())
        assert policies.lower_bound(instance, beta, float(fee)) <= brute.optimum()
        seen = {}
        while True:
            history = found.policy.game.history(seen)
            optimum = brute.optimum(frozenset(seen.items()))
            assert threshold_bound(history, 0) <= threshold_bound(history) * (1 + 1e-12)
            assert threshold_bound(history) <= optimum
            if history.worthwhile.any():
                relaxation, bounds = Relaxation(history), Bounds(history)
                relaxation.build(math.inf)
                Searcher(history.game, 5).narrow(bounds, relaxation.table, math.inf)
                assert bounds.upper + history.fees == close(optimum)
            if not brute.legal(seen):
                break
            element = rng.choice(brute.legal(seen))
            seen[element] = rng.choice([*exact["elements"][element]["values"], 7])


@slow_cases("second|third|fourth|matroid|basis")
@batches
@every_problem
def test_without_the_search_a_proof_is_still_true(pair, batch, monkeypatch):
    monkeypatch.setattr(ExactSolver, "narrow", lambda *arguments: iter(()))
    for instance, exact, rng in rare_cases(pair, batch):
        beta, fee = terms(rng)
        brute, found = Brute(exact, beta, fee), policies.solve(instance, beta, float(fee))
        assert found.upper == close(paid(brute, found.policy))
        assert found.lower <= brute.optimum() * (1 + ROUNDING)
        assert found.verdict != "optimal" or found.upper == close(brute.optimum())


@first_is_quick
@batches
@every_problem
def test_the_papers_policies_keep_their_factors_and_spends(pair, batch):
    for instance, exact, _ in rare_cases(pair, batch):
        optimum, unlimited = Brute(exact).optimum(), Brute(exact, math.inf)
        k, factor = unlimited.k, 4 if pair[0] == "min_element" else 8
        rungs, searches = exact["max_value"].bit_length() + 1, k.bit_length()
        per_call = 2 if pair[0] == "min_element" else 1
        if pair == ("min_k", "knapsack"):
            per_call = 3 + 2 * math.ceil(math.log2(k))
        promises = {
            "metamin": (factor, searches * (1 + math.ceil(math.log2(rungs)))),
            "all_thresholds": (factor / 2, searches * rungs),
        }
        for name, promise in promises.items():
            most, calls = (1, 1) if "threshold" in exact["objective"] else promise
            ends = endings(unlimited, policy := policies.make(name, instance, math.inf))
            value = sum(chance * unlimited.f(seen) for chance, seen in ends)
            assert value <= most * optimum * (1 + ROUNDING)
            assert max(unlimited.spend(seen) for _, seen in ends) <= calls * per_call
            made = policy.calls(ends[-1][1])
            assert len(made) <= calls
            assert all(unlimited.spend(call.elements) <= per_call for call in made)
            assert policies.expected_value(policy) == close(value)


@slow_cases("second|third|fourth|matroid|basis")
@batches
@every_problem
def test_the_planners_see_rare_misses(pair, batch):
    for instance, exact, _ in rare_cases(pair, batch):
        brute = Brute(exact)
        sets = [chosen for chosen in subsets(range(5)) if brute.feasible(chosen)]
        best = min(brute.fixed_value(sorted(chosen)) for chosen in sets)
        assert float(paid(brute, policies.make("fixed_set", instance))) == close(best)
        assert paid(brute, policies.make("lookahead", instance)) <= best * (1 + ROUNDING)


@pytest.mark.parametrize("name", ["metamin", "all_thresholds"])
def test_the_paper_tells_two_rare_misses_apart(name):
    instance = build([coin(1e-13), coin(1e-15)], {"type": "min_k", "k": 1}, ONE_OF)
    assert policies.optimal_value(instance) == close(1e-12)
    assert policies.expected_value(policies.make(name, instance, math.inf)) <= 1e-12 * (1 + 1e-9)


@slow
def test_the_best_rung_of_an_adaptive_solver():
    """Below 5, the solver takes the first element, which pays 1e-17 × 1e18 = 10."""
    objective = {"type": "min_basis", "matroid": {"type": "uniform", "rank": 1}}
    laws = [coin(1e-17, 1e18), {5: 1}]
    instance = build(laws, objective, {"type": "cardinality", "budget": 1})
    assert policies.expected_value(policies.make("threshold", instance)) == close(5)


@slow
def test_a_basis_of_eight_groups():
    misses = np.append(np.full(8, 4e-13), np.linspace(1e-15, 2e-15, 88))
    groups = {"type": "partition", "groups": [e % 8 for e in range(96)], "capacities": [1] * 8}
    instance = build(
        [coin(miss, 1e15) for miss in misses.tolist()],
        {"type": "min_basis", "matroid": groups},
        {"type": "cardinality", "budget": 8},
    )
    optimum = 1e15 * misses[8:16].sum()  # a second probe in one group leaves another empty
    found = policies.solve(instance, effort=3e5)
    assert (found.verdict, found.upper) == ("optimal", close(optimum))
    assert optimum * (1 - ROUNDING) <= policies.lower_bound(instance) <= optimum
    assert sorted(policies.make("fixed_set", instance).order) == list(range(8, 16))


@pytest.mark.parametrize("miss", [7e-17, 3e-9])
@pytest.mark.parametrize("limit", [ONE_OF, {"type": "knapsack", "budget": 1}])
def test_the_second_bound_keeps_its_digits(miss, limit):
    instance = build([coin(miss), coin(2 * miss)], {"type": "min_k", "k": 1}, limit)
    assert 1 - ROUNDING <= threshold_bound(Game(instance).history()) / (1000 * miss) <= 1


def test_a_fee_does_not_hide_a_rare_miss():
    instance = build([coin(7e-17)], {"type": "min_element", "threshold": 0})
    assert policies.optimal_value(instance, math.inf, fee=1e-20) == close(7e-17 + 1e-20)


def test_rounding_over_a_long_support_does_not_hide_the_best_probe():
    """Its chances add up to 1 - 2e-12 in floats, and 2e-12 of m dwarfs every value."""
    long = dict.fromkeys(range(100_000), 1e-5)
    instance = build([{60_000: 1}, long], budget=1, max_value=1e18)
    assert policies.optimal_value(instance) == close(49_999.5)


def test_a_sampled_value_allows_for_the_misses_that_it_never_drew(monkeypatch):
    monkeypatch.setattr("policies.index.value.MOST_FLATS", 0)
    monkeypatch.setattr("policies.index.value.MOST_DRAWS", 20)
    pair = {"type": "min_basis", "matroid": {"type": "uniform", "rank": 2}}
    value = unlimited_value(Game(build([coin(1e-15, 1e15)] * 2, pair), math.inf).history())
    assert value + value.margin == close(2)


def test_the_sampler_finds_rare_misses():
    instance = build([coin(1e-18, 2**52)] * 3, {"type": "min_k", "k": 2}, budget=3)
    sampled = estimate(policies.make("random", instance), [8] * 4, seed=0).objective
    assert sampled.mean == pytest.approx(3e-36 * 2**52, rel=1e-6, abs=0)
