"""Policies on a user's own objective and constraint, against the kernels and brute force."""

import math
import pickle
from functools import partial

import numpy as np
import pytest

import policies
from policies.general import optimum
from policies.measure.estimate import estimate
from policies.measure.evaluation import Tally, play
from policies.measure.intervals import student
from policies.measure.tilted import play_tilted
from probe_env import Instance, InstanceError
from tests.brute import Brute, subsets
from tests.general import Plain, at_most_three, drawn, instance_of, route
from tests.marks import quick_every
from tests.policies.test_reference_cases import CASES, matches

KINDS = ["route", "assignment", "knapsacks", "slots"]


@quick_every(29)
@pytest.mark.parametrize("halves", ["objective", "constraint", "objective constraint"])
@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_the_built_in_problems_restated_agree_with_the_kernels(case, halves):
    data, brute = case["instance"], Brute(case["instance"])
    pairs = zip(data["elements"], brute.costs, strict=True)
    functions = {"objective": brute.f, "constraint": brute.feasible}
    restated = data | {half: functions[half] for half in halves.split()}
    restated["elements"] = [one | {"cost": cost} for one, cost in pairs]
    ours, theirs = Instance.from_dict(restated), Instance.from_dict(data)
    assert policies.optimal_value(ours) == matches(case["optimum"])
    greedy = [policies.make("greedy", one) for one in (ours, theirs)]
    assert policies.expected_value(greedy[0]) == matches(policies.expected_value(greedy[1]))
    # A built-in budget is spent in fractions, and so it may also hold more at an augmentation.
    is_rounded = "constraint" in halves and data["constraint"]["type"] != "matroid"
    rng = np.random.default_rng(0)
    for beta in [1] if is_rounded else [1, 2, math.inf]:
        one, other = (policies.make("random", x, beta).game.history() for x in (ours, theirs))
        while other.legal.any():
            element = int(rng.choice(np.flatnonzero(other.legal)))
            value = rng.choice(theirs.elements[element].values)
            one, other = one.after(element, value), other.after(element, value)
            assert (one.legal == other.legal).all()
            assert one.spend == matches(math.ceil(other.spend) if is_rounded else other.spend)
            assert one.f == matches(other.f)
            assert one.gains == matches(other.gains)


@quick_every(17)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("beta", "fee"), [(1, 0), (2, 0), (math.inf, 0.3)])
@pytest.mark.parametrize("kind", KINDS)
def test_optima_and_fixed_sets_match_brute_force(kind, beta, fee, seed):
    instance, plain = instance_of(kind, seed), Plain(drawn(kind, seed), beta, fee)
    solution = policies.solve(instance, beta, fee)
    assert solution.is_exact
    assert solution.upper == matches(plain.optimum())
    for name in "optimal", "search":
        assert plain.value(policies.make(name, instance, beta, fee)) == matches(plain.optimum())
    first = plain.legal({}).index(True)
    seen = frozenset({(first, plain.laws[first][1][0])})
    values = [
        plain.after(seen, e) if fits else math.inf for e, fits in enumerate(plain.legal(seen))
    ]
    found = policies.action_values(instance, dict(seen), beta, fee)
    assert found == matches([*values, plain.charge(seen)])
    best = min(plain.fixed(list(one)) for one in subsets(range(6)) if plain.spend(one) <= beta)
    assert plain.value(policies.make("fixed_set", instance, beta, fee)) == matches(best)
    for name in "greedy", "random", "threshold":
        policy = policies.make(name, instance, beta, fee)
        assert policies.expected_value(policy) == matches(plain.value(policy))


@quick_every(17)
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", KINDS)
def test_the_lemma_holds(kind, seed):
    instance, data = instance_of(kind, seed), drawn(kind, seed)
    best, unlimited = Plain(data).optimum(), Plain(data, math.inf)
    metamin = policies.make("metamin", instance, math.inf)
    assert unlimited.value(metamin) <= 4 * best
    assert unlimited.value(policies.make("all_thresholds", instance, math.inf)) <= 2 * best
    for _, seen in unlimited.endings(metamin):
        calls = metamin.calls(seen)
        assert len(calls) <= 1 + math.ceil(math.log2(len(metamin.ladder)))
        assert unlimited.spend(frozenset(seen)) <= len(calls)
        for call in calls:
            own = {element: seen[element] for element in call.elements}
            assert call.succeeded == (unlimited.f(own) <= call.threshold)
    assert Plain(data).value(policies.make("metamin", instance)) >= best * (1 - 1e-12)
    t, misses = metamin.ladder[-2], Plain(data)
    misses.f = lambda seen: float(unlimited.f(seen) > t)
    solver = policies.make("threshold", instance, threshold=t)
    assert misses.value(solver) == matches(misses.optimum())


def test_the_ladder_spans_the_values_of_f_and_not_those_of_the_elements():
    data = drawn("route", 1) | {"objective": lambda seen: (route(seen) + 1) / 1000}
    ladder = policies.MetaMin(Instance.from_dict(data)).ladder
    lowest = {index: one["values"][0] for index, one in enumerate(data["elements"])}
    assert ladder[1] == (route(lowest) + 1) / 1000
    assert ladder[-1] <= 0.041 < 2 * ladder[-1]


@pytest.mark.parametrize("name", ["metamin", "all_thresholds", "threshold"])
def test_a_users_solver_replaces_the_optimal_one(name):
    policy = policies.make(name, instance_of("route"), solver=lambda instance, t, target: [1, 4])
    assert policies.expected_value(policy) == matches(Plain(drawn("route", 0)).fixed([1, 4]))


def test_greedy_goes_on_exactly_while_some_probes_could_lower_f():
    data = drawn("route", 0) | {"objective": lambda seen: 1 if {3, 4} <= seen.keys() else 9}
    greedy = policies.make("greedy", Instance.from_dict(data))
    assert not greedy.game.history().gains.any()
    assert policies.expected_value(greedy) == matches(1)
    assert greedy.next_probe({0: 1, 1: 1}) is None


def sure(n, objective, probes):
    samples = {f"e{index}": [1] for index in range(n)}
    return Instance.from_samples(samples, objective=objective, budget=probes)


def test_greedy_makes_no_probe_that_its_plan_does_not_need():
    instance = sure(6, lambda seen: 10 - ({2, 3} <= {*seen}) - 2 * ({4, 5} <= {*seen}), 4)
    end = play(policies.make("greedy", instance), [1] * 6)
    assert (list(end.seen), end.f) == ([2, 3, 4, 5], 7)


@pytest.mark.parametrize("seed", range(20))
def test_each_probe_of_greedy_helps_to_complete_a_set_that_pays(seed):
    rng = np.random.default_rng(seed)
    sets = [set(rng.choice(9, rng.integers(2, 5), replace=False).tolist()) for _ in range(4)]
    instance = sure(9, lambda seen: 9 - sum(one <= {*seen} for one in sets), rng.integers(4, 8))
    probed = set(play(policies.make("greedy", instance), [1] * 9).seen)
    assert set() != probed == set().union(*(one for one in sets if one <= probed))


def test_only_a_built_in_objective_caps_a_value_seen():
    samples = {"a": [1, 9], "b": [4, 10]}
    own = Instance.from_samples(samples, objective=lambda x: min([*x.values(), 100]), budget=2)
    assert policies.action_values(own, {0: 60}, fee=5) == matches([math.inf, 17, 65])
    greedy = policies.make("greedy", own, fee=5)
    assert greedy.next_probe({0: 60}) == 1
    assert greedy.game.history().after(0, math.inf).f == 100
    slots = Instance.from_samples(samples, constraint=at_most_three)
    assert policies.action_values(slots, {0: 60}, fee=5) == matches([math.inf, 17, 15])


@pytest.mark.parametrize("attempt", [policies.solve, policies.action_values])
def test_a_long_chain_of_probes_is_refused_for_its_length(attempt):
    chain = sure(250, lambda seen: float(len(seen) < 250), 250)
    with pytest.raises(policies.OutOfReach, match="at most 200 probes in a row"):
        attempt(chain)


def test_a_target_of_several_hits_under_a_function():
    data = drawn("route", 2) | {"objective": {"type": "min_k", "k": 2, "threshold": 5}}
    ours, theirs = (
        Instance.from_dict(data | {"constraint": limit})
        for limit in (at_most_three, {"type": "cardinality", "budget": 3})
    )
    for name in "greedy", "optimal":
        values = [policies.expected_value(policies.make(name, one)) for one in (ours, theirs)]
        assert values[0] == matches(values[1])


def test_the_beam_and_tilted_episodes_are_unbiased():
    greedy, rng = policies.make("greedy", instance_of("assignment")), np.random.default_rng(0)
    exact = Plain(drawn("assignment", 0)).value(greedy)
    runs = [play_tilted([greedy] * 20, rng, Tally()) for _ in range(20)]
    tilted = student([weights @ objectives for weights, objectives, *_ in runs])
    for found in estimate(greedy, [3] * 100, 0).objective, tilted:
        assert 0 < found.margin < 0.1 * exact
        assert abs(found.mean - exact) < 1.5 * found.margin


def test_the_recursion_reports_and_gives_up(monkeypatch, capsys):
    coins = [{"values": [1, 2], "probs": [0.5, 0.5]}] * 9
    data = {"objective": lambda seen: 99 - sum(seen.values()), "constraint": lambda probed: True}
    instance = Instance.from_dict(data | {"elements": coins})
    monkeypatch.setattr(optimum, "PAUSE", 0)
    with pytest.raises(policies.OutOfReach, match="more than 2,000 states"):
        policies.solve(instance, effort=6e5)
    assert "of at most 2,000 states" in capsys.readouterr().err
    with pytest.raises(policies.OutOfReach):
        policies.action_values(instance, effort=0)


def test_a_policy_and_its_histories_can_be_copied_and_narrowed():
    policy = policies.make("optimal", instance_of("route"))
    start = policies.History(policy.game, {})
    twin, copied = pickle.loads(pickle.dumps((policy, start)))
    best = policy.decide(start)
    assert twin.decide(start) == policy.decide(copied) == best
    narrowed = start.narrowed(np.arange(6) != best)
    assert policy.decide(narrowed) != best == policy.decide(start)
    assert not narrowed.after((best + 1) % 6, 1).legal[best]


@pytest.mark.parametrize("kind", ["assignment", "slots"])
@pytest.mark.parametrize(
    "name", ["lookahead", "submodular", "index", "joint", "metamin_budgeted", "lower_bound"]
)
def test_what_needs_the_kernels_says_what_does_work(name, kind):
    attempt = policies.lower_bound if name == "lower_bound" else partial(policies.make, name)
    with pytest.raises(InstanceError, match=r"^[^\n]*built-in[^\n]*use greedy[^\n]*$"):
        attempt(instance_of(kind))


@pytest.mark.parametrize("name", ["slots", "members", "to_beat", "unspent"])
def test_a_history_shows_nothing_of_the_stand_in(name):
    with pytest.raises(InstanceError, match=f"has no `{name}`"):
        getattr(policies.make("greedy", instance_of("route")).game.history(), name)
