"""How time and memory grow with the number of elements, and of rows in a table."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.markdown import Row
from benchmarks.processes import measure
from benchmarks.stepping import Player, race
from probe_env.matroids.registry import TYPES

LANES = 64
SIZES = 100, 1000


def with_elements() -> Iterator[Row]:
    cases: list[tuple[str, dict[str, Any]]] = [("MinElementKnapsack-v0", {})]
    cases += [
        (env_id, {"matroid": kind})
        for env_id in ("MinKMatroid-v0", "MinBasisCardinality-v0")
        for kind in TYPES
    ]
    for env_id, options in cases:
        (small, _), (large, slowdown) = race(
            [Player(env_id, LANES, 40, n=n, **options) for n in SIZES], 9
        )
        sizes = [_bytes_per_lane(env_id, n=n, **options) for n in SIZES]
        yield {
            "env": env_id,
            "matroid": options.get("matroid", ""),
            "µs/step, n = 100": f"{1e6 / small:.2f}",
            "n = 1000": f"{1e6 / large:.1f}",
            "time ×": f"{1 / slowdown:.1f}",
            "kB/lane, n = 1000": f"{sizes[1] / 1000:.0f}",
            "memory ×": f"{sizes[1] / sizes[0]:.1f}",
        }


def _bytes_per_lane(env_id: str, **options: Any) -> float:
    tracemalloc.start()
    gym.make_vec(env_id, LANES, **options).reset(seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / LANES


def with_rows() -> Iterator[Row]:
    """200 names, and values that are nearly all distinct, which is the slow case."""
    rng, seconds = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for count in 100_000, 1_000_000:
            rows = zip(
                rng.integers(200, size=count).tolist(),
                rng.lognormal(3, 1, count).tolist(),
                strict=True,
            )
            path.write_text(
                "name,value,cost\n" + "".join(f"firm {i},{x:.6f},{1 + i % 5}\n" for i, x in rows)
            )
            measured = measure(
                "import time, probe_env, probe_env.files.tables.reading; started = time.perf_counter()\n"
                f"probe_env.load({str(path)!r}, budget=3); print(time.perf_counter() - started)"
            )
            seconds.append(float(measured.output))
            yield {
                "rows": f"{count:,}",
                "seconds": f"{seconds[-1]:.2f}",
                "time ×": f"{seconds[-1] / seconds[0]:.1f}",
                "peak MB": f"{measured.megabytes:.0f}",
            }
