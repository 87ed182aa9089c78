import copy
import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import policies
from benchmarks import tables
from policies.joint.dependence import dependence
from policies.joint.gaps import filled
from policies.joint.sets import BestFixedSet
from policies.measure.evaluation import draw_outcomes, play, play_each
from probe_env import Instance
from tests.brute import Brute, subsets
from tests.marks import quick_every, slow
from tests.samples import ALL_PAIRS, random_data


def tiny_table(seed, objective, constraint, threshold):
    """A problem's definition, and seven distinct occasions of it."""
    data = random_data(seed, objective, constraint, n=5, threshold=threshold)
    rng = np.random.default_rng(seed)
    return data, rng.choice([0, 0.02, 0.25, 0.5, 1], (7, 5)) * data["max_value"]


def loss(brute, row, probed, fee):
    return brute.f({one: row[one] for one in probed}) + fee * sum(brute.costs[e] for e in probed)


def best_adaptive(brute, rows, fee):
    """The least mean loss of any policy that knows that the occasion is one of the rows."""

    @cache
    def total(alive, probed):
        options = [sum(loss(brute, rows[row], probed, fee) for row in alive)]
        for element in brute.legal(dict.fromkeys(probed)):
            values = {rows[row][element] for row in alive}
            parts = [tuple(row for row in alive if rows[row][element] == x) for x in values]
            options.append(sum(total(part, probed | {element}) for part in parts))
        return min(options)

    return total(tuple(range(len(rows))), frozenset()) / len(rows)


def paid(policy, rows):
    return np.mean([end.objective for end in play_each(policy, rows)])


@quick_every(5)
@pytest.mark.parametrize(("objective", "constraint"), ALL_PAIRS)
@pytest.mark.parametrize("threshold", [False, True])
def test_on_tiny_tables_it_equals_brute_force(objective, constraint, threshold):
    for seed, augmentation, share in (0, 1, 0), (1, 1, 0.11), (2, 2, 0), (3, 1, 0):
        data, rows = tiny_table(seed, objective, constraint, threshold)
        fee = share * (1 if threshold else data["max_value"])
        instance = Instance.from_dict(data).fitted_to(np.tile(rows, (300, 1)))
        brute = Brute(data, augmentation)
        policy = policies.make("joint", instance, augmentation, fee=fee)
        played = [list(play(policy, row).seen) for row in rows]
        assert all(brute.feasible(frozenset(probed)) for probed in played)
        mean = np.mean([loss(brute, *episode, fee) for episode in zip(rows, played, strict=True)])
        assert mean == pytest.approx(best_adaptive(brute, rows, fee)), seed

        sets = [chosen for chosen in subsets(range(5)) if brute.feasible(chosen)]
        least = min(np.mean([loss(brute, row, chosen, fee) for row in rows]) for chosen in sets)
        fixed = BestFixedSet(instance.fitted_to(rows), augmentation, fee)
        assert (fixed.value, paid(fixed, rows)) == pytest.approx((least, least)), seed


def test_the_best_fixed_set_is_exact_where_greedy_is_not():
    rows = tables.heavy_tails(80, 14, seed=3)
    least = min(
        rows[:, chosen].min(axis=1).mean() for chosen in itertools.combinations(range(14), 4)
    )
    assert BestFixedSet(tables.as_instance(rows, budget=4)).value == pytest.approx(least)


def test_it_probes_an_element_that_only_informs():
    kinds = np.arange(300) % 3
    rows = np.column_stack([np.where(kinds[:, None] == range(3), 1.0, 100.0), 200 + kinds])
    policy = policies.make("joint", tables.as_instance(rows, budget=2))
    assert policy.next_probe({}) == 3
    assert [policy.next_probe({3: value}) for value in (200, 201, 202)] == [0, 1, 2]


def test_a_value_that_matches_one_past_row_proves_little():
    rows = np.column_stack([np.arange(100.0, 300), np.arange(50.0, 250), np.full(200, 900.0)])
    rows[70, 2] = 0
    instance = tables.as_instance(rows, budget=2)
    assert policies.make("joint", instance).next_probe({0: rows[70, 0]}) == 1
    repeated = instance.fitted_to(np.vstack([rows, np.tile(rows[70], (30, 1))]))
    assert policies.make("joint", repeated).next_probe({0: rows[70, 0]}) == 2


def held_out_ratio(table, fitted, **options):
    instance = tables.as_instance(table, **options).fitted_to(table[:fitted])
    rows = filled(table[fitted:], instance)
    return paid(policies.make("joint", instance), rows) / paid(BestFixedSet(instance), rows)


@pytest.mark.parametrize("options", [{}, {"k": 2}, {"threshold": 20}])
def test_it_beats_the_best_fixed_set_where_there_are_hidden_regimes(options):
    assert held_out_ratio(tables.hidden_regimes(900, seed=11), 600, **options) < 0.5


@slow
@pytest.mark.parametrize("kind", ["a common scale", "time-outs", "time-outs and gaps"])
@pytest.mark.parametrize("fitted", [20, 300])
def test_it_keeps_up_with_the_best_fixed_set_where_there_is_little_to_learn(kind, fitted):
    assert held_out_ratio(tables.KINDS[kind](fitted + 400, seed=12), fitted) < 1.03


@pytest.mark.parametrize(("objective", "constraint"), ALL_PAIRS[::2])
def test_on_independent_data_it_is_near_the_optimum(objective, constraint):
    truth = Instance.from_dict(random_data(5, objective, constraint))
    fitted = truth.fitted_to(draw_outcomes(truth, 4000, np.random.default_rng(1)))
    value = policies.expected_value(policies.make("joint", fitted), truth)
    assert value <= 1.02 * policies.optimal_value(truth)
    alone = policies.expected_value(policies.make("joint", truth))
    assert alone == pytest.approx(policies.optimal_value(truth))


@slow
@pytest.mark.parametrize("costs", [None, np.linspace(0.8, 1.2, 20)])
def test_it_gains_on_the_best_fixed_set_where_no_occasion_recurs(costs):
    table = np.log(tables.heavy_tails(700, 20, seed=13)) + 20
    instance = tables.as_instance(table, budget=4).fitted_to(table[:300])
    if costs is not None:
        elements = (one._replace(cost=x) for one, x in zip(instance.elements, costs, strict=True))
        instance = replace(instance, elements=tuple(elements))
    rows, best = table[300:], table[300:].min(axis=1).mean()
    regret = paid(policies.make("joint", instance), rows) - best
    assert regret < 0.7 * (paid(BestFixedSet(instance), rows) - best)


def test_the_best_fixed_set_uses_what_is_left_of_a_free_limit():
    instance = tables.as_instance(np.tile([9.0, 1, 5], (4, 1)), budget=2)
    assert BestFixedSet(instance).order == [1, 2]
    assert BestFixedSet(instance, fee=0.1).order == [1]


def read_only_copy(thing):
    """As joblib hands large arrays to a worker."""
    buffers = []
    data = pickle.dumps(thing, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[bytes(buffer) for buffer in buffers])


@pytest.mark.parametrize("kind", ["hidden regimes", "independent"])
@pytest.mark.parametrize("fee", [0, 1])
def test_threads_and_copies_decide_as_the_original_does(kind, fee):
    table = tables.KINDS[kind](160, 6)
    instance = tables.as_instance(table, max_support=8).fitted_to(table[:120])

    def probes(policy, rows=table[120:]):
        return [list(play(policy, row).seen) for row in rows]

    expected = probes(policies.make("joint", instance, fee=fee))
    policy = policies.make("joint", instance, fee=fee)
    probes(policy, table[:3])
    for copied in copy.deepcopy, read_only_copy:
        assert probes(copied(policy)) == expected
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(probes, [policy] * 3)) == [expected] * 3


def test_with_a_fee_it_stops_when_the_others_will_be_dear_too():
    """Alone, each value is 10 or 100. Together they are equal, so a second probe is wasted."""
    rows = np.repeat([[10.0] * 3, [100.0] * 3], 40, axis=0)
    instance = tables.as_instance(rows, max_value=500)
    assert policies.make("optimal", instance, fee=5).next_probe({0: 100}) is not None
    policy = policies.make("joint", instance, math.inf, fee=5)
    assert (paid(policy, rows), policy.next_probe({0: 100})) == (60, None)
    assert policies.make("joint", instance, fee=450).next_probe({}) is None


def test_it_goes_on_when_prices_have_fallen_below_the_table():
    policy = policies.make("joint", tables.as_instance(tables.common_scale(200)))
    assert policy.next_probe({0: 1.0}) is not None
    assert policy.next_probe({0: 0.0}) is None


def test_dependence_is_found_where_it_is_and_seldom_elsewhere():
    def is_found(rows):
        return dependence(tables.as_instance(rows)).is_found

    assert sum(is_found(tables.independent(200, seed=seed)) for seed in range(40)) <= 1
    assert all(is_found(make(200)) for kind, make in tables.KINDS.items() if kind != "independent")
    coins = np.random.default_rng(0).integers(2, size=(400, 2))
    assert is_found(np.column_stack([coins, coins.sum(axis=1) % 2]).astype(float))
    assert not dependence(tables.as_instance(tables.independent(20))).is_ruled_out


def test_a_gap_is_filled_from_a_similar_occasion():
    whole = np.repeat([[1.0, 2, 3], [100, 200, 300]], 20, axis=0)
    rows = whole.copy()
    rows[::2, 2] = rows[1::4, 0] = np.nan
    assert (filled(rows, tables.as_instance(rows)) == whole).all()
