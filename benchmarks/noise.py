"""Backtests on tables of pure noise, whose true cost is known: `python -m benchmarks.noise`."""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import agents
from agents.occasions.advice import advise
from benchmarks import tables
from benchmarks.markdown import Row, print_table
from policies.measure.intervals import Estimate, student
from probe_env import Instance

GAPS = (0, 0.4, 0.8)


class Noise(NamedTuple):
    """Independent values of one distribution, so that all policies that spend their budget tie."""

    rows: int
    n: int
    budget: int
    kind: str = "uniform"  # on 0 to 100; or "miss", of a threshold of 80; "0/1"; "exponential"

    @property
    def truth(self) -> float:
        if self.kind in ("miss", "0/1"):
            return 0.2**self.budget
        return 100 / (self.budget + (self.kind == "uniform"))

    def instance(self, gaps: float, seed: int) -> Instance:
        rng, shape = np.random.default_rng([seed, self.rows, self.n]), (self.rows, self.n)
        table = rng.uniform(0, 100, shape)
        if self.kind == "0/1":
            table = (table > 80).astype(np.float64)
        elif self.kind == "exponential":
            table = rng.exponential(100, shape)
        while (is_gap := rng.random(shape) < gaps).all(axis=0).any():
            pass  # an element needs a value
        options = {"threshold": 80, "max_value": 100} if self.kind == "miss" else {}
        return tables.as_instance(np.where(is_gap, np.nan, table), self.budget, **options)


SHAPES = [
    Noise(100, 20, 2),
    Noise(30, 5, 2),
    Noise(40, 100, 1),
    Noise(300, 8, 4),
    Noise(60, 10, 2, "exponential"),
    Noise(30, 2, 2, "miss"),
    Noise(100, 10, 2, "0/1"),
]


def paid(instance: Instance) -> Estimate:
    """By the best fixed set, which fits the noise most closely."""
    row = agents.backtest(instance, ["best_fixed_set"]).iloc[0]
    return Estimate.from_columns(row, "objective")


def promised(instance: Instance) -> Estimate:
    return Estimate.from_columns(advise(instance), "expected")


def coverage(count: int = 200, of_next: bool = False, first_seed: int = 20_000) -> Iterator[Row]:
    """Per shape and share of gaps, over `count` tables."""
    for shape in SHAPES:
        for gaps in GAPS:
            instances = (shape.instance(gaps, first_seed + seed) for seed in range(count))
            means, lows, highs = np.array(list(map(promised if of_next else paid, instances))).T
            yield {
                "table": f"{shape.rows} × {shape.n}, {shape.kind}",
                "probes": str(shape.budget),
                "gaps": f"{gaps:.0%}",
                "truth": f"{shape.truth:.3g}",
                "mean": student(means).written(3),
                "held": f"{np.mean((lows <= shape.truth) & (shape.truth <= highs)):.1%}",
                "width": f"{np.mean(highs - lows):.3g}",
                "spread": f"{np.ptp(np.quantile(means, [0.025, 0.975])):.3g}",
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=200, help="for each row")
    parser.add_argument("--next", action="store_true", help="the promise of next, not the backtest")
    arguments = parser.parse_args()
    print_table("pure noise", list(coverage(arguments.tables, arguments.next)))


if __name__ == "__main__":
    main()
