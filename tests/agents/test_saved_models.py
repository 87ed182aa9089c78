"""A model's env options are saved with it or given by the user, and never guessed in silence."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import agents
import probe_env
from agents.entries import line_up
from policies.measure.evaluation import draw_outcomes, play
from probe_env import InstanceError
from probe_env.envs.options import ENV_OPTIONS
from probe_env.rules.problem import Shape
from tests.agents.test_contexts import INSTANCE, PRESET, envs_of, flat, in_its_env, trained

OPTIONS = [
    {},
    PRESET,
    {"observation": "ladder"},
    {**PRESET, "on_invalid": "stop"},
    {"on_invalid": "next"},
    {"augmentation": 2, "on_invalid": "next"},
    {**PRESET, "augmentation": float("inf"), "fee": 3},
    {"fee": 3, "on_invalid": "next"},
    {"price": 0.1, "reward": "expected"},
    {"draws": "tilted", "replay": False},
]


def reloaded(model, folder):
    model.save(folder / "model")
    return type(model).load(folder / "model")


def without_its_record(model):
    """As a model that an earlier release saved."""
    del model.action_space.env_rules
    return model


def test_every_option_is_tried():
    tried = {option for options in OPTIONS for option in options}
    assert tried == ENV_OPTIONS.keys() - {"contraction"}  # which needs a matroid; see below


@pytest.mark.parametrize("wrap", [None, flat])
def test_a_loaded_model_is_shown_the_contraction(wrap, tmp_path):
    env = gym.make("MinKMatroid-v0", n=6, contraction=True, on_invalid="next")
    shown = wrap(env) if wrap else env
    kind = "MlpPolicy" if wrap else "MultiInputPolicy"
    model = reloaded(PPO(kind, shown, seed=10**6), tmp_path)
    (loaded,) = line_up([model], None, "matroid", env.unwrapped.setup.shape)
    for seed in range(3):
        (observation, _), ended = shown.reset(seed=seed), False
        while not ended:
            observation, _, ended, _, _ = shown.step(
                model.predict(observation, deterministic=True)[0]
            )
        seen, instance = env.unwrapped.seen, env.unwrapped.instance
        assert play(loaded.policy(instance), [seen.get(x, 0) for x in range(6)]).seen == seen


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("wrap", [None, flat])
def test_a_loaded_model_plays_each_episode_as_in_its_env(options, wrap, tmp_path):
    envs = envs_of(wrap, **options)
    is_dict = isinstance(envs.observation_space, gym.spaces.Dict)
    model = trained(PPO, "MultiInputPolicy" if is_dict else "MlpPolicy", envs)
    with warnings.catch_warnings(action="error"):
        (loaded,) = line_up([reloaded(model, tmp_path)], None, "knapsack", Shape.of(INSTANCE))
        policy = loaded.policy(INSTANCE, options.get("fee", 0))
        assert loaded.augmentation == options.get("augmentation", 1)
        for outcomes in draw_outcomes(INSTANCE, 4, np.random.default_rng(0)):
            history = play(policy, outcomes)
            assert (history.objective, history.spend) == pytest.approx(in_its_env(model, outcomes))


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_a_model_without_a_record_is_warned_of_until_its_options_are_given(kind, tmp_path):
    model = trained(kind, "MlpPolicy", envs_of(observation="ladder"))
    table = agents.compare(INSTANCE, {"live": model, "saved": reloaded(model, tmp_path)})
    assert table["objective"][0] == table["objective"][1]
    assert any("saved came without" in x and "'stop'" in x for x in table.attrs["notes"])

    old = without_its_record(reloaded(model, tmp_path))
    with pytest.warns(UserWarning, match="masked probe.*trained_with"):
        assert agents.compare(INSTANCE, [old])["objective"][0] != table["objective"][0]
    with warnings.catch_warnings(action="error"):
        told = agents.compare(INSTANCE, [agents.trained_with(old, observation="ladder")])
    assert told["objective"][0] == table["objective"][0]


@pytest.mark.parametrize("replay", [False, True])
def test_a_loaded_model_knows_whether_it_saw_occasions(replay, tmp_path):
    table = probe_env.load(probe_env.example("runs.csv"), budget=3)
    envs = agents.make_vec_env(table, 2, fee=40, replay=replay, **PRESET)
    model = trained(MaskablePPO, agents.ElementPolicy, envs)
    network = model.policy.network
    entries = {
        "live": model,
        "loaded": reloaded(model, tmp_path),
        "told": agents.trained_with(network, replay=replay),
        "misled": agents.trained_with(network, replay=not replay),
    }
    paid = agents.backtest(table, entries, fee=40, folds=2).set_index("policy")["objective"]
    assert paid["live"] == paid["loaded"] == paid["told"] != paid["misled"]
    with pytest.warns(UserWarning, match="whether its env replayed occasions"):
        line_up([network], None, "knapsack", Shape.of(table))[0].policy(table)


def test_a_function_is_played_under_the_options_that_it_is_given():
    def first(observation):
        return 0

    entries = {x: agents.trained_with(first, on_invalid=x) for x in ("stop", "next")}
    entries["twice"] = agents.trained_with(first, **PRESET, augmentation=2)
    table = agents.compare(INSTANCE, entries)
    assert table["augmentation"].tolist() == [1, 1, 2]
    assert table["spend"][:2].tolist() == pytest.approx([1 / 5, (1 + 1.1 + 1.2 + 1.3) / 5])


@pytest.mark.parametrize(
    ("entry", "options", "message"),
    [
        (len, {"n": 5}, "option of an env"),
        (len, {"on_invalid": "skip"}, "on_invalid"),
        ("greedy", PRESET, "takes a model"),
        (agents.ElementNetwork(4), {"observation": "dict"}, "It is shown the ladder"),
        (agents.on_ladder(len), {"observation": "dict"}, "takes the ladder"),
    ],
)
def test_options_that_cannot_apply_are_refused(entry, options, message):
    with pytest.raises(InstanceError, match=message):
        agents.compare(INSTANCE, [agents.trained_with(entry, **options)])


def test_a_users_wrapper_is_not_trusted_for_its_name():
    class Monitor(gym.ActionWrapper):
        def action(self, action):
            return 7 - action

    model = trained(PPO, "MultiInputPolicy", envs_of(Monitor))
    with pytest.raises(InstanceError, match="wrapped in Monitor"):
        agents.compare(INSTANCE, [model])
    with pytest.raises(InstanceError, match="Monitor would be left out"):
        agents.compare(Monitor(gym.make("Probing-v0", instance=INSTANCE)), ["greedy"])


def test_a_time_limit_is_not_dropped_from_a_problem():
    envs = gym.make_vec("Probing-v0", 2, instance=INSTANCE, max_episode_steps=1)
    with pytest.raises(InstanceError, match="max_episode_steps would be left out"):
        agents.compare(envs, ["greedy"])
    assert agents.make_vec_env(envs, 3).env.max_episode_steps == 1


def test_lanes_with_different_rules_are_warned_of():
    limits = iter([1, 2])
    envs = make_vec_env(
        lambda: gym.make("Probing-v0", instance=INSTANCE, augmentation=next(limits)), 2
    )
    with pytest.warns(UserWarning, match="differ in augmentation"):
        agents.compare(INSTANCE, [trained(PPO, "MultiInputPolicy", envs)])


@pytest.mark.parametrize("kind", [PPO, A2C])
def test_the_element_policy_refuses_a_normalised_mask(kind):
    def learn(**options):
        envs = VecNormalize(agents.make_vec_env(INSTANCE, 4, **PRESET), **options)
        invalid = []

        def note(local, _):
            invalid.extend(info["invalid_action"] for info in local["infos"])
            return True

        kind(agents.ElementPolicy, envs, n_steps=16, seed=0).learn(128, note)
        return invalid

    with pytest.raises(InstanceError, match="norm_obs=False"):
        learn()
    assert learn(norm_obs=False) == [False] * 128


def test_a_normalised_element_policy_with_masks_plays_as_in_its_env():
    model = trained(MaskablePPO, agents.ElementPolicy, envs := VecNormalize(envs_of(**PRESET)))
    envs.training = False
    (contender,) = line_up([model], None, "knapsack", Shape.of(INSTANCE))
    for outcomes in draw_outcomes(INSTANCE, 4, np.random.default_rng(0)):
        history = play(contender.policy(INSTANCE), outcomes)
        assert (history.objective, history.spend) == pytest.approx(in_its_env(model, outcomes))


@pytest.mark.parametrize(
    ("kind", "policy"), [(DQN, "MlpPolicy"), (QRDQN, "MlpPolicy"), (RecurrentPPO, "MlpLstmPolicy")]
)
def test_the_element_policy_names_what_other_algorithms_need(kind, policy):
    with pytest.raises(InstanceError, match=policy):
        kind(agents.ElementPolicy, envs_of(**PRESET))


def test_a_loaded_model_keeps_the_time_limit_of_its_native_env(tmp_path):
    def model_of(**options):
        envs = agents.make_vec_env(INSTANCE, 2, **PRESET, **options)
        return PPO(agents.ElementPolicy, envs, seed=10**6)

    (live := model_of(max_episode_steps=1)).save(tmp_path / "model")
    entries = {"live": live, "loaded": PPO.load(tmp_path / "model"), "free": model_of()}
    paid = agents.compare(INSTANCE, entries).set_index("policy")["objective"]
    assert paid["loaded"] == paid["live"] > paid["free"]
