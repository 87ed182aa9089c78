import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize

import agents
from agents.support.seeds import Purpose, first_seed
from probe_env import InstanceError
from tests.brute import Brute
from tests.marks import slow_cases

ID, SMALL = "MinElementKnapsack-v0", {"n": 5, "budget": 2}
QUICK = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0}
MODELS = {
    "masked": lambda env: MaskablePPO("MultiInputPolicy", env, **QUICK),
    "flat": lambda env: PPO("MlpPolicy", gym.wrappers.FlattenObservation(env), **QUICK),
    "dqn": lambda env: DQN("MultiInputPolicy", env, learning_starts=8, buffer_size=64, seed=0),
    "normalised": lambda env: MaskablePPO(
        "MultiInputPolicy",
        VecNormalize(agents.make_vec_env(env), norm_obs_keys=["support"]),
        **QUICK,
    ),
    "expected": lambda env: agents.ExpectedPPO(
        agents.ElementPolicy, agents.make_vec_env(env, 4), policy_kwargs={"width": 16}, seed=0
    ),
}


def logged(model, folder, **options):
    model.set_logger(configure(str(folder), ["csv"]))
    model.learn(64, agents.RatioCallback(ID, every=24, instances=3, **SMALL, **options))
    return pd.read_csv(folder / "progress.csv").filter(like="validation/").dropna()


@slow_cases("flat|dqn|normalised")
@pytest.mark.parametrize("kind", MODELS)
def test_it_logs_at_regular_steps_and_changes_no_weight(kind, tmp_path):
    alone = MODELS[kind](gym.make(ID, **SMALL)).learn(64)
    curve = logged(model := MODELS[kind](gym.make(ID, **SMALL)), tmp_path)
    assert len(curve) == 2 + model.num_timesteps // 24
    assert (curve["validation/ratio"] > 1 - 1e-9).all()
    torch.testing.assert_close(model.policy.state_dict(), alone.policy.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("rules", [{}, {"fee": 3}], ids=str)
def test_the_last_figure_is_the_final_models_ratio_on_validation_seeds(rules, tmp_path):
    env = gym.make(ID, **SMALL, **rules)
    curve = logged(model := MODELS["masked"](env), tmp_path, **rules)
    ratios, first = [], first_seed(Purpose.VALIDATION, 0)
    for seed in range(first, first + 3):
        env.reset(seed=seed)
        instance = env.unwrapped.instance
        objective = agents.compare(instance, [model], **rules)["objective"][0]
        ratios.append(objective / Brute(instance.to_dict(), 1, rules.get("fee", 0)).optimum())
    assert curve["validation/ratio"].iloc[-1] == pytest.approx(np.mean(ratios))


@pytest.mark.parametrize("option", ["every", "instances", "augmentation"])
def test_a_bad_argument_is_refused_before_training(option):
    with pytest.raises(InstanceError, match=option):
        agents.RatioCallback(ID, **{option: 0})


def test_a_model_with_a_fee_is_not_validated_without_it(tmp_path):
    with pytest.raises(InstanceError, match="trains with fee=5"):
        logged(MODELS["masked"](gym.make(ID, **SMALL, fee=5)), tmp_path)
