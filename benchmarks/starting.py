"""The time from a new process to a first result, with an empty cache and with a full one."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.markdown import Row
from benchmarks.processes import measure

ROOT = Path(__file__).parents[1]
ENV = "import gymnasium as gym; env = gym.make('probe_env:{}-v0'); env.reset()\n"
EPISODES = "for _ in range(1000): env.reset(); env.step(0)"
JOBS = {
    "`gym.make`, reset and step": ENV.format("MinElementKnapsack") + "env.step(0)",
    "a thousand episodes": ENV.format("MinElementKnapsack") + EPISODES,
    "the same with a matroid": ENV.format("MinKMatroid") + EPISODES,
}
TURNS = 5


def start_up() -> Iterator[Row]:
    for job, code in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, *later = (
                measure(code, ROOT, NUMBA_CACHE_DIR=cache).seconds for _ in range(1 + TURNS)
            )
        warm = statistics.median(later)
        yield {"job": job, "empty cache": f"{cold:.1f} s", "again": f"{warm:.1f} s"}
