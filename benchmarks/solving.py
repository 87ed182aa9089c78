"""The exact solver: how fast it is, and how far it reaches."""

import json
import math
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import policies
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from benchmarks.markdown import Row
from benchmarks.processes import measure, measure_command
from benchmarks.stepping import ENV_IDS
from policies.exact.solver import EFFORT
from probe_env import Instance
from probe_env.matroids.registry import TYPES

COINS, PRICES = "threshold Min-Element, whole costs", "Min-k, 500 values each"
REACH_EFFORT, REACH_INSTANCES = 3e7, 5


def optimum() -> Iterator[Row]:
    """With the default effort. `÷ lookahead` is against the time of its first decision."""
    for env_id in ENV_IDS:
        for n, count in (None, 41), (100, 100), (1000, 20):
            yield _row(env_id, count, EFFORT, n=n)
    yield _row(COINS, 5, EFFORT, n=1000)
    yield _row(PRICES, 1, EFFORT, n=1000)


def reach() -> Iterator[Row]:
    """At n = 100, with a tenth of the default effort."""
    for env_id in ENV_IDS[2:]:
        for matroid in TYPES:
            yield _row(env_id, REACH_INSTANCES, REACH_EFFORT, n=100, matroid=matroid)
    for env_id in ENV_IDS[1:]:
        for k in 5, 8:
            yield _row(env_id, REACH_INSTANCES, REACH_EFFORT, n=100, k=k, budget=k + 2)


def _row(problem: str, count: int, effort: float, **options: Any) -> Row:
    call = f"solve({problem!r}, {count}, {effort}, {options})"
    measured = measure(f"from benchmarks.solving import solve; {call}")
    n, seconds, planning, gaps, proved = json.loads(measured.output)
    others = [f"{name} {value}" for name, value in options.items() if name != "n"]
    return {
        "problem": ", ".join([problem, *others]),
        "n": n,
        "proved": f"{proved} of {count}",
        "mean upper ÷ lower": f"{statistics.mean(gaps):.4f}",
        "worst": f"{max(gaps):.3f}",
        "median s": f"{statistics.median(seconds):.3f}",
        "÷ lookahead": f"{statistics.median(seconds) / statistics.median(planning):.1f}",
        "slowest s": f"{max(seconds):.1f}",
        "peak MB": f"{measured.megabytes:.0f}",
    }


def solve(problem: str, count: int, effort: float, options: dict[str, Any]) -> None:
    if problem in (COINS, PRICES):
        make = _coins if problem == COINS else _prices
        instances = [make(options["n"], seed) for seed in range(count)]
    else:
        instances = list(Task.of(problem, **options).instances(count, first_seed(Purpose.TEST, 0)))
    policies.solve(instances[0], effort=1e6, progress=False)  # loads the kernels
    policies.make("lookahead", instances[0]).next_probe({})
    seconds, planning, gaps, proved = [], [], [], 0
    for instance in instances:
        started = time.process_time()
        policies.make("lookahead", instance).next_probe({})
        planning.append(time.process_time() - started)
        found = policies.solve(instance, effort=effort, progress=False)
        seconds.append(time.process_time() - started - planning[-1])
        gaps.append(1 if found.is_exact else found.upper / found.lower if found.lower else math.inf)
        proved += found.is_exact
        del found  # or its memory would count with the next one's
    print(json.dumps([instances[0].n, seconds, planning, gaps, proved]))


def _prices(n: int, seed: int) -> Instance:
    rng = np.random.default_rng(seed)
    values = rng.lognormal(rng.normal(6, 0.15, (n, 1)), rng.uniform(0.1, 0.5, (n, 1)), (n, 500))
    elements: list[Any] = [
        {"cost": rng.uniform(0.5, 1.5), "values": row.tolist(), "probs": [1 / 500] * 500}
        for row in values
    ]
    return Instance.from_dict(
        {
            "objective": {"type": "min_k", "k": 3},
            "constraint": {"type": "knapsack", "budget": 5},
            "elements": elements,
        }
    )


def _coins(n: int, seed: int) -> Instance:
    """Rewards that closely follow the costs make a knapsack hard."""
    costs = np.random.default_rng(seed).integers(1, 1001, n)
    misses = np.exp(-(costs + 100) / 1e5)
    elements: list[Any] = [
        {"cost": cost, "values": [0, 1], "probs": [1 - miss, miss]}
        for cost, miss in zip(costs, misses, strict=True)
    ]
    return Instance.from_dict(
        {
            "objective": {"type": "min_element", "threshold": 0},
            "constraint": {"type": "knapsack", "budget": costs.sum() // 2},
            "elements": elements,
        }
    )


def large_comparisons() -> Iterator[Row]:
    """The whole command, in a new process, on one instance with 1000 episodes."""
    for env_id in ENV_IDS:
        seconds = []
        for family in "uniform", "heavy_tail", "priced", "lottery":
            command = f"compare {env_id} --n 1000 --family {family} --instances 1 --episodes 1000"
            command += " --policies metamin@inf metamin threshold greedy"
            seconds.append(
                measure(f"from agents.cli import main; assert main({command.split()}) == 0").seconds
            )
        yield {"env": env_id, "n": 1000, "seconds, slowest family": f"{max(seconds):.1f}"}


def write_prices(path: Path, firms: int = 100, prices: int = 500) -> Path:
    """A long table in which each firm has its own level and spread of prices."""
    rng = np.random.default_rng(0)
    levels, spreads = rng.normal(6, 0.15, (firms, 1)), rng.uniform(0.1, 0.5, (firms, 1))
    values = rng.lognormal(levels, spreads, (firms, prices))
    lines = (f"firm {firm},{value:.2f}\n" for firm, row in enumerate(values) for value in row)
    path.write_text("name,value\n" + "".join(lines))
    return path


def real_table() -> Iterator[Row]:
    """The default `compare` against `next`, as whole commands, on 100 elements of 500 values."""
    with tempfile.TemporaryDirectory() as folder:
        table = str(write_prices(Path(folder) / "prices.csv"))
        measure_command("compare", table, "--budget", "1")  # loads or compiles the kernels
        for options in "--budget 5", "--budget 10", "--budget 10 --objective min_k --k 3":
            advice, comparison = (
                measure_command(command, table, *options.split()).seconds
                for command in ("next", "compare")
            )
            yield {
                "options": options,
                "next s": f"{advice:.1f}",
                "compare s": f"{comparison:.1f}",
                "ratio": f"{comparison / advice:.1f}",
            }
