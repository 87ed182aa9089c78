"""The speed of a user's own family and network, against the plain way to bring each."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import agents
from agents.task import Task
from benchmarks.learning import seconds_of
from benchmarks.markdown import Row
from probe_env import Instance

ENV_ID = "MinElementKnapsack-v0"
LANES, STEPS, INSTANCES = 256, 40, 10


def _draw(rng: np.random.Generator, n: int) -> tuple[Any, Any, Any]:
    weights = rng.random((n, 4))
    values = rng.integers(0, 1001, (n, 4))
    return values, weights / weights.sum(axis=1, keepdims=True), rng.uniform(0.5, 1.5, n)


def _instance(n: int, rng: np.random.Generator) -> Instance:
    rows = zip(*(array.tolist() for array in _draw(rng, n)), strict=True)
    return Instance.from_dict(
        {
            "objective": {"type": "min_element"},
            "constraint": {"type": "knapsack", "budget": 4},
            "elements": [dict(zip(("values", "probs", "cost"), row, strict=True)) for row in rows],
            "max_value": 1000,
        }
    )


def _play(envs: Any) -> None:
    masks = envs.reset(seed=0)[1]["action_mask"]
    for _ in range(STEPS):
        masks = envs.step(masks.argmax(axis=1))[4]["action_mask"]


def family() -> Iterator[Row]:
    """Steps per second, with one generator as `family=` and as `instances=`."""
    for n in 16, 100:
        tasks = Task.of(ENV_ID, family=_draw, n=n), Task.of(partial(_instance, n))
        envs = [task.vector_env(LANES) for task in tasks]
        own, plain = (min(seconds_of(_play, one) for _ in range(2)) for one in envs)
        speeds = {"family=": LANES * STEPS / own, "instances=": LANES * STEPS / plain}
        yield {
            "n": n,
            **{key: f"{x:,.0f}" for key, x in speeds.items()},
            "ratio": f"{plain / own:.1f}",
        }


def network() -> Iterator[Row]:
    """Seconds of `compare`, with one network as a module and as a function of one observation."""
    import torch

    from agents.learning.state_network import StateNetwork

    torch.manual_seed(0)
    module = StateNetwork(48).eval()

    def one_by_one(observation: dict[str, Any]) -> int:
        batch = {key: torch.from_numpy(array)[None].float() for key, array in observation.items()}
        with torch.no_grad():
            return int(module(batch)[0].argmax())

    entries = [agents.trained_with(module, preset="learning", observation="dict"), one_by_one]
    for env_id in ENV_ID, "MinKKnapsack-v0":
        agents.compare(env_id, entries[:1], instances=1)
        score = partial(agents.compare, env_id, instances=INSTANCES)
        batched, single = (seconds_of(score, [entry]) for entry in entries)
        times = {"module, s": f"{batched:.2f}", "function, s": f"{single:.2f}"}
        yield {"problem": env_id, **times, "ratio": f"{single / batched:.1f}"}
