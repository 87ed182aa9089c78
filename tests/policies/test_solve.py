"""`solve`: proofs at n = 100, and honest bounds where it is cut short."""

import json
import math
import pickle
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import agents
import policies
from policies.exact import solution as solving
from policies.exact.searcher import Bounds, Searcher
from policies.exact.solver import ExactSolver
from policies.index.value import set_value
from policies.measure.evaluation import draw_outcomes, play
from policies.planning.planner import Planner
from probe_env import Instance
from probe_env.rules.history import Game
from tests.brute import Brute
from tests.marks import slow, slow_with_matroids
from tests.policies.test_exact import drawn
from tests.samples import ALL_PAIRS, PROBLEM_IDS, build, random_data

# From a separate program. Two of them are ranges, which it could not close.
LARGE_CASES = json.loads((Path(__file__).parents[1] / "data" / "large-cases.json").read_text())


@cache
def hard():
    """The default effort does not prove its optimum, which is about 0.063."""
    return drawn("MinKKnapsack-v0", 5001, n=100)


@slow
@pytest.mark.parametrize("case", LARGE_CASES, ids=lambda case: f"{case['id']}-{case['seed']}")
def test_the_large_cases_agree(case):
    is_proved = case["lower"] == case["upper"]
    instance = drawn(case["id"], case["seed"], n=case["n"])
    found = policies.solve(instance, effort=3e8 if is_proved else 3e6)
    assert found.lower <= case["upper"] * (1 + 1e-7)
    assert found.upper >= case["lower"] * (1 - 1e-7)
    assert found.is_exact == is_proved


@slow_with_matroids
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_the_policy_of_a_proof_has_the_optimum_as_its_value(env_id):
    found = policies.solve(drawn(env_id, 5000, n=100))
    assert (found.verdict, found.lower) == ("optimal", found.upper)
    assert policies.expected_value(found.policy) == pytest.approx(found.upper, rel=1e-9)
    assert 0.9 * found.upper <= policies.lower_bound(found.policy.instance) <= found.upper


@slow
def test_more_effort_never_widens_the_gap_and_results_repeat():
    found = [policies.solve(hard(), effort=effort) for effort in (0, 1e6, 1e6, 3e6, 8e6)]
    assert not any(one.is_exact or one.is_estimate for one in found)
    assert (found[1].lower, found[1].upper) == (found[2].lower, found[2].upper)
    for less, more in pairwise(found):
        assert less.lower <= more.lower < more.upper <= less.upper
    assert found[-1].upper / found[-1].lower < found[0].upper / found[0].lower


@slow
@pytest.mark.parametrize("fee", [0, 0.05])
def test_cut_short_the_upper_bound_is_the_exact_value_of_the_policy(fee, monkeypatch):
    monkeypatch.setattr("policies.exact.solver.LARGE_STAGE", 0)
    instance = drawn("MinKKnapsack-v0", 7005, n=100)
    found, optimum = (policies.solve(instance, fee=fee, effort=effort) for effort in (8e5, 3e8))
    assert found.policy.guide is not None
    assert found.lower < optimum.lower == optimum.upper <= found.upper
    assert found.verdict.startswith("within")
    copied = pickle.loads(pickle.dumps(found.policy))
    assert policies.expected_value(copied) == pytest.approx(found.upper, rel=1e-9)

    stray = {int(instance.costs.argmax()): 123.456}  # neither the probe nor its value is foreseen
    solver, history = optimum.policy.solver, optimum.policy.game.history(stray)
    after = solver.prove(Bounds(history, found.policy.next_probe(stray))).upper + history.fees
    assert after <= 1.05 * solver.value(history)


def test_what_is_not_proved_is_out_of_reach_and_search_still_plays():
    with pytest.raises(policies.OutOfReach, match=r"out of reach.*within"):
        policies.optimal_value(hard(), effort=0)
    policy = policies.make("search", hard(), effort=0)
    row = draw_outcomes(hard(), 1, np.random.default_rng(0))[0]
    assert 0 < play(policy, row).spend <= 1


def test_a_tree_that_is_too_large_gives_an_estimate(monkeypatch):
    monkeypatch.setattr(Searcher, "follow", lambda *arguments: None)
    monkeypatch.setattr("policies.exact.relaxation.MOST_ENTRIES", 500_000)
    found = policies.solve(drawn("MinKKnapsack-v0", 7005, n=100), effort=2e6)
    assert found.is_estimate
    assert "(sampled); within about" in repr(found)
    exact = policies.expected_value(found.policy)
    assert found.upper == pytest.approx(exact, abs=2 * found.upper.margin)


def test_ctrl_c_gives_the_bounds_so_far(monkeypatch, capsys):
    narrow = Searcher.narrow

    def impatient(self, bounds, table, end):
        if bounds.work > 5e7:
            raise KeyboardInterrupt
        narrow(self, bounds, table, end)

    monkeypatch.setattr(Searcher, "narrow", impatient)
    monkeypatch.setattr(solving, "PAUSE", 0)
    found = policies.solve(hard())
    assert found.was_interrupted
    assert 0 < found.lower < 0.063 < found.upper
    assert "of the effort" in capsys.readouterr().err
    with pytest.raises(KeyboardInterrupt):
        policies.optimal_value(hard())


@pytest.mark.parametrize("stage", ["_by_index", "good_set", "set_value", "threshold_bound"])
def test_ctrl_c_in_any_other_stage_gives_true_bounds(stage, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(solving, stage, interrupt)
    monkeypatch.setattr(ExactSolver, "narrow", lambda *arguments: iter(()))
    data = random_data(2, "min_k", "knapsack")
    data["constraint"]["budget"] = 0.6
    found, brute = policies.solve(data), Brute(data)
    assert found.was_interrupted
    assert found.lower <= brute.optimum() * (1 + 1e-10)
    assert found.upper == pytest.approx(brute.value(found.policy))
    with pytest.raises(KeyboardInterrupt):
        policies.lower_bound(data)


@slow
def test_a_costly_matroid_counts_toward_the_effort(monkeypatch):
    """A probe takes milliseconds here, so the least effort allows few, and only a greedy plan."""
    visits, visit = [], solving.ExactSolver.narrow

    def counted(self, bounds):
        yield from visit(self, bounds)
        visits.append(bounds.work / self.searcher._search.counts["per_probe"][0])

    monkeypatch.setattr(ExactSolver, "narrow", counted)
    monkeypatch.delattr(Planner, "search")
    instance = drawn("MinKMatroid-v0", 1, n=1000, k=5, budget=60, matroid="linear")
    found = policies.solve(instance, augmentation=2, effort=1e5)
    assert visits[0] < 10
    assert 0 <= found.lower <= found.upper < instance.max_value


def test_bounds_that_cross_are_a_bug_and_no_proof(monkeypatch):
    instance = build([{0: 0.5, 8: 0.5}] * 3, budget=2)
    with pytest.raises(RuntimeError, match=r"lower bound 2\.1 exceeds the upper bound 2\.0"):
        ExactSolver(Game(instance)).prove(Bounds(Game(instance).history(), lower=2.1))
    monkeypatch.setattr(ExactSolver, "narrow", lambda *arguments: iter(()))
    monkeypatch.setattr(solving, "threshold_bound", lambda *arguments: 2.1)
    with pytest.raises(RuntimeError, match="a bug"):
        policies.solve(instance)


@slow
def test_every_caller_proves_the_spanning_tree_of_a_known_grid():
    edges = [[one, one + 1] for one in range(24) if one % 6 < 5]
    edges += [[one, one + 6] for one in range(18)]
    weights = np.random.default_rng(0).permutation(38) + 1
    part, lightest = np.arange(24), 0
    for link in weights.argsort():  # Kruskal
        one, other = part[edges[link]]
        lightest, part = (
            lightest + weights[link] * (one != other),
            np.where(part == one, other, part),
        )
    objective = {"type": "min_basis", "matroid": {"type": "graphic", "edges": edges}}
    limit = {"type": "cardinality", "budget": 23}
    instance = build([{weight: 1} for weight in weights.tolist()], objective, limit, max_value=100)
    advice = agents.advise(instance)
    assert (advice["verdict"], advice["expected"]) == ("optimal", lightest)
    assert policies.optimal_value(instance, effort=0) == lightest
    assert policies.lower_bound(instance) == pytest.approx(lightest)


def test_a_long_evaluation_reports_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("policies.measure.evaluation.PAUSE", 0)
    policy = policies.make("metamin", build([{0: 0.5, 8: 0.5}] * 3, budget=2))
    assert policies.expected_value(policy, progress=False) == 2
    assert "evaluating" not in capsys.readouterr().err
    assert policies.expected_value(policy) == 2
    assert "evaluating: 1 of at most 300,000 decisions" in capsys.readouterr().err


@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
@pytest.mark.parametrize("threshold", [False, True])
def test_the_value_of_a_fixed_set_in_mid_episode(pair, threshold):
    for seed in range(6):
        data = random_data(seed, *pair, threshold=threshold)
        brute, game = Brute(data, math.inf, 0.25), Game(Instance.from_dict(data), math.inf, 0.25)
        seen, chosen = dict.fromkeys(brute.legal({})[:1], 1.5), brute.legal({})[2:]
        brute.outcomes = [[(seen[e], 1.0)] if e in seen else brute.outcomes[e] for e in range(6)]
        expected = brute.fixed_value([*seen, *chosen])
        assert set_value(game.history(seen), chosen) == pytest.approx(expected)


@slow
def test_no_size_is_refused():
    """Any 2,400 of these are as good as any others, and the search could not even hold them."""
    instance = build([{0: 0.001, 8: 0.999}] * 2500, budget=2400)
    found = policies.solve(instance)
    assert found.lower <= 8 * 0.999**2400 * (1 + 1e-9) <= found.upper * (1 + 2e-9)
    assert found.lower == pytest.approx(8 * 0.999**2400)


@pytest.mark.parametrize(
    ("lower", "upper", "words"),
    [
        (100, 100.401, "within 0.41% of the optimum"),
        (100, 112, "within 12% of the optimum"),
        (1, 5.51, "within a factor of 5.6 of the optimum"),
        (0, 1, "not proved optimal"),
    ],
)
def test_a_gap_is_rounded_up(lower, upper, words):
    assert solving.within(build([{1: 1}]), lower, upper) == words


def test_a_gap_in_scores_is_a_distance():
    scores = Instance.from_samples({"a": [0.7, 0.9], "b": [0.8, 0.6]}, budget=1, maximize=True)
    assert solving.within(scores, 0.1, 0.1031) == "within 0.0031 of the optimum"


@pytest.mark.parametrize("fee", [0, 0.001])
@pytest.mark.parametrize("useless", [0, 1])
def test_where_all_useful_probes_fit_no_table_is_needed(fee, useless):
    rng = np.random.default_rng(0)
    laws = [dict.fromkeys(rng.random(3).tolist(), 1 / 3) for _ in range(100)]
    instance = build(laws + [({1: 1}, 50)] * useless, budget=100, max_value=1)
    unlimited = policies.optimal_value(instance, math.inf, fee=fee)
    assert policies.optimal_value(instance, effort=2e6, fee=fee) == pytest.approx(unlimited)


@slow
def test_the_fallback_plans_past_the_planners_horizon_and_plays_off_its_plan():
    instance = drawn("MinBasisCardinality-v0", n=40, k=10, budget=20)
    found = policies.solve(instance, effort=0)
    assert len(found.policy.order) == 20
    assert found.upper < 2 * found.lower
    strays = [one for one in range(40) if one not in found.policy.order][:19]
    seen = dict.fromkeys(strays, instance.max_value)
    assert found.policy.next_probe(seen) == policies.make("greedy", instance).next_probe(seen)
