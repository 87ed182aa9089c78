"""The time from a new process to a first result, with an empty cache and with a full one."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.baseline import ROOT, baseline
from benchmarks.markdown import Row
from benchmarks.processes import measure

ENV = "import gymnasium as gym; env = gym.make('probe_env:MinElementKnapsack-v0'); env.reset()\n"
NEXT = "from agents.cli import main; main('next probe_env/examples/quotes.csv --budget 60'.split())"
JOBS = {
    "`gym.make`, reset and step": ENV + "env.step(0)",
    "`next` on quotes.csv": NEXT,
    "a thousand episodes": ENV + "for _ in range(1000): env.reset(); env.step(0)",
}
TURNS = 9


def start_up() -> Iterator[Row]:
    with baseline() as old, tempfile.TemporaryDirectory() as caches:
        for number, (job, code) in enumerate(JOBS.items()):
            ours, theirs = Path(caches, str(number)), Path(caches, "release")
            cold = _seconds(code, ROOT, ours)
            _seconds(code, old, theirs)
            turns = [
                (_seconds(code, ROOT, ours), _seconds(code, old, theirs)) for _ in range(TURNS)
            ]
            warm = statistics.median(now for now, _ in turns)
            yield {
                "job": job,
                "empty cache": f"{cold:.1f} s",
                "warm": f"{warm:.2f} s",
                "empty ÷ warm": f"{cold / warm:.1f}",
                "warm ÷ release 1.0's": f"{statistics.median(a / b for a, b in turns):.2f}",
            }


def _seconds(code: str, tree: Path, cache: Path) -> float:
    return measure(code, tree, NUMBA_CACHE_DIR=str(cache), PYTHONPATH=str(tree)).seconds
