"""How time and memory grow with the number of elements, and of rows in a table."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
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
    rng = np.random.default_rng(0)

    def table(count: int) -> str:
        names, values = rng.integers(200, size=count).tolist(), rng.lognormal(3, 1, count).tolist()
        rows = zip(names, values, strict=True)
        return "name,value,cost\n" + "".join(f"firm {i},{x:.6f},{1 + i % 5}\n" for i, x in rows)

    yield from _loading("rows", (100_000, 1_000_000), table)


def with_occasions() -> Iterator[Row]:
    """A wide table of 25 elements with dated rows, again with distinct values."""
    rng = np.random.default_rng(0)

    def table(count: int) -> str:
        dates = np.datetime64("2020-01-01T00:00") + np.arange(count)
        rows = zip(dates, rng.lognormal(3, 1, (count, 25)).tolist(), strict=True)
        header = ",".join(["date", *(f"solver {i}" for i in range(25))])
        lines = (",".join([str(date), *(f"{x:.6f}" for x in row)]) for date, row in rows)
        return "\n".join([header, *lines])

    yield from _loading("occasions", (1000, 10_000, 100_000), table)


def _loading(size: str, counts: Sequence[int], table: Callable[[int], str]) -> Iterator[Row]:
    """The processor time and the memory of `load`, each also as a multiple of the row before."""
    idle, before = measure("import probe_env").megabytes, None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for count in counts:
            path.write_text(table(count))
            measured = measure(
                "import time, probe_env; started = time.process_time()\n"
                f"probe_env.load({str(path)!r}, budget=3); print(time.process_time() - started)"
            )
            seconds, added = float(measured.output), measured.megabytes - idle
            yield {
                size: f"{count:,}",
                "seconds": f"{seconds:.2f}",
                "time ×": f"{seconds / before[0]:.1f}" if before else "",
                "peak MB": f"{measured.megabytes:.0f}",
                "added memory ×": f"{added / before[1]:.1f}" if before else "",
            }
            before = seconds, added
