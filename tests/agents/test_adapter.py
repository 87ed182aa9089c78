"""The SB3 adapter beside the `DummyVecEnv` of SB3's `make_vec_env`, member by member."""

import copy
import inspect

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common import vec_env as stock
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor, load_results

import agents
from tests.marks import slow
from tests.odd_input import CLEAR, ODD, odd, odd_options, pick
from tests.samples import PROBLEM_IDS, build
from tests.standing_in import (
    actions,
    assert_refused,
    assert_same_members,
    listed,
    outcome,
    plain,
    public,
)

ENV_ID, LANES, N = "MinKMatroid-v0", 3, 12
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def pair(env_id=ENV_ID, **options):
    ours = agents.make_vec_env(env_id, LANES, seed=7, **options)
    return ours, make_vec_env(env_id, LANES, seed=7, env_kwargs=options)


def play(envs, steps=12):
    rows = actions(envs.num_envs, envs.action_space.n - 1, steps)
    return [envs.reset(), *(envs.step(row) for row in rows)]


def started():
    both = pair(render_mode="ansi")
    for envs in both:
        play(envs)
    return both


def two_halves(envs):
    envs.step_async(np.array([0, N, 2]))
    return envs.step_wait()


def set_attr(envs):
    envs.set_attr("label", "all")
    envs.set_attr("label", "one", indices=[1])
    envs.set_attr("rare", 1, indices=-1)
    envs.set_attr("action_masks", lambda: "mine", indices=0)
    own = envs.get_attr("label"), envs.get_attr("rare", 2), envs.has_attr("rare")
    return own, envs.env_method("action_masks")


def set_options(envs):
    envs.set_options([{"outcomes": [1] * N}, {}, {"outcomes": [2] * N}])
    mixed = play(envs)
    envs.set_options({"outcomes": [3] * N})
    return mixed, play(envs), play(envs)


def rounded(returns):
    """From Python 3.12 on, `Monitor`'s sum is compensated, which changes its last bit."""
    return [[round(one, 12) for one in lane] for lane in returns]


def env_method(envs):
    return [
        envs.env_method("action_masks"),
        envs.env_method("action_masks", indices=[2, 0]),
        envs.env_method("render", indices=1),
        envs.env_method("reset", seed=1, indices=1),
        envs.env_method("step", 3, indices=1),
        envs.step(np.array([N, N, N])),
        rounded(envs.env_method("get_episode_rewards")),
        envs.env_method("get_episode_lengths"),
        [len(times) for times in envs.env_method("get_episode_times")],
        envs.env_method("get_total_steps"),
        outcome(envs.env_method, "no_such_thing"),
        outcome(lambda: envs.env_method("action_masks", indices=LANES)),
    ]


USES = {
    "close": lambda envs: envs.close(),
    "env_is_wrapped": lambda envs: [
        envs.env_is_wrapped(kind, [0, 1]) for kind in (Monitor, gym.wrappers.TimeLimit)
    ],
    "env_method": env_method,
    "envs": lambda envs: [(isinstance(env, Monitor), env.unwrapped.seen) for env in envs.envs],
    "get_attr": lambda envs: [
        envs.get_attr(name, indices)
        for name in ("action_space", "seen", "instance")
        for indices in (None, 1, [2, -3])
    ],
    "get_images": lambda envs: envs.get_images(),
    "getattr_depth_check": lambda envs: envs.getattr_depth_check("seed", False),
    "has_attr": lambda envs: [envs.has_attr(name) for name in ("instance", "seen", "num_envs")],
    "render": lambda envs: (envs.render(), envs.render("rgb_array")),
    "reset": lambda envs: (envs.reset(), envs.reset_infos),
    "seed": lambda envs: (envs.seed(3), play(envs)),
    "set_attr": set_attr,
    "set_options": set_options,
    "step": play,
    "step_async": two_halves,
    "step_wait": two_halves,
    "unwrapped": lambda envs: envs.unwrapped is envs,
}


def test_every_member_is_the_same_or_listed():
    assert_same_members(started, "DummyVecEnv", USES)


def test_every_attribute_of_a_lane_is_the_same_or_listed():
    ours, theirs = started()
    assert set(listed("Monitor")) <= public(theirs.envs[0])
    assert_refused(ours.envs[0], "Monitor")
    for name in (public(theirs.envs[0]) | public(theirs.envs[0].env)) - set(listed("Monitor")):
        one, other = ours.get_attr(name), theirs.get_attr(name)
        if name == "spec":
            assert (one[0].id, one[0].kwargs) == (other[0].id, other[0].kwargs)
        elif name == "episode_returns":
            assert rounded(one) == rounded(other)
        elif name in ("t_start", "episode_times"):
            assert [np.shape(times) for times in one] == [np.shape(times) for times in other]
        elif not callable(other[0]) and name not in ("env", "unwrapped", "simulation"):
            assert plain(one) == plain(other), name


def with_occasions():
    instance = build([{1: 0.5, 9: 0.5}] * 3, max_value=10)
    return instance.fitted_to(np.array([[1.0, 9, 2], [9, 1, np.nan], [4, 4, 8]]))


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        *((env_id, {}) for env_id in PROBLEM_IDS),
        ("MinKKnapsack-v0", {"fee": 3, "on_invalid": "next"}),
        ("Probing-v0", {"instance": with_occasions()}),
        ("MinElementKnapsack-v0", {"preset": "learning"}),
        ("Probing-v0", {"instance": with_occasions(), "preset": "learning", "fee": 0.5}),
    ],
    ids=[*PROBLEM_IDS, "fee", "occasions", "preset", "preset-occasions"],
)
@pytest.mark.parametrize("keeps", [True, False])
def test_every_step_is_the_same(env_id, options, keeps):
    """Rows are filled again only if the caller lets go of them, so both habits are tried."""
    results = []
    for envs in pair(env_id, **options):
        steps = [envs.reset()]
        for row in actions(LANES, envs.action_space.n - 1, 30):
            step = envs.step(row), list(envs.reset_infos), envs.env_method("action_masks")
            steps.append(step if keeps else copy.deepcopy(step))
        results.append(plain(steps))
    assert results[0] == results[1]


@pytest.mark.parametrize(
    "part",
    [
        lambda info: info,
        lambda info: info["action_mask"],
        lambda info: info["action_mask"][2:],
        lambda info: info.pop("action_mask"),
        lambda info: info.get("terminal_observation"),
        lambda info: info.get("terminal_observation", {"support": [0]})["support"][0],
    ],
)
def test_no_part_of_an_info_changes_while_it_is_held(part):
    envs, held = agents.make_vec_env(ENV_ID, LANES, seed=0), []
    envs.reset()
    for step, row in enumerate(actions(LANES, N, 60)):
        infos = envs.step(row)[3]
        if step % 5 == 0:
            held.append((kept := part(infos[1]), plain(kept)))
    assert [plain(one) for one, _ in held] == [before for _, before in held]


@pytest.mark.parametrize("added", [{}, {"mine": 1}])
def test_changing_an_info_changes_no_later_one(added):
    results = []
    for envs in pair():
        envs.reset()
        results.append([])
        for row in actions(LANES, N, 20):
            infos = envs.step(row)[3]
            results[-1].append(plain(infos))
            for info in infos:
                info["action_mask"][:] = 5
                info.get("terminal_observation", {}).clear()
                info.update({"TimeLimit.truncated": True, **added})
    assert results[0] == results[1]


def test_a_copy_continues_identically():
    envs, _ = started()
    twin = copy.deepcopy(envs)
    assert plain(play(twin)) == plain(play(envs))


def one_key(envs):
    return stock.VecExtractDictObs(envs, "outcomes")


WRAPPERS = {
    "VecCheckNan": lambda wrap, envs: wrap(envs, raise_exception=True),
    "VecExtractDictObs": lambda wrap, envs: wrap(envs, "support"),
    "VecFrameStack": lambda wrap, envs: wrap(one_key(envs), 3),
    "VecMonitor": lambda wrap, envs: wrap(envs, info_keywords=("objective",)),
    "VecNormalize": lambda wrap, envs: wrap(envs, norm_obs_keys=["outcomes", "support"]),
    "VecTransposeImage": lambda wrap, envs: wrap(envs),
    "VecVideoRecorder": lambda wrap, envs: wrap(envs, "videos", lambda step: False),
}
STOCK = [
    name
    for name, kind in inspect.getmembers(stock, inspect.isclass)
    if issubclass(kind, stock.VecEnvWrapper) and kind is not stock.VecEnvWrapper
]


@pytest.mark.parametrize("name", STOCK)
def test_a_stock_wrapper_gives_the_same(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wrapped, wrap, options = WRAPPERS[name], getattr(stock, name), {}
    if name == "VecVideoRecorder":
        pytest.importorskip("moviepy")
        options = {"render_mode": "rgb_array"}
    ours, theirs = (plain(play(wrapped(wrap, envs))) for envs in pair(**options))
    assert ours == theirs


@slow
@pytest.mark.parametrize("wrap", [stock.VecNormalize, lambda envs: stock.VecFrameStack(envs, 2)])
def test_what_sb3_refuses_on_the_dict_works_on_the_preset(wrap):
    ours, theirs = (outcome(wrap, envs) for envs in pair())
    assert ours == theirs
    assert issubclass(ours, Exception)
    ours, theirs = (plain(play(wrap(envs))) for envs in pair(preset="learning"))
    assert ours == theirs


def test_a_vec_monitor_on_top_writes_each_episode_once(tmp_path):
    envs = stock.VecMonitor(pair()[0], str(tmp_path))
    ends = sum(step[2].sum() for step in play(envs)[1:])
    envs.close()
    returns = np.concatenate(envs.env_method("get_episode_rewards"))
    assert len(returns) == ends > 0
    assert sorted(load_results(str(tmp_path))["r"]) == pytest.approx(sorted(returns), abs=1e-6)


def test_the_picture_is_the_same():
    both = (
        agents.make_vec_env(ENV_ID, 2, seed=0, n=3),
        make_vec_env(ENV_ID, 2, 0, env_kwargs={"n": 3}),
    )
    for envs in both:
        envs.reset()
    assert np.array_equal(*(envs.render() for envs in both))
    assert both[0].render_mode == "rgb_array"


@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_any_sequence_of_calls_is_answered(env_id):
    rng, envs = np.random.default_rng(0), agents.make_vec_env(env_id, 2, seed=0, n=6)
    envs.action_space.seed(0)
    calls = [
        lambda: (envs.set_options(), envs.reset()),
        lambda: (envs.seed(pick(rng, ODD[1:])), envs.reset()),
        lambda: (envs.set_options(odd_options(rng, 2, 6)), envs.reset()),
        lambda: (envs.set_options([{}, odd_options(rng, 1, 6)]), envs.reset()),
        lambda: envs.step([envs.action_space.sample() for _ in range(2)]),
        lambda: envs.step(odd(rng, 2)),
        lambda: envs.env_method("step", pick(rng, ODD), indices=1),
        lambda: agents.make_vec_env(env_id, pick(rng, [-1, 0, 0.5, "2", [2]])),
    ]
    refused = 0
    for _ in range(300):
        try:
            pick(rng, calls)()
        except CLEAR:
            refused += 1
    assert 30 < refused < 270
    envs.set_options()
    envs.seed(1)
    assert plain(play(envs)) == plain(play(agents.make_vec_env(env_id, 2, seed=1, n=6)))
