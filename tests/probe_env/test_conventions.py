"""What other libraries expect of an env: errors, time limits and attributes."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_util import make_vec_env

import agents
from probe_env import InstanceError
from probe_env.envs.attributes import BATCH_OPTIONS
from probe_env.envs.simulation import OPTIONS
from tests.standing_in import actions, plain

ENV_ID = "MinKKnapsack-v0"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_option_is_also_pythons_type_error(make):
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'frameskip'") as raised:
        make(ENV_ID, frameskip=1)
    assert isinstance(raised.value, InstanceError)


@pytest.mark.parametrize("limit", [1, 3, -1])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_time_limit_truncates_as_gymnasiums_does(limit, mode):
    ours, theirs = (
        [envs.reset(seed=0), *(envs.step(row) for row in actions(3, 12))]
        for envs in (
            gym.make_vec(ENV_ID, 3, autoreset_mode=mode, max_episode_steps=limit),
            gym.make_vec(ENV_ID, 3, "sync", {"autoreset_mode": mode}, max_episode_steps=limit),
        )
    )
    assert plain(ours) == plain(theirs)
    assert any(step[3].any() for step in ours[1:]) == (limit > 0)


def test_a_time_limit_reaches_stable_baselines3():
    def play(envs):
        envs.reset()
        for row in actions(3, 12):
            observation, rewards, ended, infos = envs.step(row)
            yield observation, rewards, ended, [info["TimeLimit.truncated"] for info in infos]

    theirs = list(play(make_vec_env(ENV_ID, 3, seed=0, env_kwargs={"max_episode_steps": 2})))
    for ours in (
        agents.make_vec_env(ENV_ID, 3, seed=0, max_episode_steps=2),
        agents.make_vec_env(gym.make_vec(ENV_ID, 1, max_episode_steps=2), 3, seed=0),
    ):
        assert plain(list(play(ours))) == plain(theirs)
    assert any(any(step[3]) for step in theirs)


@pytest.mark.parametrize("option", [*OPTIONS, *BATCH_OPTIONS])
def test_setting_an_option_is_refused(option):
    setters = [gym.make_vec(ENV_ID, 2).set_attr, agents.make_vec_env(ENV_ID, 2).set_attr]
    if option in OPTIONS:
        wrapped = gym.wrappers.RecordEpisodeStatistics(gym.make(ENV_ID))
        wrapped.reset()
        setters += [
            wrapped.set_wrapper_attr,
            gym.make_vec(ENV_ID, 2, "sync").set_attr,
            gym.make_vec(ENV_ID, 2).__setattr__,
        ]
    for setter in setters:
        with pytest.raises(AttributeError, match=f"{option} is fixed"):
            setter(option, 2)


def test_options_can_be_read_and_the_render_mode_set():
    envs = gym.make_vec(ENV_ID, 2, preset="learning", budget=3)
    assert [envs.get_attr(name)[0] for name in ("reward", "budget", "n")] == ["scaled", 3, 12]
    envs.reset(seed=0)
    envs.set_attr("render_mode", "ansi")
    assert isinstance(envs.render()[1], str)
    with pytest.raises(AttributeError):
        agents.make_vec_env(ENV_ID, 2).set_attr("render_mode", "ansi")


def test_an_option_that_was_not_given_reads_as_its_default():
    env = gym.make("MinKMatroid-v0").unwrapped
    read = env.k, env.budget, env.max_value, env.family, env.matroid, env.target
    assert read == (2, 5, 1000, "mixed", "graphic", None)


@pytest.mark.parametrize("options", [{}, {"preset": "learning"}])
def test_the_adapter_never_hands_out_an_array_twice(options):
    envs = agents.make_vec_env(ENV_ID, 4, seed=0, **options)
    envs.reset()
    for _ in range(12):
        for info in envs.step(np.full(4, 12))[3]:
            last = info["terminal_observation"]
            for array in info["action_mask"], *(last.values() if not options else [last]):
                assert array.flags.writeable
                array.flags.writeable = False
