"""Every public object of `probe_env` and `policies`, on threads and in other processes."""

import copy
import inspect
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import joblib
import numpy as np
import pytest

import agents
import policies
import probe_env
from tests.marks import slow, slow_cases
from tests.standing_in import plain

ENV_ID = "MinBasisCardinality-v0"


def drawn(env_id=ENV_ID, **options):
    env = gym.make(env_id, **{"n": 8, "budget": 4, **options})
    env.reset(seed=2)
    return env.unwrapped.instance


def started(env):
    env.reset(seed=0)
    return env


def episodes(env):
    """A use of an env. Each use may change the object, and returns what it gave."""
    return [env.step(env.action_masks().argmax()), env.seen, env.instance, env.reset()]


def steps(envs):
    return [envs.step(envs.action_masks().argmax(axis=1))[:3] for _ in range(6)]


def decisions(policy):
    made = []
    for point in 0, -1:
        seen = {}
        while (element := policy.next_probe(seen)) is not None:
            seen[element] = policy.instance.elements[element].values[point]
        made.append(seen)
    return made


def descendants(history):
    child = history.after(int(history.legal.argmax()), 3)
    return [(one.f, one.legal, one.gains, one.to_beat, one.spend) for one in (history, child)]


def expanded(states):
    children, parent, chance = states.expand([0, 1, 2])
    return children.observation, children.objective, parent, chance


def described(instance):
    matroid = instance.objective.matroid
    return instance.to_dict(), matroid.union(2).basis(range(8)), policies.lower_bound(instance)


def policy_named(name):
    if name == "joint":
        return policies.make(name, probe_env.load(probe_env.example("runs.csv"), budget=2))
    if name in ("submodular", "index"):
        unlimited = {"augmentation": "inf", "fee": 2} if name == "index" else {}
        return policies.make(name, drawn("MinElementKnapsack-v0"), **unlimited)
    return policies.make(name, drawn())


def adapter():
    envs = agents.make_vec_env(ENV_ID, 3, seed=0)
    envs.reset()
    return envs


ENVS = {
    "env": (lambda: started(gym.make(ENV_ID).unwrapped), episodes),
    "fork": (lambda: started(gym.make(ENV_ID, preset="learning")).fork(0), episodes),
    "vector env": (lambda: started(gym.make_vec(ENV_ID, 3, threads=2)), steps),
    "preset": (lambda: started(gym.make_vec(ENV_ID, 3, preset="learning")), steps),
    "adapter": (adapter, steps),
}
CONSTANT = {
    "Instance": (drawn, described),
    "History": (lambda: policies.make("greedy", drawn()).game.history({0: 5}), descendants),
    "States": (lambda: started(gym.make_vec(ENV_ID, 3)).states(), expanded),
    "Solution": (lambda: policies.solve(drawn()), lambda one: (one.upper, decisions(one.policy))),
    "MetaMin": (lambda: policies.MetaMin(drawn()), decisions),
    "InstanceError": (lambda: probe_env.InstanceError("a cause"), repr),
    "OutOfReach": (lambda: policies.OutOfReach("a cause"), repr),
    **{name: (lambda name=name: policy_named(name), decisions) for name in policies.names()},
}
costly_to_compile = slow_cases(
    "fork|preset|Instance]|Solution|budgeted|fixed_set|lookahead|pretrained|threshold]"
)


def read_only(thing):
    """As joblib and Ray deliver it: every array is a view of memory that cannot be written."""
    buffers = []
    data = pickle.dumps(thing, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[bytes(buffer.raw()) for buffer in buffers])


def test_every_public_class_is_listed():
    exported = (
        getattr(package, name) for package in (probe_env, policies) for name in package.__all__
    )
    assert {one.__name__ for one in exported if inspect.isclass(one)} <= {"Policy", *CONSTANT}


@costly_to_compile
@pytest.mark.parametrize("name", ENVS | CONSTANT)
def test_every_kind_of_copy_goes_on_as_the_original_does(name, tmp_path):
    make, use = (ENVS | CONSTANT)[name]
    original = make()
    for _ in "before its first use", "and after":
        joblib.dump(original, tmp_path / "dumped")
        mapped = joblib.load(tmp_path / "dumped", mmap_mode="r")
        twins = copy.deepcopy(original), pickle.loads(pickle.dumps(original)), read_only(original)
        used = [plain(use(twin)) for twin in (*twins, mapped)]
        assert used == [plain(use(original))] * 4


@slow
def test_a_large_env_steps_in_a_joblib_worker():
    envs = started(gym.make_vec(ENV_ID, 364, preset="learning"))
    (played,) = joblib.Parallel(2)([joblib.delayed(envs.step)(np.zeros(364, int))])
    assert plain(played) == plain(envs.step(np.zeros(364, int)))


@pytest.fixture
def threads():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    with ThreadPoolExecutor(4) as pool:
        yield pool
    sys.setswitchinterval(before)


@costly_to_compile
@pytest.mark.parametrize("name", CONSTANT)
def test_threads_that_share_an_object_get_the_answers_of_one(name, threads):
    make, use = CONSTANT[name]
    shared, expected = make(), plain(use(make()))
    assert list(threads.map(lambda _: plain(use(shared)), range(12))) == [expected] * 12


def test_threads_do_not_share_a_matroids_scratch_space(threads):
    """The instance is large enough for the kernels of two threads to overlap."""
    root = policies.make("greedy", drawn(n=3000, k=6, budget=40, matroid="linear")).game.history()

    def walk(first):
        return root.game.history(dict.fromkeys(range(first, first + 40), 1.0)).to_beat.tolist()

    assert list(threads.map(walk, range(40))) == list(map(walk, range(40)))


@pytest.mark.parametrize("make", [lambda: gym.make_vec(ENV_ID, 500), adapter])
def test_threads_that_step_one_env_take_turns(make, threads):
    def outcomes(mapping):
        envs = make()
        if isinstance(envs, gym.vector.VectorEnv):
            envs.reset(seed=0)
        step = lambda _: envs.step(np.zeros(envs.num_envs, int))[0]["outcomes"].tobytes()  # noqa: E731
        return sorted(mapping(step, range(80)))

    assert outcomes(threads.map) == outcomes(map)


def test_each_lane_can_have_a_thread_of_its_own(threads):
    def played(mapping):
        lanes = started(gym.make_vec(ENV_ID, 4)).envs
        return plain(list(mapping(lambda lane: [episodes(lane) for _ in range(50)], lanes)))

    assert played(threads.map) == played(map)
