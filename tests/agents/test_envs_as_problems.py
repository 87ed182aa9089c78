"""An env is accepted wherever a problem is, with all its options."""

import weakref

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import agents
import probe_env
from agents.learning.routes import tuned
from agents.runs.folder import RunFolder
from agents.task import Task
from probe_env import InstanceError
from probe_env.envs.single import ProbingEnv
from tests.marks import slow
from tests.samples import build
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


@pytest.fixture
def registered(monkeypatch):
    """Ids of a user's own, for our class and for a function that makes our env."""
    options = {"variant": "MinKKnapsack", **OPTIONS}
    for spec in (
        EnvSpec("Mine-v0", "probe_env.envs.single:ProbingEnv", kwargs=options),
        EnvSpec("lab/Made-v1", lambda **more: gym.make(ENV_ID, **OPTIONS | more)),
    ):
        monkeypatch.setitem(gym.registry, spec.id, spec)


@pytest.mark.filterwarnings("ignore:.*latest versioned")
@pytest.mark.parametrize("name", ["Mine-v0", "Mine", "lab/Made-v1", "json:Mine-v0", gym.spec])
def test_whatever_gym_makes_names_the_problem(registered, name):
    name = name("Mine-v0") if callable(name) else name
    columns, options = ["augmentation", "objective", "spend"], OPTIONS | {"n": 4}
    expected = agents.evaluate(ENV_ID, ["greedy"], instances=3, **options)[columns]
    assert agents.evaluate(name, ["greedy"], instances=3, n=4)[columns].equals(expected)
    expected = play(agents.make_vec_env(ENV_ID, 2, seed=4, **OPTIONS))
    assert play(agents.make_vec_env(name, 2, seed=4)) == expected


@pytest.mark.filterwarnings("ignore:.*latest versioned")
@pytest.mark.parametrize("name", ["MinKKnapsack", "probe_env:MinKKnapsack"])
def test_our_ids_need_no_version(name):
    assert Task.of(name, n=4) == Task.of(ENV_ID, n=4)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ("CartPole-v1", "CartPoleEnv is no probing env"),
        ("Unheard-v0", "unknown env id"),
        ("unheard:Mine-v0", "cannot import unheard"),
        ([ENV_ID, "MinKMatroid-v0"], "a list may hold instances"),
    ],
)
def test_what_names_no_problem_of_ours_is_told_so(problem, message):
    with pytest.raises(InstanceError, match=message):
        agents.make_vec_env(problem)


def test_an_envs_list_of_instances_says_what_it_may_hold():
    with pytest.raises(InstanceError, match="a list may hold instances"):
        gym.make("Probing-v0", instances=[ENV_ID])


def test_an_env_holds_few_of_a_functions_instances_at_a_time():
    made, alive = [], []

    def generate(rng):
        alive.append(sum(one() is not None for one in made))
        instance = build([{1: 0.5, 3: 0.5}], budget=1)
        made.append(weakref.ref(instance))
        return instance

    gym.make("Probing-v0", instances=generate)
    assert max(alive) <= 3 < len(made)


def test_a_subclass_with_its_own_step_is_warned_of():
    class Doubled(ProbingEnv):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, 2 * reward, *rest

    with pytest.warns(UserWarning, match="step of Doubled are left out"):
        agents.make_vec_env(Doubled("MinKKnapsack"))


def test_a_comparison_takes_instances_of_several_sizes():
    listed = [next(Task.of(ENV_ID, n=n, budget=2).instances(1, 0)) for n in (6, 4, 6)]

    def last_legal(observation):
        return np.flatnonzero(observation["action_mask"])[-2]

    entries = ["greedy", "pretrained-ladder", last_legal]
    together = agents.evaluate(listed, entries).groupby("instance")["objective"]
    for index, instance in enumerate(listed):
        alone = agents.compare(instance, entries)["objective"]
        assert together.get_group(index).tolist() == pytest.approx(alone.tolist())

    model = PPO("MultiInputPolicy", gym.make("Probing-v0", instance=listed[0]))
    with pytest.raises(InstanceError, match="only its own sizes"):
        agents.compare(listed, [model])
    with pytest.raises(InstanceError, match="differ in n"):
        agents.make_vec_env(listed)
    with pytest.raises(InstanceError, match="differ in the type"):
        agents.compare([*listed, next(Task.of("MinKMatroid-v0").instances(1, 0))], ["greedy"])


def family_with(share):
    """Coins, of which this share of the draws is a little dearer."""

    def draw(rng, n):
        works, is_dearer = rng.uniform(0.2, 0.9, n), rng.random() < share
        return [[0, 9]] * n, np.column_stack([works, 1 - works]), 1 + works + 0.01 * is_dearer

    return draw


@slow
def test_a_run_notices_a_family_that_changed_for_few_draws(tmp_path):
    task, changed = (Task.of(ENV_ID, n=4, family=family_with(share)) for share in (0, 0.005))
    assert task.digest == changed.digest
    run = RunFolder.create(tmp_path / "run", task, tuned(task.setup, {}))
    assert RunFolder.open(run.path, family=family_with(0)).settings == run.settings
    with pytest.raises(InstanceError, match="other instances"):
        RunFolder.open(run.path, family=family_with(0.005))
