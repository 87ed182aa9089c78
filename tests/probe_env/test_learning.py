"""The learning preset: its observation, its reward, its draws and its masks."""

import copy
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

import policies
from probe_env import Instance, InstanceError
from probe_env.ladder.columns import COLUMNS
from probe_env.ladder.observer import Observer
from probe_env.rules.history import Game
from tests.brute import Brute
from tests.marks import quick_every, slow, slow_with_matroids
from tests.samples import ALL_PAIRS, ENV_IDS, PROBLEM_IDS, build, random_data

PRESET = {"preset": "learning"}


def column(rows, name):
    return rows[..., COLUMNS.index(name)]


def first_episodes(envs, choose):
    """Each lane's return and last info, for the first episode of each."""
    observation, info = envs.reset(seed=0)
    returns, running, last = np.zeros(envs.num_envs), np.ones(envs.num_envs, bool), {}
    while running.any():
        observation, rewards, ended, _, info = envs.step(choose(observation, info))
        returns += rewards * running
        for key in info.keys() & {"weight", "objective", "spend"}:
            last[key] = np.where(running, info[key], last.get(key, 0))
        last["steps"] = last.get("steps", 0) + running
        running &= ~ended
    return returns, last


def first_allowed(observation, info):
    return info["action_mask"].argmax(axis=1)


def exactly(instance, fee=0):
    """E[objective] of the policy that probes the first element worth probing."""

    def first_useful(instance, augmentation, fee=0):
        def next_probe(seen):
            useful = np.flatnonzero(Game(instance).history(seen).gains > fee * instance.costs)
            return int(useful[0]) if len(useful) else None

        return next_probe

    return policies.expected_value(policies.registry.build(first_useful, instance, 1, fee))


def assert_mean(samples, expected):
    assert samples.mean() == pytest.approx(
        expected, abs=4 * samples.std() / len(samples) ** 0.5 + 1e-9
    )


def drawn(env_id, seed=1, **options):
    env = gym.make(env_id, **{"n": 7, "budget": 3, **options})
    env.reset(seed=seed)
    return env.instance


@slow_with_matroids
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_gymnasiums_checker_passes(env_id):
    check_env(gym.make(env_id, **PRESET).unwrapped, skip_render_check=True)


@slow_with_matroids
@quick_every(5)
@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("reward", ["dense", "sparse", "expected"])
def test_the_weighted_return_is_unbiased(env_id, reward):
    instance, worst = drawn(env_id), 1 if env_id not in PROBLEM_IDS else 1000 * drawn(env_id).k
    fee, options = 0.01 * worst, {"instance": instance, "reward": reward, **PRESET}
    returns, last = first_episodes(gym.make_vec(env_id, 4000, fee=fee, **options), first_allowed)
    expected = exactly(instance, fee)
    assert_mean(last["weight"], 1)
    assert_mean(last["weight"] * last["objective"], expected)
    assert_mean(returns, (reward != "sparse") - expected / worst)


@slow_with_matroids
@quick_every(5)
@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("draws", ["plain", "tilted"])
def test_the_scaled_return_is_one_less_the_scaled_objective(env_id, draws):
    """Its scale is the same for any policy: one that stops at once reveals it."""
    data = drawn(env_id, family="uniform").to_dict()
    for element in data["elements"]:  # mostly the worst value, so that stopping is no blunder
        element["values"] = [*element["values"], data["max_value"]]
        element["probs"] = [*(0.25 * chance for chance in element["probs"]), 0.75]
    instance = Instance.from_dict(data)
    envs = gym.make_vec(env_id, 4000, instance=instance, draws=draws, **PRESET)
    stopped, last = first_episodes(envs, lambda observation, info: np.full(4000, instance.n))
    assert stopped[0] > -3  # below that, the logarithm would have taken over
    scale = last["objective"][0] / (1 - stopped[0])
    returns, last = first_episodes(envs, first_allowed)
    assert last["steps"].mean() > 1.5
    assert_mean(returns, 1 - exactly(instance) / scale)


def test_tilted_draws_show_a_rare_loss_as_often_as_it_matters():
    instance = build([{1: 0.99, 1000: 0.01}] * 2)  # the loss of 1000 has a chance of 1 in 10,000
    _, last = first_episodes(
        gym.make_vec("Probing-v0", 1000, instance=instance, **PRESET), first_allowed
    )
    assert 0.04 < (last["objective"] == 1000).mean() < 0.15
    assert (last["weight"] * last["objective"]).mean() == pytest.approx(1.0999, rel=0.03)


def test_a_higher_return_means_a_lower_ratio():
    names = ["density_middle", "worth_now", "log_cost"]
    envs, returns, ratios = gym.make_vec("MinElementKnapsack-v0", 300, n=8, **PRESET), [], []
    for name in names:

        def best(rows, info=None, name=name):
            return np.where(info["action_mask"][:, :-1], column(rows, name), -2).argmax(axis=1)

        envs.reset(seed=0)
        optima = np.array([policies.optimal_value(instance) for instance in envs.instances])
        gained, last = first_episodes(envs, best)
        returns.append(gained.mean())
        ratios.append((last["weight"] * last["objective"] / optima.clip(1e-9))[optima > 0].mean())
    assert np.argsort(returns).tolist() == np.argsort(ratios).tolist()[::-1]


@slow_with_matroids
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_observation_shows_nothing_of_a_hidden_value(env_id):
    env, seen = gym.make(env_id, **PRESET), []
    for hidden in 0, 1000:
        outcomes = np.full(env.action_space.n - 1, hidden)
        first = env.reset(seed=2)[1]["action_mask"].argmax()
        outcomes[first] = 40
        seen.append((env.reset(seed=2, options={"outcomes": outcomes}), env.step(first)))
    assert data_equivalence(*seen, exact=True)
    assert seen[0][1][4]["weight"] == 1  # given values are not tilted


def permuted(data, order):
    data = copy.deepcopy(data)
    data["elements"] = [data["elements"][index] for index in order]
    for matroid in (data[part].get("matroid", {}) for part in ("objective", "constraint")):
        for field in matroid.keys() & {"groups", "edges", "slots", "vectors"}:
            matroid[field] = [matroid[field][index] for index in order]
        if "sets" in matroid:
            matroid["sets"] = [[order.index(one) for one in held] for held in matroid["sets"]]
    return data


@slow_with_matroids
@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
@pytest.mark.parametrize("threshold", [False, True])
def test_the_observation_follows_a_permutation_and_ignores_units(pair, threshold):
    for seed in range(12):
        data, rng = random_data(seed, *pair, threshold=threshold), np.random.default_rng(seed)
        order = rng.permutation(6).tolist()
        other = permuted(data, order)
        other["max_value"] *= 1024
        for element in other["elements"]:
            element["values"] = [1024 * value for value in element["values"]]
            element["cost"] /= 64
        if pair[1] == "knapsack":
            other["constraint"]["budget"] /= 64
        if "threshold" in other["objective"]:
            other["objective"]["threshold"] *= 1024
        outcomes = np.array([rng.choice(element["values"]) for element in data["elements"]])
        one, two = (gym.make("Probing-v0", instance=x, **PRESET) for x in (data, other))
        rows, info = one.reset(options={"outcomes": outcomes})
        others, _ = two.reset(options={"outcomes": 1024 * outcomes[order]})
        while info["action_mask"][:-1].any():
            assert others == pytest.approx(rows[order], abs=2e-3)
            element = rng.choice(np.flatnonzero(info["action_mask"][:-1]))
            (rows, *_, info), (others, *_) = one.step(element), two.step(order.index(element))


@slow_with_matroids
@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
@pytest.mark.parametrize("fee", [0, 2.5])
def test_exactly_the_probes_that_are_worth_it_have_rows(pair, fee):
    """The env also agrees with the observer of histories, which `compare` uses."""
    for seed in range(18):
        data, beta = random_data(seed, *pair), [1, 2, math.inf][seed % 3]
        env = gym.make("Probing-v0", instance=data, augmentation=beta, fee=fee, **PRESET)
        (rows, info), ended, brute = env.reset(seed=seed), False, Brute(data, beta)
        game = Game(env.instance, beta, fee)
        while not ended:
            seen, useful = env.seen, []
            for index, (_, _, values, probs) in enumerate(env.instance.elements):
                drops = [brute.f(seen) - brute.f({**seen, index: value}) for value in values]
                is_legal = index not in seen and brute.feasible(frozenset({*seen, index}))
                useful.append(is_legal and probs @ drops > fee * env.instance.costs[index] + 1e-9)
            assert info["action_mask"].tolist() == env.action_masks().tolist() == [*useful, True]
            assert rows.any(axis=1).tolist() == useful
            assert rows in env.observation_space
            assert (Observer(game.shape).of_histories([game.history(seen)])[0] == rows).all()
            rows, reward, ended, _, info = env.step(info["action_mask"].argmax())
            assert math.isfinite(reward)
            assert ended != info["action_mask"][:-1].any()


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_huge_and_tiny_values_stay_in_the_space(unit):
    laws = [
        ({0: 0.5, unit: 0.5}, 0),
        ({unit / 1e9: 1 - 1e-15, 3 * unit: 1e-15}, unit),
        ({unit: 1}, unit),
    ]
    env = gym.make("Probing-v0", instance=build(laws, budget=unit), **PRESET)
    for seed in range(5):
        (rows, _), ended = env.reset(seed=seed), False
        while not ended:
            assert rows in env.observation_space
            rows, reward, ended, _, _ = env.step(seed % 3)
            assert math.isfinite(reward)


@slow
@pytest.mark.parametrize(
    ("role", "name"), [("constraint", "blocks_best"), ("objective", "replaces_best")]
)
def test_a_row_shows_what_the_matroid_does_to_its_element(role, name):
    matroid = {"type": "graphic", "edges": [[0, 1], [0, 1], [1, 2], [2, 3], [1, 3]]}
    parts = {
        "objective": {"type": "min_k", "k": 2},
        "constraint": {"type": "cardinality", "budget": 4},
    }
    parts[role] = {"type": "matroid" if role == "constraint" else "min_basis", "matroid": matroid}
    instance = build([{0: 0.5, 9: 0.5}] * 5, **parts)
    env = gym.make("Probing-v0", instance=instance, **PRESET)
    rows, _ = env.reset(options={"outcomes": [0] * 5})
    assert (column(rows, name) > 0).tolist() == [True, True, False, False, False]
    assert (column(env.step(2)[0], name) > 0).tolist() == [True, True, False, True, True]


@slow_with_matroids
@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("mode", list(AutoresetMode)[:2])
def test_single_and_vector_envs_agree(env_id, mode):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **PRESET)
    sync = gym.make_vec(env_id, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **PRESET)
    assert data_equivalence(native.reset(seed=4), sync.reset(seed=4), exact=True)
    native.action_space.seed(0)
    for _ in range(25):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), sync.step(actions), exact=True)


@pytest.mark.parametrize("options", [PRESET, {"on_invalid": "next"}])
def test_a_masked_action_plays_the_next_allowed_probe(options):
    env = gym.make("Probing-v0", instance=build([{1: 0.5, 9: 0.5}] * 4, budget=3), **options)
    env.reset(options={"outcomes": [9] * 4})
    steps = [env.step(3) for _ in range(3)]
    assert list(env.seen) == [3, 0, 1]
    assert [(step[2], step[4]["invalid_action"]) for step in steps] == [(0, 0), (0, 1), (1, 1)]


def test_each_option_works_alone_and_overrides_the_preset():
    plain = gym.make("MinKKnapsack-v0")
    for option in {"reward": "scaled"}, {"draws": "tilted"}, {"observation": "ladder"}:
        env = gym.make("MinKKnapsack-v0", **option)
        (first, _), (same, _) = env.reset(seed=0), plain.reset(seed=0)
        assert env.instance == plain.instance
        assert data_equivalence(first, same) == ("observation" not in option)
        (_, reward, _, _, info), (_, dense, *_) = env.step(0), plain.step(0)
        assert ("weight" in info, reward == dense) == ("draws" in option, "observation" in option)
    env = gym.make(
        "Probing-v0", instance=build([{1: 0.5, 9: 0.5}, {9: 1}]), on_invalid="raise", **PRESET
    )
    env.reset()
    with pytest.raises(InstanceError, match="not worth probing"):
        env.step(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "learn"}, "did you mean 'learning'"),
        ({"observation": "rows"}, "unknown observation"),
        ({"draws": ["tilted"]}, "unknown draws"),
        ({"fee": -1}, "fee must be"),
        ({"fee": 1, "price": 1}, "not both"),
        ({"replay": True}, "needs an instance with occasions"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InstanceError, match=message):
        gym.make("MinElementKnapsack-v0", **options)


@slow
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_identically(clone):
    env = gym.make("MinKMatroid-v0", **PRESET)
    env.reset(seed=0)
    env.step(0)
    assert data_equivalence(clone(env).step(1), env.step(1), exact=True)
