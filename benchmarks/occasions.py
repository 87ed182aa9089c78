"""`joint` on held-out occasions: `python -m benchmarks.occasions [TABLE …]`.

Given wide tables, it prints their results. Given none, it does so for generated ones.
"""

import argparse
import statistics
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import agents
import probe_env
from agents.advice.next_probe import advise
from agents.support.intervals import Expectation
from benchmarks import tables
from benchmarks.markdown import Row, print_table
from benchmarks.processes import measure
from probe_env import Instance

PROBES = 3
SUPPORT = 24  # of the independent model, which keeps its exact optimum in reach
NEXT = """
import time
from agents.cli import main
assert main(["next", {path!r}, "--budget", "{budget}"]) == 0
print(time.process_time())
"""


def held_out(instances: Iterable[tuple[str, Instance]]) -> Iterator[Row]:
    """Five folds, by row number."""
    for name, instance in instances:
        assert instance.occasions is not None
        rows: list[Any] = list(agents.backtest(instance, ["joint", "optimal"]).itertuples())
        joint, optimal, fixed = rows
        paid = Expectation(joint.objective, joint.objective_low, joint.objective_high)
        over = Expectation(joint.difference, joint.difference_low, joint.difference_high)
        yield {
            "table": name,
            "size": f"{len(instance.occasions)} × {instance.n}",
            "`next` promises": f"{advise(instance, {})['expected']:.4g}",
            "`joint` pays (spend)": f"{paid.written()} ({joint.spend:.2f})",
            "best fixed set (spend)": f"{fixed.objective:.4g} ({fixed.spend:.2f})",
            "`joint` − fixed": over.written(2),
            "`optimal` promises": f"{optimal.promised:.4g}",
            "`optimal` pays (spend)": f"{optimal.objective:.4g} ({optimal.spend:.2f})",
            "probing all": f"{joint.probing_all:.4g}",
        }


def generated() -> Iterator[Row]:
    return held_out(
        (kind, tables.as_instance(make(rows, seed=100), PROBES, max_support=SUPPORT))
        for kind, make in tables.KINDS.items()
        for rows in (50, 1000)
    )


def advice_time() -> Iterator[Row]:
    """`next` in a new process with a warm cache: processor time, and peak memory."""

    def timed(path: Path, budget: int) -> tuple[float, float]:
        runs = [measure(NEXT.format(path=str(path), budget=budget)) for _ in range(3)]
        seconds = statistics.median(float(run.output.splitlines()[-1]) for run in runs)
        return seconds, min(run.megabytes for run in runs)

    def row(name: str, seconds: float, megabytes: float) -> Row:
        times = {"time": f"{seconds:.2f} s", "÷ quotes.csv": f"{seconds / small[0]:.1f}"}
        return {"table": name, **times, "memory": f"{megabytes:.0f} MB"}

    small = timed(probe_env.example("quotes.csv"), 60)
    yield row("quotes.csv", *small)
    with tempfile.TemporaryDirectory() as folder:
        for kind in "time-outs", "independent":
            for rows in 1000, 10_000:
                path, frame = Path(folder) / "wide.csv", pd.DataFrame(tables.KINDS[kind](rows, 25))
                frame.add_prefix("e").to_csv(path, index=False)
                yield row(f"{kind}, {rows:,} × 25", *timed(path, PROBES))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, metavar="TABLE")
    paths = parser.parse_args().paths
    real = ((path.stem, probe_env.load(path, budget=PROBES, max_support=SUPPORT)) for path in paths)
    print_table("held-out occasions", list(held_out(real) if paths else generated()))


if __name__ == "__main__":
    main()
