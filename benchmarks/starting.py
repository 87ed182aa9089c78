"""The time from a new process to a first result, with an empty cache and with a full one."""

import statistics
import tempfile
from collections.abc import Iterator

from benchmarks.markdown import Row
from benchmarks.processes import measure

ENV = "import gymnasium as gym; env = gym.make('probe_env:MinElementKnapsack-v0'); env.reset()\n"
STAGES = {
    "import, `gym.make`, reset and step": ENV + "env.step(0)",
    "then `optimal` and `lookahead`": ENV
    + "import policies\n"
    + "for name in 'optimal', 'lookahead': policies.make(name, env.instance).next_probe({})",
    "then the pretrained agent": ENV
    + "import agents; agents.load('pretrained').predict(env.reset()[0])",
}


def start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        for stage, code in STAGES.items():
            first, *later = (measure(code, NUMBA_CACHE_DIR=cache).seconds for _ in range(4))
            yield {
                "work": stage,
                "first time": f"{first:.0f} s",
                "later": f"{statistics.median(later):.2f} s",
            }
