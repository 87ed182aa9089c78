"""Jumanji's Knapsack beside ours, at n = 50. It needs the extra `jumanji`."""

import time
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from benchmarks.markdown import Row
from benchmarks.stepping import LANES, Player, race

STEPS = 50


class Jumanji:
    """Jitted and vectorised. In lockstep, finished lanes idle until all have finished."""

    def __init__(self, resets_itself: bool) -> None:
        import jax
        import jumanji
        from jumanji.wrappers import AutoResetWrapper

        env = jumanji.make("Knapsack-v1")
        env = AutoResetWrapper(env) if resets_itself else env
        self.step, self.reset = jax.jit(jax.vmap(env.step)), jax.jit(jax.vmap(env.reset))
        self.keys, self.wait = jax.random.split(jax.random.PRNGKey(0), LANES), jax.block_until_ready
        self.state, self.timestep = self.reset(self.keys)
        self.rng = np.random.default_rng(0)

    def run(self) -> float:
        seconds = 0.0
        for _ in range(STEPS):
            mask = np.asarray(self.timestep.observation.action_mask)
            actions = (self.rng.random(mask.shape) + mask).argmax(axis=1).astype(np.int32)
            started = time.perf_counter()
            moved = self.step(self.state, actions) if mask.any() else self.reset(self.keys)
            self.state, self.timestep = self.wait(moved)
            seconds += time.perf_counter() - started
        return STEPS * LANES / seconds


def side_by_side() -> Iterator[Row]:
    if find_spec("jumanji") is None:
        yield {"skipped": 'pip install ".[jumanji]"'}
        return
    names = "Jumanji Knapsack, auto-reset", "Jumanji Knapsack, lockstep", "MinElementKnapsack-v0"
    results = race([Jumanji(True), Jumanji(False), Player(names[-1], LANES, STEPS, n=50)], 9)
    for name, (speed, ratio) in zip(names, results, strict=True):
        yield {"env, n = 50": name, "steps/s": f"{speed:,.0f}", "÷ the first": f"{ratio:.1f}"}
