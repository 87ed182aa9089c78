"""The paper's algorithms: its guarantees against brute force, and cases worked out by hand."""

import math

import pytest

import policies
import probe_env
from policies.paper import solvers
from policies.paper.metamin import ladder, targets
from probe_env import Instance, InstanceError
from tests.brute import Brute
from tests.marks import quick_every, slow_with_matroids
from tests.samples import PAPER_PAIRS, build, random_data


def coins(*pairs, **options):
    """Elements that hit the threshold 0 with a chance p, from (p, cost) pairs."""
    return build([({0: p, 1: 1 - p}, cost) for p, cost in pairs], **options)


@quick_every(3)
@pytest.mark.parametrize("pair", PAPER_PAIRS, ids="-".join)
def test_threshold_solvers_keep_their_guarantees(pair):
    for seed in range(60):
        data = random_data(seed, *pair, n=7, threshold=True)
        if "threshold" not in data["objective"]:
            continue
        unlimited, least = Brute(data, math.inf), Brute(data).optimum()
        endings = list(unlimited.endings(policies.make("threshold", data, math.inf)))
        miss = sum(chance * unlimited.f(seen) for chance, seen in endings)
        spend = max(unlimited.spend(seen) for _, seen in endings)
        if pair[1] == "knapsack":
            logarithm = math.ceil(math.log2(data["objective"]["target"]))
            assert miss <= least + 1e-12
            assert spend <= (2 if pair[0] == "min_element" else 3 + 2 * logarithm) + 1e-9
        else:
            assert miss == pytest.approx(least, abs=1e-12)
            assert spend <= 1


@quick_every(3)
@pytest.mark.parametrize("pair", PAPER_PAIRS, ids="-".join)
def test_metamin_keeps_its_factor_and_its_bound_on_calls(pair):
    for seed in range(40):
        data = random_data(seed, *pair)
        policy, unlimited = policies.make("metamin", data, math.inf), Brute(data, math.inf)
        endings, optimum = list(unlimited.endings(policy)), Brute(data).optimum()
        factor = 4 if pair[0] == "min_element" else 8
        assert (
            sum(chance * unlimited.f(seen) for chance, seen in endings) <= factor * optimum + 1e-9
        )
        searches = math.floor(math.log2(unlimited.k)) + 1 if unlimited.k else 0
        bound = searches * (2 + math.floor(math.log2(max(len(policy.ladder) - 1, 1))))
        assert max(len(policy.calls(seen)) for _, seen in endings) <= bound
        warm_up = unlimited.value(policies.make("all_thresholds", data, math.inf))
        assert warm_up <= factor / 2 * optimum + 1e-9


@pytest.mark.parametrize("big", [10, 100])
def test_the_appendix_example_has_its_gap_only_once_repaired(big):
    def values(high):
        laws = [{1: 1 - big**-2, high: big**-2}, {0: 1 - 1 / big, high: 1 / big}, {big: 1}]
        instance = build(laws, constraint={"type": "cardinality", "budget": 2})
        fixed = policies.expected_value(policies.make("fixed_set", instance), instance)
        return fixed, policies.optimal_value(instance)

    adaptive = (1 - big**-2) / big + 1 / big
    assert values(big**2) == pytest.approx((adaptive, adaptive))
    assert values(big**3) == pytest.approx((1, adaptive))
    assert 1 / adaptive > big / 2


def test_the_shipped_gap_example_is_the_repaired_one():
    assert policies.optimal_value(probe_env.example("adaptivity_gap.json")) == pytest.approx(0.199)


def test_the_ladder():
    assert ladder(build([{3: 0.5, 20: 0.5}])) == [0, 1, 2, 4, 8, 16]
    assert ladder(build([{0: 0.5, 16: 0.5}])) == [0, 1, 2, 4, 8, 16]
    assert ladder(build([{0: 0.5, 0.3: 0.5}, {2.5: 1}])) == [0, 0.3, 0.6, 1.2, 2.4]
    assert ladder(build([{2.5: 0.5, 3: 0.5}], max_value=11)) == [0, 2.5, 5, 10]
    assert ladder(build([{0: 1}])) == [0]


def test_targets_run_from_k_downward():
    assert [targets(k) for k in (1, 2, 3, 4, 8)] == [[1], [2, 1], [3, 2], [4, 3, 1], [8, 7, 5, 1]]


def test_the_search_takes_the_lower_median_and_tests_each_call_on_its_own_set():
    # The rungs are 1, 2, 4, 8. The call at 0 sees a 1, which must not make later calls succeed.
    instance = build([{1: 1}, {8: 1}])
    policy = policies.MetaMin(instance, math.inf, solver=lambda _, t, target: [0 if t == 0 else 1])
    calls = [(call.threshold, call.succeeded) for call in policy.calls({0: 1, 1: 8})]
    assert calls == [(0, False), (2, False), (4, False), (8, True)]


def test_calls_refuses_an_unfinished_episode():
    with pytest.raises(InstanceError, match="not finished"):
        policies.MetaMin(build([{1: 1}, {8: 1}])).calls({})


def test_a_users_adaptive_solver_is_answered_from_memory_and_told_of_skips():
    answers = []

    def solver(instance, t, target):
        for element in 0, 0, 1, 2:
            answers.append((yield element))

    instance = build([({5: 1}, 1), ({0: 1}, 2), ({0: 1}, 1)], budget=2)
    policy = policies.MetaMin(instance, solver=solver)
    assert policy.next_probe({0: 5}) == 2
    assert answers == [5, 5, math.inf]
    assert policy.next_probe({0: 5, 2: 0}) is None


def test_a_solver_that_asks_for_no_element_is_named():
    with pytest.raises(InstanceError, match="solver asked for 7"):
        policies.MetaMin(build([{1: 1}]), solver=lambda *_: [7]).next_probe({})


def test_density_greedy_goes_just_past_the_budget():
    # The second costs more than B. The last is sure and the one before it free, so both lead.
    instance = coins((0.5, 2), (0.9, 5), (0.5, 1), (0.4, 2), (0.1, 2), (0.01, 0), (1, 1), budget=4)
    assert solvers.density_greedy(instance, 0) == [5, 6, 2, 0, 3]


def test_chances_are_rounded_before_ranking():
    # In floats, 0.1 + 0.2 exceeds 0.3, which would put the second element first.
    laws = [{0: 0.7, 8: 0.1, 9: 0.2}, {0: 0.7, 9: 0.3}]
    limit = {"type": "matroid", "matroid": {"type": "uniform", "rank": 1}}
    assert solvers.matroid_greedy(build(laws, {"type": "min_k", "k": 1}, limit), 1) == [0]


def test_ext_greedy_takes_delta_from_its_pool_and_stops_on_reaching_its_limit():
    # B = 6, i = 2: the pool is the elements of cost 2, so δ = 2 and the limit is 10, not 6 + 2·5.
    instance = coins((0.99, 5), *[(0.9 - 0.1 * place, 2) for place in range(7)], budget=6)
    assert solvers.ext_greedy(instance, 0, 2) == [1, 2, 3, 4, 5]
    assert solvers.ext_greedy(coins((0.5, 1), (0.6, 1), budget=6), 0, 2) == [1, 0]
    # Ten times 0.1 is just under 0.8 + 2·0.1 in floats, and counts as reaching it.
    assert len(solvers.ext_greedy(coins(*[(0.5, 0.1)] * 20, budget=0.8), 0, 2)) == 10


def test_bin_takes_the_likeliest_of_each_bucket():
    # B = 12, i = 3: the buckets are (6, 12] with room for 2, and (4, 6] with room for 4.
    dear = [(0.2, 12), (0.9, 13), (0.5, 7), (0.4, 9)]
    middle = [(0.1 * place, 6) for place in range(1, 6)]
    instance = coins(*dear, *middle, (0.99, 4), budget=12)
    assert solvers.binning(instance, 0, 3) == [2, 3, 8, 7, 6, 5]
    assert solvers.binning(instance, 0, 1) == []


@slow_with_matroids
@pytest.mark.parametrize("pair", PAPER_PAIRS, ids="-".join)
def test_threshold_defaults_to_the_best_rung(pair):
    for seed in range(12):
        data = random_data(seed, *pair)
        brute, rungs = Brute(data), ladder(Instance.from_dict(data))
        best = min(brute.value(policies.make("threshold", data, threshold=t)) for t in rungs)
        assert brute.value(policies.make("threshold", data)) == pytest.approx(best)


def test_cardinality_is_a_knapsack_with_unit_costs_to_the_solvers():
    data = random_data(3, "min_k", "cardinality")
    priced = data | {"constraint": {**data["constraint"], "type": "knapsack"}}
    priced["elements"] = [{**element, "cost": 1} for element in data["elements"]]
    values = [policies.expected_value(policies.make("metamin", one, 2)) for one in (data, priced)]
    assert values[0] == values[1]


@pytest.mark.parametrize("name", ["metamin", "threshold", "all_thresholds", "metamin_budgeted"])
def test_the_papers_policies_refuse_other_pairs(name):
    with pytest.raises(InstanceError, match="min_basis under a knapsack"):
        policies.make(name, random_data(0, "min_basis", "knapsack"))
