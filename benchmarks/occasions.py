"""`joint` on held-out occasions: `python -m benchmarks.occasions [TABLE …]`.

Given wide tables, it prints their results. Given none, it does so for generated ones.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

import probe_env
from agents.occasions.advice import advise
from agents.occasions.folds import by_folds
from agents.occasions.replay import episodes
from agents.occasions.scores import Scores
from benchmarks import tables
from benchmarks.markdown import Row, print_table
from benchmarks.processes import measure_command
from policies.joint.policy import Joint
from policies.joint.sets import BestFixedSet
from probe_env import Instance
from probe_env.files.text import in_digits

PROBES = 3


class Portfolio(BestFixedSet):
    """The set that is built greedily on the training rows."""

    effort = 0


def held_out(instances: Iterable[tuple[str, Instance]]) -> Iterator[Row]:
    """Five folds, by row number. Each figure is a regret: what was paid beyond the row's best."""
    for name, instance in instances:
        assert instance.occasions is not None
        folds = list(by_folds(instance))
        joint, fixed, greedy = (
            Scores([one for fold in folds for one in episodes(make(fold.fitted), fold)], folds[0])
            for make in (Joint, BestFixedSet, Portfolio)
        )
        yield {
            "table": f"{name}, {len(instance.occasions)} × {instance.n}",
            "probes": f"{instance.constraint.budget:g}",
            "`joint` pays (spend)": f"{joint.paid.written()} "
            f"({joint.mean([one.spend for one in joint.episodes]):.2f})",
            "its regret": in_digits(joint.regret.mean, 3),
            "greedy portfolio's": in_digits(greedy.regret.mean, 3),
            "cut": f"{1 - joint.regret.mean / greedy.regret.mean:.1%}",
            "`joint` − best fixed set": joint.over(fixed).written(2),
        }


def generated() -> Iterator[Row]:
    return held_out(
        (kind, tables.as_instance(make(rows, seed=100), PROBES))
        for kind, make in tables.KINDS.items()
        for rows in (50, 1000)
    )


def advice_time() -> Iterator[Row]:
    """`next` in a new process with a warm cache: processor time, and peak memory."""

    def timed(path: Path, budget: int) -> tuple[float, float]:
        runs = [measure_command("next", str(path), "--budget", str(budget)) for _ in range(3)]
        seconds = statistics.median(run.seconds for run in runs)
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


def advice_on_wide_tables() -> Iterator[Row]:
    """The processor time of `advise` on 500 occasions, at 300 and 3,000 elements."""
    for kind in "heavy tails", "independent":
        advise(tables.as_instance(tables.KINDS[kind](100, 40), PROBES))  # loads the kernels
        seconds = []
        for n in 300, 3000:
            instance = tables.as_instance(tables.KINDS[kind](500, n), PROBES)
            started = time.process_time()
            advise(instance)
            seconds.append(time.process_time() - started)
        narrow, wide = seconds
        times = {"500 × 300": f"{narrow:.1f} s", "500 × 3,000": f"{wide:.1f} s"}
        yield {"table": kind, **times, "ratio": f"{wide / narrow:.1f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, metavar="TABLE")
    paths = parser.parse_args().paths
    real = ((path.stem, probe_env.load(path, budget=budget)) for path in paths for budget in (3, 5))
    print_table("held-out occasions", list(held_out(real) if paths else generated()))


if __name__ == "__main__":
    main()
