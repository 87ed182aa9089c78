"""Space samples and odd values at every public entry: an answer or a clear error."""

import contextlib
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest

from probe_env.envs.simulation import OPTIONS, Simulation
from probe_env.envs.vector import ProbingVectorEnv
from probe_env.envs.world import IDLE
from tests.odd_input import CLEAR, ODD, odd, odd_options, pick
from tests.samples import ENV_IDS
from tests.standing_in import plain

LANES, N = 2, 6


@pytest.fixture(autouse=True)
def _watch_the_kernels(monkeypatch):
    """They check no bounds, so what reaches them must be in range."""
    advance = Simulation.advance

    def watched(simulation, *copying):
        world = simulation.world
        assert ((world.actions >= IDLE) & (world.actions <= simulation.n)).all()
        assert (np.isfinite(world.hidden) & (world.hidden >= 0)).all()
        return advance(simulation, *copying)

    monkeypatch.setattr(Simulation, "advance", watched)


def single_calls(env, rng):
    return [
        lambda: env.reset(),
        lambda: env.reset(seed=pick(rng, ODD)),
        lambda: env.reset(options=odd_options(rng, 1, N)),
        lambda: env.step(env.action_space.sample()),
        lambda: env.step(pick(rng, ODD)),
        lambda: env.reseed(pick(rng, ODD)),
        lambda: setattr(env, "np_random", pick(rng, ODD)),
        lambda: [env.action_masks(), env.seen, env.instance, env.render()],
    ]


def vector_calls(envs, rng):
    return [
        lambda: envs.reset(),
        lambda: envs.reset(seed=odd(rng, LANES)),
        lambda: envs.reset(options=odd_options(rng, LANES, N)),
        lambda: envs.step(envs.action_space.sample()),
        lambda: envs.step(odd(rng, LANES)),
        lambda: [envs.act(odd(rng, LANES))],
        lambda: (envs.restart(odd(rng, LANES)),),
        lambda: [envs.observations_of(odd(rng, LANES))],
        lambda: [envs.instance_at(pick(rng, ODD)), envs.seen_at(pick(rng, ODD))],
        lambda: envs.set_attr("np_random", odd(rng, LANES)),
        lambda: [envs.call("step", pick(rng, ODD))],
        lambda: [pick(rng, single_calls(envs.envs[1], rng))()],
        lambda: [envs.action_masks(), envs.spends, envs.instances, envs.render()],
    ]


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("mode", [None, "NextStep", "SameStep", "Disabled"])
def test_any_sequence_of_calls_is_answered(env_id, mode):
    rng = np.random.default_rng([ENV_IDS.index(env_id), len(mode or "")])
    options = {"n": N, "render_mode": "ansi", "on_invalid": pick(rng, ["stop", "raise", "next"])}

    def make():
        if mode is None:
            return gym.make(env_id, **options)
        return gym.make_vec(env_id, LANES, autoreset_mode=mode, **options)

    env, counts = make(), Counter()
    env.action_space.seed(0)
    env.np_random = np.random.default_rng(0)
    calls = (single_calls if mode is None else vector_calls)(env, rng)
    for _ in range(300):
        try:
            result = pick(rng, calls)()
        except CLEAR:
            counts["refused"] += 1
            continue
        counts["answered"] += 1
        if isinstance(result, tuple):
            assert result[0] in env.observation_space
    assert min(counts["refused"], counts["answered"]) > 30
    assert plain(env.reset(seed=1)) == plain(make().reset(seed=1))


@pytest.mark.parametrize("option", [*OPTIONS, "render_mode", "num_envs", "autoreset_mode", "copy"])
def test_any_value_of_an_option_is_answered(option):
    for value in ODD:
        if option == "num_envs" and isinstance(value, int | float | np.integer) and value > 99:
            continue  # a valid request, for more memory than there is
        numpys = (ValueError, TypeError) if isinstance(value, np.ndarray) else ()
        with contextlib.suppress(*CLEAR, *numpys):
            variant = "Probing" if option.startswith("instance") else "IHeads"
            envs = ProbingVectorEnv(variant, **{option: value})
            envs.reset(seed=0)
            observation, rewards, *_ = envs.step(np.zeros(envs.num_envs, int))
            assert observation in envs.observation_space, value
            assert np.isfinite(rewards).all(), value
