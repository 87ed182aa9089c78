"""The two shipped networks that play every problem, and the recipe of `pretrained-state`."""

import tomllib

import gymnasium as gym
import numpy as np
import pytest

import agents
import policies
from agents.learning import checkpoint
from agents.play.shipped import SHIPPED
from probe_env import Instance
from tests.brute import Brute
from tests.marks import slow
from tests.samples import ALL_PAIRS, PROBLEM_IDS, build, random_data

STATE, LADDER = "pretrained-state", "pretrained-ladder"


@slow
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_they_are_near_the_optimum(env_id):
    table = agents.compare(env_id, [STATE, LADDER, "greedy"], instances=20, seed=9)
    state, ladder, greedy = table["ratio"]
    assert state < min(1.06, greedy)
    assert ladder < min(1.04, greedy)
    assert table["route"][1] == "warm start from optimal, then RL"


@slow
def test_the_state_agent_adapts_better_than_the_taught_one_and_a_search_helps_it():
    entries = [f"{STATE}+search", STATE, LADDER]
    table = agents.compare("MinKKnapsack-v0", entries, track="adaptive", instances=12, seed=9)
    searched, bare, taught = table["geometric"]
    assert 1 <= searched < bare < 1.6 < taught


@slow
def test_the_state_agent_makes_use_of_a_larger_limit():
    entries = [f"{STATE}@{limit}" for limit in (1, 2, 3)]
    table = agents.compare("MinKKnapsack-v0", entries, n=24, instances=6, seed=9)
    assert table["geometric"].is_monotonic_decreasing
    assert table["geometric"][1] < 0.8
    assert np.ceil(table["largest_spend"] - 1e-9).tolist() == [1, 2, 3]


@slow
def test_the_state_agent_beats_greedy_and_a_fixed_set_on_a_family_that_it_never_saw():
    def mirrors(seed):
        """A mirror answers from its cache, from its disk, or not at all. Fast ones fail more."""
        rng, elements = np.random.default_rng(seed), []
        for speed, cost in zip(rng.uniform(0, 1, 14), rng.uniform(1, 2, 14), strict=True):
            delay, fails = 300 * 0.01**speed, 0.01 + 0.5 * speed**2
            probs = [0.4 * (1 - fails), 0.6 * (1 - fails), fails]
            elements.append({"cost": cost, "values": [delay, 4 * delay, 10_000], "probs": probs})
        goal, limit = {"type": "min_k", "k": 2}, {"type": "knapsack", "budget": 7}
        return Instance.from_dict({"objective": goal, "constraint": limit, "elements": elements})

    table = agents.compare(list(map(mirrors, range(8))), [STATE, "greedy", "fixed_set"])
    assert table["geometric"].idxmin() == 0


@slow
@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
@pytest.mark.parametrize("name", [LADDER, STATE, f"{STATE}+search"])
def test_they_play_legally_on_odd_instances(name, pair):
    agent = agents.load(name)
    for seed in range(8):
        data = random_data(seed, *pair, threshold=seed % 4 == 0)
        policy, brute = agent.policy(data), Brute(data)
        assert policies.expected_value(policy) == pytest.approx(brute.value(policy))


@pytest.mark.parametrize("name", [LADDER, STATE, f"{STATE}+search"])
def test_they_refuse_the_history_of_another_instance(name):
    own, other = (random_data(0, *ALL_PAIRS[0], n=n) for n in (4, 9))
    history = policies.make("greedy", other).game.history()
    with pytest.raises(ValueError, match="another instance"):
        agents.load(name).policy(own).decide(history)


@slow
@pytest.mark.parametrize("name", ["pretrained", LADDER, STATE, f"{STATE}+search"])
def test_predict_goes_on_after_a_basis_of_zeros(name):
    edges = {"type": "graphic", "edges": [[0, 1], [1, 2], [0, 2], [0, 1]]}
    limit = {"type": "cardinality", "budget": 4}
    instance = build([{0: 1}] * 3 + [{9: 1}], {"type": "min_basis", "matroid": edges}, limit)
    env = gym.make("MinBasisCardinality-v0", instance=instance)
    env.reset(seed=0)
    env.step(0)
    assert agents.load(name).predict(env.step(1)[0])[0] == 4  # it stops


def test_load_says_how_to_give_a_limit():
    with pytest.raises(ValueError, match=r"load\(name, 2\)"):
        agents.load(f"{STATE}@2")


@pytest.mark.parametrize(("fee", "action"), [(1, 0), (200, 1)])
def test_the_state_agent_probes_only_when_that_is_worth_the_fee(fee, action):
    """The one probe gains 50 on average."""
    instance = Instance.from_samples({"coin": [0, 100]}, budget=1)
    observation, _ = gym.make("MinElementKnapsack-v0", instance=instance, fee=fee).reset(seed=0)
    assert agents.load(STATE).predict(observation)[0] == action


@slow
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_under_a_fee_the_state_agent_does_not_give_up(env_id):
    table = agents.compare(env_id, [STATE, "greedy"], fee=20, instances=20, seed=9)
    assert table["ratio"][0] < 1.25 * table["ratio"][1]


def test_the_state_agent_is_the_end_of_its_recipe():
    path = SHIPPED[STATE]
    recipe = tomllib.loads(path.with_suffix(".toml").read_text(encoding="utf-8"))
    facts = checkpoint.read(path).facts
    assert (facts["algorithm"], facts["teacher"]) == ("expected_ppo", "none")
    assert (facts["width"], facts["blocks"]) == (recipe["width"], recipe["blocks"])
    assert facts["steps"] == pytest.approx(recipe["steps"], rel=0.01)
    assert path.stat().st_size <= 5e6
