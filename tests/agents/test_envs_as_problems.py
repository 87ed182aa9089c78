"""An env is accepted wherever a problem is, with all its options."""

import gymnasium as gym
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import agents
import probe_env
from agents.task import Task
from probe_env import InstanceError
from tests.standing_in import actions, plain

ENV_ID, OPTIONS = "MinKKnapsack-v0", {"n": 5, "budget": 2, "augmentation": 2, "fee": 1.5}
MAKERS = {
    "single": lambda: gym.make(ENV_ID, **OPTIONS),
    "recorded": lambda: gym.wrappers.RecordEpisodeStatistics(gym.make(ENV_ID, **OPTIONS)),
    "native": lambda: gym.make_vec(ENV_ID, 3, **OPTIONS),
    "uncopied": lambda: gym.make_vec(ENV_ID, 3, copy=False, autoreset_mode="Disabled", **OPTIONS),
    "sync": lambda: gym.make_vec(ENV_ID, 3, "sync", **OPTIONS),
    "adapter": lambda: VecMonitor(agents.make_vec_env(ENV_ID, 3, **OPTIONS)),
    "dummy": lambda: make_vec_env(ENV_ID, 3, env_kwargs=OPTIONS),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*already wrapped")


def play(envs):
    return plain([envs.reset(), *(envs.step(row) for row in actions(envs.num_envs, 5))])


@pytest.mark.parametrize("kind", MAKERS)
def test_make_vec_env_takes_an_env(kind):
    env = MAKERS[kind]()
    lanes = getattr(env, "num_envs", 1)
    for given, count in (None, lanes), (2, 2):
        expected = play(agents.make_vec_env(ENV_ID, count, seed=4, **OPTIONS))
        assert play(agents.make_vec_env(env, given, seed=4)) == expected
    assert agents.make_vec_env(env, augmentation=3).get_attr("augmentation") == [3] * lanes


def test_a_native_vector_env_is_used_as_it_is():
    native = MAKERS["native"]()
    envs = agents.make_vec_env(native)
    envs.reset()
    assert tuple(envs.get_attr("instance")) == native.instances


@pytest.mark.parametrize("kind", ["single", "native", "dummy"])
def test_compare_plays_by_an_envs_rules(kind):
    columns = ["policy", "augmentation", "objective", "spend"]
    ours = agents.evaluate(MAKERS[kind](), ["greedy"], instances=3)[columns]
    assert ours.equals(agents.evaluate(ENV_ID, ["greedy"], instances=3, **OPTIONS)[columns])
    for rule in "augmentation", "fee":
        others = {option: OPTIONS[option] for option in OPTIONS if option != rule}
        assert not ours.equals(agents.evaluate(ENV_ID, ["greedy"], instances=3, **others)[columns])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.wrappers.TimeLimit(gym.make(ENV_ID), 1), "wrapper TimeLimit"),
        (lambda: VecNormalize(MAKERS["dummy"](), norm_obs=False), "wrapper VecNormalize"),
        (lambda: gym.make("CartPole-v1").unwrapped, "CartPoleEnv is no probing env"),
        (
            lambda: gym.vector.SyncVectorEnv(
                [lambda fee=fee: gym.make(ENV_ID, fee=fee) for fee in (1, 2)]
            ),
            "differ in their options",
        ),
    ],
)
def test_an_env_that_would_be_misread_is_refused(make, message):
    with pytest.raises(InstanceError, match=message):
        Task.of(make())


def test_a_file_takes_a_render_mode():
    path = probe_env.example("quotes.csv")
    envs = agents.make_vec_env(path, 2, budget=60, render_mode="ansi")
    envs.reset()
    name = probe_env.load(path, budget=60).elements[0].name
    assert [name in frame for frame in envs.env_method("render")] == [True, True]
