"""One rule gives one result: interpreted, compiled, compiled for its sizes, and on threads."""

import copy
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import policies
from policies.exact import search
from probe_env import Instance, InstanceError, example, load
from probe_env.compiled import cache, interpreting
from probe_env.envs import dynamics
from probe_env.rules import history
from tests import golden
from tests.samples import ALL_PAIRS, PROBLEM_IDS, random_data


def steps(envs, count=14):
    rng, played = np.random.default_rng(0), [envs.reset(seed=0)]
    for _ in range(count):
        scores = rng.random(envs.action_masks().shape) + 0.9 * envs.action_masks()
        played.append(envs.step(scores.argmax(axis=1)))
    return played


def interpret(monkeypatch):
    """Make the kernels that may be interpreted run that way, whatever is in the cache."""

    def plain(call):
        cells = (cell.cell_contents for cell in call.__closure__)
        function = next(one.py_func for one in cells if hasattr(one, "py_func"))
        return lambda *arguments: interpreting.run(function, arguments)

    for module, name in (history, "_extend"), (history, "_measure_gains"), (search, "solve"):
        monkeypatch.setattr(module, name, plain(getattr(module, name)))
    monkeypatch.setattr(search, "solve_briefly", search.solve)
    step = dynamics.advance.__wrapped__
    monkeypatch.setattr(
        dynamics, "advance", lambda _: lambda world: interpreting.run(step, (world, None))
    )


@pytest.mark.parametrize("case", [one for one in golden.CASES if " heavy" not in one])
def test_interpreted_episodes_have_the_same_bits(case, monkeypatch):
    compiled = golden.record(*golden.CASES[case])
    interpret(monkeypatch)
    assert golden.record(*golden.CASES[case]) == compiled


@pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
def test_the_interpreted_optimum_has_the_same_bits(pair, monkeypatch):
    def values():
        for seed in range(6):
            instance = Instance.from_dict(random_data(seed, *pair, n=5, threshold=seed % 3 == 0))
            policy = policies.make("optimal", instance, 1 + seed % 2, fee=0.01 * (seed > 3))
            yield policy.value, policy.action_values({}).tolist(), policy.next_probe({})

    compiled = list(values())
    interpret(monkeypatch)
    assert list(values()) == compiled


@pytest.mark.parametrize("env_id", [PROBLEM_IDS[0], PROBLEM_IDS[2]])
def test_a_step_compiled_for_its_sizes_has_the_same_bits(env_id, monkeypatch):
    sized = steps(gym.make_vec(env_id, 600))
    monkeypatch.setattr("probe_env.envs.simulation.SIZED_LANES", 601)
    assert data_equivalence(steps(gym.make_vec(env_id, 600)), sized, exact=True)


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        *((env_id, {}) for env_id in PROBLEM_IDS),
        *((env_id, {"preset": "learning"}) for env_id in PROBLEM_IDS),
        ("MinKMatroid-v0", {"augmentation": 2, "matroid": "linear", "copy": False}),
        ("Probing-v0", {"instance": golden.GIVEN}),
        ("Probing-v0", {"instance": load(example("runs.csv"), budget=3), "preset": "learning"}),
    ],
)
def test_threads_change_no_result(env_id, options):
    one, *more = (steps(gym.make_vec(env_id, 401, threads=x, **options)) for x in (1, 2, 5))
    assert all(data_equivalence(one, other, exact=True) for other in more)


def test_an_env_on_threads_can_be_copied_and_has_any_count():
    envs = gym.make_vec(PROBLEM_IDS[0], 3, threads=8)
    played = steps(envs)
    for twin in copy.deepcopy(envs), pickle.loads(pickle.dumps(envs)):
        assert data_equivalence(steps(twin), played, exact=True)
    for wrong in 0, 1.5, "2":
        with pytest.raises(InstanceError, match="threads"):
            gym.make_vec(PROBLEM_IDS[0], 3, threads=wrong)


@pytest.mark.parametrize("edited", ["matroids/base.py", "matroids/linear.py", "compiled/jit.py"])
def test_the_cache_key_covers_all_that_is_compiled_in(edited, tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(cache.ROOT / "probe_env", tmp_path / "probe_env", ignore=ignored)
    monkeypatch.setattr(cache, "ROOT", tmp_path)

    def key():
        cache.digest.cache_clear()
        cache._read.cache_clear()
        return cache.digest(tmp_path / "probe_env/envs/dynamics.py")

    before = key()
    assert key() == before
    with Path(tmp_path, "probe_env", edited).open("a") as file:
        file.write("FREE = 7\n")
    assert key() != before
