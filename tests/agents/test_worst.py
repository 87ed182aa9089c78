import json
import math
import random
import re
from fractions import Fraction
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import agents
import policies
import probe_env
from benchmarks import worst as stored
from policies.paper import metamin
from probe_env import InstanceError
from probe_env.matroids.registry import TYPES
from tests.brute import Brute
from tests.marks import quick_every, slow, slow_cases

ID = "MinElementKnapsack-v0"
PROBLEMS = {  # with k and n for a search, and the factor of their theorem
    ID: (None, 6, 4),
    "MinKKnapsack-v0": (3, 8, 8),
    "MinKMatroid-v0": (3, 6, 8),
    "MinBasisCardinality-v0": (3, 6, 8),
}


def worst(entry, problem=ID, **options):
    sizes = {"n": 4, "budget": 2, "max_value": 10**6, "tries": 100}
    return agents.worst_case(problem, entry, progress=False, **sizes | options)


def exact_ratio_and_spend(instance, policy):
    """By brute force in fractions, from the decimals that the instance's file shows."""
    data = instance.to_dict()
    for one in data["elements"]:
        one["cost"] = Fraction(str(one["cost"]))
        one["probs"] = [Fraction(str(chance)) for chance in one["probs"]]
        assert sum(one["probs"]) == 1
    brute, optimum = Brute(data, policy.augmentation), Brute(data).optimum()
    endings = list(brute.endings(policy, chance=Fraction(1)))
    ratio = sum(chance * brute.f(seen) for chance, seen in endings) / optimum
    assert isinstance(ratio, Fraction)
    return float(ratio), float(sum(chance * brute.spend(seen) for chance, seen in endings))


def check(found, name, limit=1):
    exact = exact_ratio_and_spend(found.instance, policies.make(name, found.instance, limit))
    assert (found.ratio, found.spend) == pytest.approx(exact, rel=1e-11)


@slow_cases("(?i)matroid|basis")
@quick_every(5)
@pytest.mark.parametrize("m", [100, 10**15])
@pytest.mark.parametrize(("name", "limit"), [("greedy", 1), ("metamin", 2), ("metamin", math.inf)])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_found_ratio_is_the_one_in_fractions(problem, name, limit, m):
    k = None if problem == ID else 2
    found = worst((name, limit), problem, n=5, k=k, budget=3, max_value=m)
    check(found, name, limit)
    assert (found.instance.k, found.instance.constraint.budget) == (k or 1, 3)
    assert found.instance.max_value == m


@slow
@pytest.mark.parametrize("matroid", TYPES)
@pytest.mark.parametrize("problem", ["MinKMatroid-v0", "MinBasisCardinality-v0"])
def test_a_matroid_keeps_its_type_and_rank(problem, matroid):
    found = worst("greedy", problem, n=6, k=2, budget=3, matroid=matroid)
    check(found, "greedy")
    goal, limit = found.instance.objective, found.instance.constraint
    assert ((goal.matroid or limit.matroid).type, goal.k, limit.budget) == (matroid, 2, 3)


def test_the_answer_is_small_and_round():
    found = worst("greedy", n=6, tries=400)
    assert found.ratio > 1e5
    data = found.instance.to_dict()
    for needed in data["elements"]:
        rest = data | {"elements": [one for one in data["elements"] if one is not needed]}
        greedy = policies.make("greedy", probe_env.Instance.from_dict(rest))
        optimum = Brute(rest).optimum()
        assert optimum < 1e-6 or Brute(rest).value(greedy) < found.ratio * optimum
    for one in found.instance.elements:
        for number in one.cost, *one.values, one.probs.min():
            assert float(f"{number:.2g}") == number


def test_a_seed_fixes_the_answer():
    assert worst("greedy", seed=1) == worst("greedy", seed=1) != worst("greedy", seed=2)


def test_the_optimum_has_no_bad_case():
    assert worst("optimal", max_value=10**15).ratio == pytest.approx(1, rel=1e-12)


def stop(instance, augmentation):
    return lambda seen: None


def test_an_optimum_near_0_is_passed_over():
    """Stopping at once pays m, and the least optimum that counts is 1 ÷ m."""
    found = worst(stop, n=1, max_value=1000, tries=500)
    assert 0.9e6 < found.ratio <= 1e6 * (1 + 1e-12)
    assert found.spend == 0


@pytest.mark.parametrize("sizes", [{"n": 1}, {"budget": 0}, {"max_value": 1}, {"tries": 1}])
def test_the_least_sizes(sizes):
    check(worst("greedy", **sizes), "greedy")


def test_an_env_brings_its_sizes_and_limit():
    env = gym.make(ID, n=4, budget=2, max_value=10**6, augmentation=2)
    assert agents.worst_case(env, "greedy", tries=100, progress=False) == worst("greedy@2")


def test_an_id_has_8_elements_unless_told_otherwise():
    sizes = []

    def watched(instance, augmentation):
        sizes.append(instance.n)
        return stop(instance, augmentation)

    for problem, n in (ID, 8), (gym.make(ID), 16):
        agents.worst_case(problem, watched, tries=5, progress=False)
        assert max(sizes) == n


def test_a_function_that_plays_at_one_n_keeps_all_elements():
    def last_then_stop(observation):
        return 4 if observation["probed"][3] else 3

    found = worst(last_then_stop, tries=30)
    last = found.instance.elements[3]
    optimum = Brute(found.instance.to_dict()).optimum()
    assert found.ratio == pytest.approx(last.values @ last.probs / optimum)


@slow
def test_networks_have_the_ratio_that_compare_gives_on_the_saved_file(tmp_path):
    from sb3_contrib import MaskablePPO

    env = gym.make(ID, n=4, budget=2, max_value=10**6)
    for entry in MaskablePPO("MultiInputPolicy", env, seed=0), "pretrained-ladder@2":
        found = worst(entry)
        found.instance.save(tmp_path / "found.json")
        row = agents.compare(tmp_path / "found.json", [entry]).iloc[0]
        assert (row["ratio"], row["spend"]) == pytest.approx((found.ratio, found.spend), rel=1e-9)


@slow
def test_a_function_is_shown_the_padding_that_the_saved_file_has():
    def least_median(observation):
        medians = np.median(observation["support"], axis=1)
        return np.where(observation["action_mask"][:-1], medians, np.inf).argmin()

    found = worst(least_median)
    assert agents.compare(found.instance, [least_median])["ratio"][0] == pytest.approx(found.ratio)


def test_a_failing_entry_is_told_the_instance():
    def first_two(instance, augmentation):
        return lambda seen: len(seen) if len(seen) < 2 else None

    with pytest.raises(InstanceError, match="not legal") as caught:
        worst(first_two)
    (note,) = caught.value.__notes__
    with pytest.raises(InstanceError, match="not legal"):
        agents.compare(
            probe_env.Instance.from_dict(json.loads(note[note.index("{") :])), [first_two]
        )


def stopping_at_random(chance, where=lambda instance: True):
    rng = random.Random(0)

    def factory(instance, augmentation):
        greedy = policies.make("greedy", instance, augmentation)
        risk = chance * where(instance)
        return lambda seen: None if rng.random() < risk else greedy.next_probe(seen)

    return factory


def with_a_new_seed_each_time():
    seeds = iter(range(10**9))
    return lambda instance, augmentation: (
        policies.make("random", instance, augmentation, seed=next(seeds)).next_probe
    )


CHANCY = {
    "declared": lambda: "random",
    "rarely": lambda: stopping_at_random(0.003),
    "on some instances": lambda: stopping_at_random(0.5, lambda one: (one.costs == 2).all()),
    "on small instances": lambda: stopping_at_random(0.5, lambda one: one.n < 4),
    "when it is made": with_a_new_seed_each_time,
}


@pytest.mark.parametrize("kind", CHANCY)
def test_an_entry_that_uses_chance_is_refused(kind):
    with pytest.raises(InstanceError, match="uses chance"):
        worst(CHANCY[kind]())


def test_a_ratio_that_holds_only_in_batches_is_passed_over():
    class Fickle(policies.Policy, traits=policies.base.Traits()):
        def decide(self, history):
            return None if history.seen else 0

        def decide_all(self, histories):
            fails = self.instance.costs[0] < 1
            return [None if fails else self.decide(history) for history in histories]

    found = worst(Fickle)
    exact = exact_ratio_and_spend(found.instance, Fickle(found.instance))
    assert found.ratio == pytest.approx(exact[0])


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (ID, {"n": 1000}, "out of reach"),
        ("MinKKnapsack-v0", {"n": 100, "k": 8, "budget": 12}, "cannot be proved.*smaller n"),
        (ID, {"fee": 1}, "'fee' does not apply"),
        (ID, {"family": "lottery"}, "'family' does not apply"),
        (ID, {"augmentation": 2}, "metamin@2"),
        (ID, {"max_episode_steps": 1}, "does not apply"),
        (ID, {"tries": 0}, "tries"),
        (ID, {"seed": -1}, "seed"),
        ("IHeads-v0", {}, "must be one of"),
        (probe_env.example("adaptivity_gap.json"), {}, "must be one of"),
    ],
    ids=lambda given: next(iter(given), "") if isinstance(given, dict) else "",
)
def test_what_cannot_be_searched_is_refused(problem, options, cause):
    with pytest.raises(InstanceError, match=cause):
        agents.worst_case(problem, "greedy", progress=False, **options)


def test_an_env_with_a_fee_is_refused():
    with pytest.raises(InstanceError, match="no fee"):
        agents.worst_case(gym.make(ID, fee=1), "greedy")


def test_the_command_saves_a_file_that_the_others_open(cli, answer, mistake, tmp_path):
    path, search = tmp_path / "found.json", ["worst", "greedy", "--n", 4, "--tries", 100]
    found = answer(*search, "--out", path)
    assert probe_env.load(path).to_dict() == found["instance"]
    assert answer("solve", path)["verdict"] == "optimal"
    shares = [row["share"] for row in answer("explain", path, "--policy", "greedy")]
    assert 1 + sum(shares) == pytest.approx(found["ratio"])
    assert cli("plot", "tree", path, "--policies", "greedy", "--out", tmp_path)[0] == 0
    assert cli(*search)[1].count("element") == len(found["instance"]["elements"])
    for out in path, tmp_path / "found.csv", tmp_path / "none" / "found.json":
        assert "--out needs" in mistake(*search, "--out", out)
    assert "uses chance" in mistake("worst", "random")


def against_metamin(problem):
    k, n, _ = PROBLEMS[problem]
    return worst("metamin@inf", problem, n=n, k=k, budget=3, tries=1200)


@slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_no_instance_is_found_that_breaks_metamins_theorem(problem):
    found = against_metamin(problem)
    check(found, "metamin", math.inf)
    assert 0.98 <= found.ratio <= PROBLEMS[problem][-1], found.instance.to_dict()


@slow
@pytest.mark.parametrize("problem", list(PROBLEMS)[1:])
def test_that_search_catches_the_targets_1_2_4(problem, monkeypatch):
    """At k = 3 they leave the largest slot uncovered."""
    monkeypatch.setattr(metamin, "targets", lambda k: [2**j for j in range(k.bit_length())])
    found = against_metamin(problem)
    check(found, "metamin", math.inf)
    assert found.ratio > 8


@slow
def test_the_leaderboard_shows_the_stored_instances_ratios():
    lines = stored.table().splitlines()
    entries = [entry for entry in stored.ENTRIES if stored.path_of(entry).exists()]
    assert {stored.path_of(entry) for entry in entries} == set(stored.FOLDER.iterdir())
    for entry in entries:
        (name, limit), path = entry.split("@"), stored.path_of(entry)
        instance = probe_env.load(path)
        assert (instance.constraint.budget, instance.max_value) == (stored.BUDGET, stored.MAX_VALUE)
        make = (
            partial(policies.make, name) if name in policies.names() else agents.load(name).policy
        )
        ratio, spend = exact_ratio_and_spend(instance, make(instance, float(limit)))
        row = next(line for line in lines if line.startswith(f"| `{name}` |"))
        shown = re.search(rf"\[([^]]+)\]\(worst/{path.name}\) \(([^)]+)\)", row)
        assert float(shown[1]) == pytest.approx(ratio, rel=0.005 if ratio < 1000 else 0.05)
        assert float(shown[2]) == pytest.approx(spend, abs=0.0051)
