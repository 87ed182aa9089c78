"""The native vector env beside `SyncVectorEnv`, member by member, and seeds beside CartPole's."""

import copy
import pickle
from contextlib import closing
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as stock

import probe_env  # noqa: F401
from tests.standing_in import actions, assert_same_members, plain, public

ENV_ID, LANES, N = "MinKMatroid-v0", 3, 12


def pair(mode=AutoresetMode.NEXT_STEP, **options):
    return (
        gym.make_vec(ENV_ID, LANES, autoreset_mode=mode, **options),
        gym.make_vec(ENV_ID, LANES, "sync", vector_kwargs={"autoreset_mode": mode}, **options),
    )


def play(envs, seed=7):
    return [envs.reset(seed=seed), *(envs.step(row) for row in actions(LANES, N))]


def set_attr(envs):
    envs.set_attr("label", ["a", "b", "c"])
    envs.set_attr("level", 2)
    envs.set_attr("np_random", [np.random.default_rng(seed) for seed in (4, 5, 4)])
    with pytest.raises(ValueError, match="values"):
        envs.set_attr("label", [1])
    with pytest.raises(AttributeError):
        envs.set_attr("augmentation", 2)
    return envs.get_attr("label"), envs.get_attr("level"), envs.reset()


def call(envs):
    moved = envs.call("reset", seed=3), envs.call("step", 1), envs.call("action_masks")
    return moved, envs.call("seen"), envs.step([2, 3, N])


def one_lane(envs):
    lane = envs.envs[1]
    return lane.reset(seed=1), lane.step(4), envs.step([2, 3, 5]), lane.seen, len(envs.envs)


USES = {
    "call": call,
    "close": lambda envs: (envs.close(), envs.closed),
    "close_extras": lambda envs: envs.close_extras(),
    "envs": one_lane,
    "get_attr": lambda envs: [envs.get_attr(name) for name in ("seen", "instance", "spec")],
    "render": lambda envs: envs.render(),
    "reset": lambda envs: envs.reset(seed=[1, None, 1], options={"outcomes": [1] * N}),
    "set_attr": set_attr,
    "spec": lambda envs: (envs.spec.id, play(gym.make_vec(envs.spec))),
    "step": play,
    "unwrapped": lambda envs: envs.unwrapped is envs,
}


def started():
    both = pair(render_mode="ansi")
    for envs in both:
        envs.reset(seed=7)
        envs.step([0, 1, 2])
    return both


def test_every_member_is_the_same_or_listed():
    assert_same_members(started, "SyncVectorEnv", USES)


def test_every_attribute_of_a_lane_is_a_single_envs():
    ours, theirs = started()
    for name in sorted(public(theirs.envs[0]) - {"simulation", "unwrapped"}):
        if callable(getattr(theirs.envs[0], name)):
            assert callable(getattr(ours.envs[0], name)), name
        else:
            assert plain(ours.get_attr(name)) == plain(theirs.get_attr(name)), name
    with pytest.raises(AttributeError):
        ours.get_attr("no_such_thing")


def test_the_vector_env_tells_of_each_lane():
    ours, theirs = started()
    assert ours.spends.tolist() == theirs.step([N] * LANES)[4]["spend"].tolist() != [0] * LANES
    for lane, env in enumerate(theirs.envs):
        assert (ours.seen_at(lane), ours.instance_at(lane)) == (env.seen, env.instance)


def flat(envs):
    return stock.FlattenObservation(envs)


def halve(thing):
    return thing // 2


WRAPPERS = {
    "ClipReward": lambda wrap, envs: wrap(envs, 0.0, 0.1),
    "DictInfoToList": lambda wrap, envs: wrap(envs),
    "DtypeObservation": lambda wrap, envs: wrap(flat(envs), np.float64),
    "FilterObservation": lambda wrap, envs: wrap(envs, ["outcomes"]),
    "FlattenObservation": lambda wrap, envs: wrap(envs),
    "NormalizeObservation": lambda wrap, envs: wrap(flat(envs)),
    "NormalizeReward": lambda wrap, envs: wrap(envs),
    "RecordEpisodeStatistics": lambda wrap, envs: wrap(envs),
    "RescaleObservation": lambda wrap, envs: wrap(
        flat(stock.FilterObservation(envs, ["outcomes"])), -1.0, 1.0
    ),
    "ReshapeObservation": lambda wrap, envs: wrap(
        flat(stock.FilterObservation(envs, ["outcomes"])), (3, 4)
    ),
    "TransformAction": lambda wrap, envs: wrap(envs, halve),
    "TransformObservation": lambda wrap, envs: wrap(flat(envs), np.sqrt),
    "TransformReward": lambda wrap, envs: wrap(envs, np.exp),
    "VectorizeTransformAction": lambda wrap, envs: wrap(
        envs, gym.wrappers.TransformAction, func=halve, action_space=None
    ),
    "VectorizeTransformObservation": lambda wrap, envs: wrap(envs, gym.wrappers.FlattenObservation),
    "VectorizeTransformReward": lambda wrap, envs: wrap(
        envs, gym.wrappers.TransformReward, func=np.exp
    ),
}
# These are compared where the packages that they need are installed.
WITH_PACKAGES = {
    "ArrayConversion": ("array_api_compat", lambda wrap, envs: wrap(envs, np, np)),
    "HumanRendering": ("cv2", lambda wrap, envs: wrap(envs)),
    "NumpyToTorch": ("array_api_compat", lambda wrap, envs: wrap(envs)),
    "RecordVideo": ("moviepy", lambda wrap, envs: wrap(envs, "videos")),
}
# These want images or continuous actions, and have these further arguments.
UNFIT = {
    "ClipAction": (),
    "GrayscaleObservation": (),
    "RescaleAction": (0, 1),
    "ResizeObservation": ((2, 2),),
}
FOR_JAX_ENVS = {"JaxToNumpy", "JaxToTorch"}


def refusal(wrap, *arguments):
    """The error with which a stock wrapper itself turns an env down."""
    with pytest.raises((AssertionError, TypeError, ValueError)) as caught:
        wrap(*arguments)
    assert Path(gym.wrappers.__file__).parents[1] in caught.traceback[-1].path.parents
    return caught.type, str(caught.value)


def test_every_stock_wrapper_is_listed():
    assert set(stock.__all__) <= {*WRAPPERS, *WITH_PACKAGES, *UNFIT, *FOR_JAX_ENVS}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WRAPPERS)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_stock_wrapper_gives_the_same(name, mode):
    ours, theirs = pair(mode)
    wrapped = partial(WRAPPERS[name], getattr(stock, name))
    try:
        theirs = wrapped(theirs)
    except (AssertionError, ValueError):
        assert mode == AutoresetMode.SAME_STEP  # which some wrappers support for no env
        assert refusal(wrapped, ours) == refusal(wrapped, pair(mode)[1])
    else:
        assert plain(play(wrapped(ours))) == plain(play(theirs))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WITH_PACKAGES)
def test_a_stock_wrapper_with_a_further_package_gives_the_same(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    package, wrapped = WITH_PACKAGES[name]
    pytest.importorskip(package)
    played = []
    for envs in pair(render_mode="rgb_array"):
        with closing(wrapped(getattr(stock, name), envs)) as outer:
            played.append(plain(play(outer)))
    assert played[0] == played[1]


@pytest.mark.parametrize("name", UNFIT)
def test_a_stock_wrapper_for_other_spaces_refuses_both_alike(name):
    ours, theirs = (refusal(getattr(stock, name), envs, *UNFIT[name]) for envs in pair())
    assert ours == theirs


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e))])
def test_a_copys_lanes_follow_the_copy(duplicate):
    envs, _ = started()
    twin = duplicate(envs)
    twin.step([3, 4, 5])
    assert [len(seen) for seen in twin.get_attr("seen")] == [2, 2, 2]
    assert [len(seen) for seen in envs.get_attr("seen")] == [1, 1, 1]


MAKERS = [gym.make, lambda env_id: gym.make_vec(env_id, 2)]
SEEDED = pytest.mark.parametrize("env_id", ["CartPole-v1", ENV_ID])  # CartPole shows what is right


def starts(env, seed=None):
    return plain([env.reset(seed=seed)[0], env.reset()[0]])


@SEEDED
@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("asks_first", [False, True])
def test_np_random_seed_replays_an_unseeded_reset(env_id, make, asks_first):
    env = make(env_id)
    asked = env.np_random_seed if asks_first else None
    first = starts(env)
    assert asked in (None, env.np_random_seed)
    assert starts(make(env_id), env.np_random_seed) == first != starts(make(env_id))


@SEEDED
@pytest.mark.parametrize("make", MAKERS)
def test_assigning_np_random_seeds_the_episodes(env_id, make):
    env, twin, other = (make(env_id) for _ in range(3))
    env.np_random = generator = np.random.default_rng(5)
    assert (env.np_random, env.np_random_seed) == (generator, -1)
    first = starts(env)
    assert first == starts(twin, seed=5)
    twin.np_random = copy.deepcopy(generator)
    other.np_random = generator
    assert starts(twin) == starts(other) != first


def test_each_lanes_seed_replays_it():
    envs, env = gym.make_vec(ENV_ID, LANES), gym.make(ENV_ID)
    envs.reset()
    for seed, instance in zip(envs.get_attr("np_random_seed"), envs.instances, strict=True):
        env.reset(seed=seed)
        assert env.instance == instance
    envs.reset(seed=[4, 9, 2])
    assert (envs.np_random_seed, envs.get_attr("np_random_seed")) == (-1, (4, 9, 2))


@pytest.mark.parametrize("make", MAKERS)
def test_drawing_from_np_random_changes_no_episode(make):
    env, twin = make(ENV_ID), make(ENV_ID)
    for one in env, twin:
        one.reset(seed=3)
    assert env.np_random.random() == np.random.default_rng(3).random()
    assert starts(env) == starts(twin)
