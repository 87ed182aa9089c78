"""What `explain` costs beside `compare`."""

import time
from collections.abc import Iterator

import agents
from benchmarks.markdown import Row
from benchmarks.stepping import ENV_IDS

ENTRIES = ("greedy", "random", "pretrained-ladder")


def against_compare(instances: int = 100) -> Iterator[Row]:
    """At the default sizes, in CPU seconds. The ratio should be at most 5."""
    for env_id in ENV_IDS:
        for entry in ENTRIES:
            seconds = []
            for function, played in (agents.compare, [entry]), (agents.explain, entry):
                function(env_id, played, instances=2, episodes=8, seed=1)  # loads the kernels
                started = time.process_time()
                function(env_id, played, instances=instances, episodes=32 * instances)
                seconds.append(time.process_time() - started)
            yield {
                "env": env_id,
                "entry": entry,
                "compare s": f"{seconds[0]:.2f}",
                "explain s": f"{seconds[1]:.2f}",
                "ratio": f"{seconds[1] / seconds[0]:.1f}",
            }
