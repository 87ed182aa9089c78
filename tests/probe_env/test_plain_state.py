"""Own families, `tradeoff`, the contraction's classes, and episodes that start from probes."""

import math
import resource
import subprocess
import sys
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from probe_env import InstanceError
from probe_env.envs.own_family import OwnFamily
from tests.brute import independent
from tests.marks import slow, slow_with_matroids
from tests.samples import ENV_IDS, MATROIDS

ID = "MinElementKnapsack-v0"


def coins(rng, n):
    """Unsorted, with a repeated value and a point that has no chance."""
    low, works = rng.integers(0, 100, n), rng.uniform(0.2, 0.9, n)
    values = np.column_stack([np.full(n, 1000), low, np.full(n, 7), low])
    probs = np.column_stack([1 - works, works / 2, np.zeros(n), works / 2])
    return values, probs, 1 + works


@slow_with_matroids
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_an_own_family_fills_every_id_and_the_seed_fixes_it(env_id):
    drawn = []

    def recorded(rng, n):
        drawn.append(coins(rng, n))
        return drawn[-1]

    env = gym.make(env_id, family=recorded).unwrapped
    env.reset(seed=3)
    values, probs, costs = drawn[-1]
    for element, row, chances, cost in zip(env.instance.elements, values, probs, costs):  # noqa: B905
        assert list(element.values) == [row[1], 1000]
        assert list(element.probs) == pytest.approx([2 * chances[1], chances[0]])
        assert element.cost == (cost if env.instance.constraint.type == "knapsack" else 1)
    envs = gym.make_vec(env_id, 3, family=f"{__name__}:coins")
    envs.reset(seed=2)
    assert envs.instances[1].to_dict() == env.instance.to_dict() != envs.instances[0].to_dict()
    envs.step([0, 0, 0])
    env.step(0)
    assert envs.seen_at(1) == env.seen


def spoiled(part, value):
    def draw(rng, n):
        arrays = [array.astype(float) for array in coins(rng, n)]
        arrays[part].reshape(n, -1)[5, 0] = value
        return arrays

    return draw


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (spoiled(0, -1), "draw: element 5 has the value -1"),
        (spoiled(0, math.nan), "draw: element 5 has the value nan"),
        (spoiled(0, 1001), "element 5 .* above max_value=1000"),
        (spoiled(1, 2), "element 5 has probabilities that add up to"),
        (spoiled(1, -0.1), "element 5 has the probability -0.1"),
        (spoiled(2, math.inf), "element 5 has the cost inf"),
        (lambda rng, n: coins(rng, n + 1), "not n × L with n = 16"),
        (lambda rng, n: coins(rng, n)[:2], "must return values, probs and costs"),
        (lambda rng: None, "raised TypeError"),
        ("no_such_module:draw", "cannot import no_such_module:draw"),
        (lambda rng, n: coins(np.random.default_rng(), n), "draw only from rng"),
        ("math:pi", "must be a function"),
    ],
)
def test_a_bad_family_is_named_with_its_element(family, message):
    with pytest.raises(InstanceError, match=message):
        gym.make(ID, family=family)


def test_tradeoff_follows_its_formula():
    m, tries = 10**12, 6 - 2 + 1
    env = gym.make("MinKKnapsack-v0", family="tradeoff", n=500, k=2, budget=6, max_value=m)
    env.reset(seed=0)
    elements = env.unwrapped.instance.elements
    assert {one.values[1] for one in elements} == {m}
    low, misses, costs = np.array([(x.values[0], x.probs[1], x.cost) for x in elements]).T
    units, hazards = np.log(low + 0.5) / np.log(m) / 0.9, -np.log(misses)
    noise = (hazards * tries / np.log(m) / (0.15 + 1.2 * units))[low > 1000]
    assert (noise.min(), noise.max()) == pytest.approx((0.9, 1.1), abs=0.005)
    assert np.quantile(units, [0.25, 0.5, 0.75]) == pytest.approx([0.25, 0.5, 0.75], abs=0.06)
    assert costs.mean() == pytest.approx(1)
    assert max(costs / hazards**0.3) / min(costs / hazards**0.3) == pytest.approx(1.5625, abs=0.02)


@pytest.mark.parametrize("matroid", MATROIDS)
@pytest.mark.parametrize(
    ("env_id", "role"), [("MinKMatroid-v0", "constraint"), ("MinBasisCardinality-v0", "objective")]
)
def test_classes_are_the_parallels_of_the_contraction(env_id, role, matroid):
    env = gym.make(env_id, n=8, matroid=matroid, contraction=True).unwrapped
    usual = gym.make(env_id, n=8, contraction=True)
    assert env.observation_space == usual.observation_space
    rng = np.random.default_rng(0)
    for seed in range(5):
        (shown, _), ended = env.reset(seed=seed), False
        spec = env.instance.to_dict()[role]["matroid"]
        while not ended:
            assert shown in env.observation_space
            taken = shown["objective_basis" if role == "objective" else "probed"].nonzero()[0]
            legal = shown["action_mask"][:-1].nonzero()[0].tolist()
            free = [one for one in legal if independent(spec, [*taken.tolist(), one])]
            expected = [-1] * 8
            for one in free:
                rivals = (x for x in free if x < one and not independent(spec, [*taken, x, one]))
                expected[one] = next(rivals, one)
            assert shown[f"{role}_class"].tolist() == expected
            shown, _, ended, _, _ = env.step(rng.choice(legal))


@pytest.mark.parametrize(
    ("env_id", "options"), [(ID, {}), ("MinKMatroid-v0", {"preset": "learning"})]
)
def test_contraction_is_refused_where_it_shows_nothing(env_id, options):
    with pytest.raises(InstanceError, match="contraction"):
        gym.make(env_id, contraction=True, **options)


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        (ID, {"fee": 2, "augmentation": 2}),
        ("MinKKnapsack-v0", {"preset": "learning", "draws": "plain"}),
        ("MinBasisCardinality-v0", {"contraction": True}),
    ],
)
def test_an_episode_from_seen_equals_the_one_that_got_there(env_id, options):
    played, started = (gym.make(env_id, **options).unwrapped for _ in range(2))
    played.reset(seed=4)
    for _ in range(2):
        shown, _, _, _, info = played.step(played.action_masks().argmax())
    own, own_info = started.reset(seed=4, options={"seen": played.seen})
    np.testing.assert_equal((own, own_info), (shown, info))
    assert started.fork(seed=0).seen == played.seen
    action = played.action_masks().argmax()
    np.testing.assert_equal(started.step(action), played.step(action))
    envs = gym.make_vec(env_id, 2, **options)
    envs.reset(seed=[4, 4], options={"seen": played.seen})
    assert envs.seen_at(0) == envs.seen_at(1) == played.seen


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        ({16: 1}, "from 0 to 15"),
        ({0: -1}, "at least 0"),
        ({0: 1001}, "max_value"),
        ([0], "must map"),
        (dict.fromkeys(range(16), 5), "breaks the knapsack"),
    ],
)
def test_an_impossible_start_is_refused(seen, message):
    with pytest.raises(InstanceError, match=message):
        gym.make(ID).reset(seed=0, options={"seen": seen})


def test_more_lanes_than_any_memory_holds_are_refused():
    env = gym.make(ID).unwrapped
    env.reset(seed=0)
    for make in lambda: gym.make_vec(ID, 10**10), lambda: env.fork(num_envs=10**10):
        with pytest.raises(InstanceError, match=r"10,000,000,000 lanes .* GB of memory"):
            make()


@slow
def test_more_lanes_than_the_process_may_take_are_refused():
    done = subprocess.run(
        [
            sys.executable,
            "-c",
            f"import gymnasium; gymnasium.make_vec('probe_env:{ID}', 3 * 10**6)",
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
        capture_output=True,
        text=True,
        check=False,
    )
    assert "InstanceError: 3,000,000 lanes of n = 16 need over" in done.stderr


@slow
def test_a_wide_family_takes_memory_in_proportion():
    def draw(rng, n):
        return rng.integers(1000, size=(n, 500)), np.full((n, 500), 1 / 500), np.ones(n)

    family, one_draw = OwnFamily(draw, 500, 1000, True), 2 * 8 * 500 * 500
    tracemalloc.start()
    values, probs, _ = family.arrays([3, 4, 5], family.points())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * one_draw
    drawn = draw(np.random.default_rng(5), 500)[0]
    assert (values[2] * probs[2]).sum(axis=1) == pytest.approx(drawn.mean(axis=1))


@pytest.mark.parametrize("shape", [(2, 1_000_001), (1000, 50_001), (100_000, 10**7)])
def test_a_family_past_the_limits_is_refused_before_it_is_copied(shape):
    def draw(rng, n):
        return np.broadcast_to(1, shape), np.broadcast_to(1 / shape[1], shape), np.ones(n)

    with pytest.raises(InstanceError, match="a support may have 1,000,000 points at most"):
        gym.make("MinElementKnapsack-v0", family=draw, n=shape[0])
