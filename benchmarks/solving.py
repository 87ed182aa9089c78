"""The exact optimum, and comparisons beyond its reach."""

import json
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import policies
from agents.task import Task
from benchmarks.markdown import Row
from benchmarks.processes import measure
from benchmarks.stepping import ENV_IDS
from probe_env import Instance

COINS = "threshold Min-Element, whole costs"
CASES = [
    *((env_id, None, 41) for env_id in ENV_IDS),
    (ENV_IDS[0], 24, 21),
    (ENV_IDS[0], 40, 9),
    *((env_id, n, 5) for env_id in ENV_IDS[1:] for n in (20, 28)),
    (COINS, 1000, 5),
]


def optimum() -> Iterator[Row]:
    for problem, n, count in CASES:
        measured = measure(
            f"from benchmarks.solving import solve; solve({problem!r}, {n}, {count})"
        )
        size, seconds, refused = json.loads(measured.output)
        yield {
            "problem": problem,
            "n": size,
            "instances": count,
            "median s": f"{statistics.median(seconds):.3f}",
            "slowest s": f"{max(seconds):.2f}",
            "refused": refused,
            "peak MB": f"{measured.megabytes:.0f}",
        }


def solve(problem: str, n: int | None, count: int) -> None:
    if problem == COINS:
        instances = [_coins(n or 0, seed) for seed in range(count)]
    else:
        instances = list(Task.of(problem, n=n).instances(count, 0))
    policies.optimal_value(next(Task.of("MinKKnapsack-v0", n=16).instances(1, 0)))  # loads kernels
    seconds, refused = [], 0
    for instance in instances:
        started = time.perf_counter()
        try:
            policies.optimal_value(instance)
        except policies.OutOfReach:
            refused += 1
        seconds.append(time.perf_counter() - started)
    print(json.dumps([instances[0].n, seconds, refused]))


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
        _cpu_seconds(["compare", table, "--budget", "1"])  # loads or compiles the kernels
        for options in "--budget 5", "--budget 10", "--budget 10 --objective min_k --k 3":
            advice, comparison = (
                _cpu_seconds([command, table, *options.split()]) for command in ("next", "compare")
            )
            yield {
                "options": options,
                "next s": f"{advice:.1f}",
                "compare s": f"{comparison:.1f}",
                "ratio": f"{comparison / advice:.1f}",
            }


def _cpu_seconds(command: list[str]) -> float:
    code = f"import time; from agents.cli import main; assert main({command}) == 0"
    return float(measure(f"{code}; print(time.process_time())").output.split()[-1])
