"""The envs in Stable-Baselines3 and sb3-contrib, as users set them up."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv

import agents
import policies
from policies.measure.evaluation import draw_outcomes
from probe_env import InstanceError
from tests.marks import quick_every, slow
from tests.samples import ENV_IDS

QUICK = {
    PPO: {"n_steps": 32, "batch_size": 32},
    A2C: {},
    DQN: {"learning_starts": 16, "buffer_size": 99},
}


def assert_learns(model, steps=64):
    before = [weights.clone() for weights in model.policy.parameters()]
    model.learn(steps)
    after = list(model.policy.parameters())
    assert all(weights.isfinite().all() for weights in after)
    assert any((old != new).any() for old, new in zip(before, after, strict=True))


@pytest.mark.filterwarnings("ignore:.*unconventional shape")
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_sb3s_checker_passes(env_id):
    check_env(gym.make(env_id))


@quick_every(7)
@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("algorithm", QUICK)
@pytest.mark.parametrize("flat", [False, True])
def test_stock_algorithms_train(env_id, algorithm, flat):
    env = gym.wrappers.FlattenObservation(gym.make(env_id)) if flat else gym.make(env_id)
    assert_learns(
        algorithm("MlpPolicy" if flat else "MultiInputPolicy", env, seed=0, **QUICK[algorithm])
    )


@slow
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_maskable_ppo_trains_in_subprocesses_without_a_wrapper(method):
    envs = make_vec_env(
        "probe_env:MinKMatroid-v0",
        n_envs=2,
        env_kwargs={"on_invalid": "raise"},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": method},
    )
    try:
        assert_learns(MaskablePPO("MultiInputPolicy", envs, seed=0, **QUICK[PPO]))
    finally:
        envs.close()


@quick_every(7)
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_maskable_ppo_trains_at_n_1000(env_id):
    envs = agents.make_vec_env(env_id, 2, seed=0, n=1000, on_invalid="raise")
    assert_learns(MaskablePPO("MultiInputPolicy", envs, seed=0, n_epochs=1, **QUICK[PPO]))


def test_each_lane_gets_its_own_reset_options():
    envs = agents.make_vec_env("MinElementKnapsack-v0", 2, n=2)
    envs.set_options([{"outcomes": [1, 1]}, {"outcomes": [7, 7]}])
    envs.reset()
    assert [info["objective"] for info in envs.step(np.zeros(2, int))[3]] == [1, 7]


def test_sb3_evaluates_a_scripted_agent():
    envs = agents.make_vec_env("MinElementKnapsack-v0", 2, seed=0, on_invalid="raise")
    played = [[], []]

    def note(step, _):
        if step["done"]:
            played[step["i"]].append((step["info"]["objective"], step["info"]["spend"]))

    mean, _ = evaluate_policy(agents.ScriptedAgent("greedy", envs), envs, 10, callback=note)
    env, returns = gym.make("MinElementKnapsack-v0"), []
    for lane in range(2):
        for episode in range(5):
            _, start = env.reset(seed=None if episode else lane)
            policy, ended = policies.make("greedy", env.instance), False
            while not ended:
                probe = policy.next_probe(env.seen)
                _, _, ended, _, info = env.step(env.instance.n if probe is None else probe)
            assert played[lane][episode] == (info["objective"], info["spend"])
            returns.append(1 - info["objective"] / start["objective"])
    assert mean == pytest.approx(np.mean(returns), abs=1e-6)


def test_training_logs_episode_returns():
    envs = agents.make_vec_env("MinElementKnapsack-v0", 2, seed=1_000_000)
    logged = []
    for one in envs, make_vec_env("MinElementKnapsack-v0", 2, seed=1_000_000):
        model = MaskablePPO("MultiInputPolicy", one, seed=1_000_000, n_epochs=1, **QUICK[PPO])
        logged.append([(info["r"], info["l"]) for info in model.learn(64).ep_info_buffer])
    assert len(logged[0]) > 5
    assert logged[0] == logged[1]


@slow
@pytest.mark.parametrize("flat", [False, True])
def test_a_users_model_is_compared_as_it_plays(flat):
    options = {"n": 5, "budget": 3, "matroid": "transversal"}
    env = gym.make("MinKMatroid-v0", **options)
    played = gym.wrappers.FlattenObservation(env) if flat else env
    model = MaskablePPO("MlpPolicy" if flat else "MultiInputPolicy", played, seed=0)
    table = agents.evaluate("MinKMatroid-v0", [model], instances=2, **options)
    played.reset(seed=0)
    instance, objectives = env.instance, []
    for draw in draw_outcomes(instance, 400, np.random.default_rng(0)):
        (observation, _), ended = played.reset(seed=0, options={"outcomes": draw}), False
        while not ended:
            action, _ = model.predict(
                observation, deterministic=True, action_masks=env.action_masks()
            )
            observation, _, ended, _, info = played.step(action)
        objectives.append(info["objective"])
    assert table["objective"][0] == pytest.approx(
        np.mean(objectives), abs=np.std(objectives) / 5 + 1e-9
    )
    with pytest.raises(InstanceError, match="other observations"):
        agents.compare("MinKMatroid-v0", [model], instances=2, n=6)


def test_the_rllib_layout():
    env = agents.RLlibMasking(gym.make("MinBasisCardinality-v0"))
    env.reset(seed=0)
    observation = env.step(3)[0]
    assert observation in env.observation_space
    assert set(observation) == {"action_mask", "observations"}
    assert observation["action_mask"].tolist() == env.unwrapped.action_masks().tolist()
    plain = gym.make("MinBasisCardinality-v0")
    plain.reset(seed=0)
    shown = plain.step(3)[0]
    assert observation["observations"].ndim == 1
    assert np.isin(shown["outcomes"][3], observation["observations"])
    assert np.isin(shown["support"], observation["observations"]).all()
