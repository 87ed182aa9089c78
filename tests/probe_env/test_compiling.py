"""One rule gives one result: interpreted, compiled, and on threads."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import policies
from policies.exact import search
from probe_env import Instance, InstanceError, example, load
from probe_env.compiled import cache, interpreting
from probe_env.compiled.jit import kernel
from probe_env.envs import dynamics, families
from probe_env.ladder import columns
from probe_env.matroids import graphic, linear
from probe_env.rules import constraint, history
from tests import golden
from tests.marks import quick_every, slow_with_matroids
from tests.samples import ALL_PAIRS, PROBLEM_IDS, random_data

UNHURRIED = [
    (history, "_extend"),
    (history, "_measure_gains"),
    (dynamics, "advance"),
    (search, "visit_briefly"),
]


def steps(envs, count=14):
    rng, played = np.random.default_rng(0), [envs.reset(seed=0)]
    for _ in range(count):
        scores = rng.random(envs.action_masks().shape) + 0.9 * envs.action_masks()
        played.append(envs.step(scores.argmax(axis=1)))
    return played


def interpret(monkeypatch):
    """Make the kernels that may be interpreted run that way, whatever is in the cache."""
    for module, name in UNHURRIED:
        function = getattr(module, name).__wrapped__
        monkeypatch.setattr(module, name, lambda *given, f=function: interpreting.run(f, given))


@pytest.mark.parametrize("case", [one for one in golden.CASES if " heavy" not in one])
def test_interpreted_episodes_have_the_same_bits(case, monkeypatch):
    compiled = golden.record(*golden.CASES[case])
    interpret(monkeypatch)
    assert golden.record(*golden.CASES[case]) == compiled


@quick_every(5)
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


@slow_with_matroids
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


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (graphic, "FREE", 7),  # a constant, behind the choice of a matroid type
        (families, "HITS_SHORT_OF_TARGET", 0.5),
        (constraint, "spend", constraint.room),  # a function that is reached through its module
        (linear.spans, "__code__", linear.spans.__code__.replace(co_consts=(None, 5))),
        (linear.spans, "compiled_with", {}),
        (dynamics.World, "_fields", dynamics.World._fields[::-1]),
    ],
)
def test_the_cache_key_covers_all_that_is_compiled_in(owner, name, value, monkeypatch):
    before = cache.digest(dynamics.advance.__wrapped__)
    monkeypatch.setattr(columns, "BANDS", 1)
    assert cache.digest(dynamics.advance.__wrapped__) == before
    monkeypatch.setattr(owner, name, value)
    assert cache.digest(dynamics.advance.__wrapped__) != before


def test_a_float_that_is_first_given_as_a_whole_number_stays_a_float():
    @kernel
    def twice(x: float) -> float:
        return x + x

    assert (twice(1), twice(0.25)) == (2, 0.5)


def test_an_interpreted_record_may_have_a_field_named_like_a_method():
    def count(rows):
        rows[0].round += 2
        return rows[0].round

    rows = np.zeros(1, [("round", np.int64)])
    assert interpreting.run(count, (rows,)) == rows["round"][0] == 2
