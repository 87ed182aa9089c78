"""The network's invariances, its reward, and the agents that ship with the package."""

import math

import gymnasium as gym
import numpy as np
import pytest

import agents
import policies
from agents.learning.frozen.describer import Describer
from agents.learning.frozen.ppo import DescribedEnv
from agents.play.shipped import PRETRAINED
from agents.support.seeds import LARGEST_SEED, Purpose, first_seed
from agents.task import Task
from probe_env import InstanceError
from probe_env.rules.history import Game
from tests.brute import Brute
from tests.marks import slow, slow_with_matroids
from tests.samples import ALL_PAIRS, ENV_IDS, PAPER_PAIRS, PROBLEM_IDS, random_data

PRETRAINED_AGENT = agents.load("pretrained")


@slow
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_pretrained_agents_are_near_the_optimum(env_id):
    pretrained, greedy = agents.compare(env_id, ["pretrained", "greedy"], instances=25, seed=9)[
        "ratio"
    ]
    assert pretrained < min(1.04, greedy)


def test_pretrained_agents_are_small_and_have_their_recipes():
    files = list(PRETRAINED.glob("*.safetensors"))
    assert len(files) == 4
    assert all(path.stat().st_size < 10**6 and path.with_suffix(".toml").exists() for path in files)


@slow_with_matroids
@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("options", [{}, {"n": 40, "augmentation": 2}])
def test_predict_and_policy_agree(env_id, options):
    envs = gym.make_vec(env_id, 6, on_invalid="raise", **options)
    agent = agents.load("pretrained", envs.augmentation)
    observation, _ = envs.reset(seed=0)
    agreed = []
    for _ in range(6):
        actions, _ = agent.predict(observation)
        for lane, instance in enumerate(envs.instances):
            element = agent.policy(instance).next_probe(envs.seen_at(lane))
            agreed.append(actions[lane] == (instance.n if element is None else element))
        observation, *_ = envs.step(actions)
    assert np.mean(agreed) > 0.9  # float32 observations can break a near tie the other way


@slow_with_matroids
@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
@pytest.mark.parametrize("threshold", [False, True])
def test_an_observation_holds_all_that_the_features_need(pair, threshold):
    for seed in range(12):
        beta = [1, 2, math.inf][seed % 3]
        data = random_data(seed, *pair, threshold=threshold)
        env = gym.make(
            "Probing-v0", instance=data, augmentation=beta, padding={"slots": 5, "support": 4}
        )
        observation, _ = env.reset(seed=seed)
        if observation["action_mask"].sum() > 1:
            observation, *_ = env.step(observation["action_mask"].argmax())
        history = Game(env.instance, beta).history(env.seen)
        direct = Describer(history.game.shape, 0.1).of_histories([history])
        batch = {key: array[None] for key, array in observation.items()}
        read, _ = Describer(env.setup.shape, 0.1).of_observations(batch, beta)
        unit = 1 if "threshold" in data["objective"] else data["max_value"]
        assert (read.mask == direct.mask).all()
        assert read.values[0, -2:] * unit == pytest.approx(
            direct.values[0, -2:], rel=1e-5, abs=1e-6
        )
        assert all(np.isfinite(array).all() for array in (*read, *direct))


@slow_with_matroids
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_choices_depend_on_neither_order_nor_units(env_id):
    env, agreed = gym.make(env_id, family="uniform"), 0
    for seed in range(10):
        env.reset(seed=seed)
        data = env.instance.to_dict()
        first = PRETRAINED_AGENT.policy(data).next_probe({})
        data["max_value"] *= 1e-6
        data["elements"].reverse()
        for element in data["elements"]:
            element["values"] = [value * 1e-6 for value in element["values"]]
            element["cost"] *= 50
        if data["constraint"]["type"] == "knapsack":
            data["constraint"]["budget"] *= 50
        for part in data["objective"], data["constraint"]:
            part.get("matroid", {}).get("edges", []).reverse()
        agreed += PRETRAINED_AGENT.policy(data).next_probe({}) == env.instance.n - 1 - first
    assert agreed == 10


@slow_with_matroids
@pytest.mark.parametrize("pair", PAPER_PAIRS, ids="-".join)
def test_pretrained_agents_play_legally_on_odd_instances(pair):
    for seed in range(12):
        data = random_data(seed, *pair, threshold=seed % 4 == 0)
        assert Brute(data).value(PRETRAINED_AGENT.policy(data)) >= Brute(data).optimum() - 1e-9


def test_pretrained_agents_refuse_other_pairs():
    with pytest.raises(InstanceError, match="no pretrained agent for min_basis under a matroid"):
        PRETRAINED_AGENT.policy(random_data(0, "min_basis", "matroid"))


@slow
def test_the_network_is_told_what_blocks_and_what_replaces():
    twins = {"type": "partition", "groups": [0, 0, 1], "capacities": [1, 1]}
    elements = [{"values": [1, 9], "probs": [chance, 1 - chance]} for chance in (0.7, 0.6, 0.5)]
    for relation, objective, constraint in (
        (0, {"type": "min_k", "k": 2}, {"type": "matroid", "matroid": twins}),
        (1, {"type": "min_basis", "matroid": twins}, {"type": "cardinality", "budget": 2}),
    ):
        game = policies.make(
            "greedy", {"objective": objective, "constraint": constraint, "elements": elements}
        ).game
        description = Describer(game.shape).of_histories([game.history()])
        place = description.leaders[0].tolist().index(0)
        assert (description.relations[0, relation, :, place] > 1e-6).tolist() == [
            False,
            True,
            False,
        ]


def test_shaped_rewards_have_the_mean_of_the_true_objective():
    """Without its clipping, the discounted return is 1 - E[f] / Φ."""
    instance = next(
        Task.of("MinKKnapsack-v0", family="uniform", n=6, k=2, budget=3).instances(1, 0)
    )
    env = DescribedEnv(Task.of(instance).vector_env(3000), shaping=True)
    env.seed(0)
    env.reset()
    plan_value, returns, weights = env._description.values[0, -1] * 1000, 0.0, 1.0
    for _ in range(7):
        returns += weights * env.step(env.action_masks().argmax(axis=1))[1]
        weights *= env.carries[-1]

    def first_useful(seen):
        useful = np.flatnonzero(Game(instance).history(seen).gains)
        return int(useful[0]) if len(useful) else None

    expected = policies.expected_value(first_useful, instance)
    assert returns.mean() == pytest.approx(
        1 - expected / plan_value, abs=4 * float(returns.std()) / 3000**0.5 + 1e-5
    )


def test_seed_ranges_are_disjoint():
    starts = [
        first_seed(one, seed, step)
        for one in Purpose
        for seed in (0, 1, LARGEST_SEED)
        for step in (0, 1)
    ]
    assert min(np.diff(np.array(sorted(starts), object))) >= 2**32
