"""This checkout against release 1.0. Each runs in a process of its own, and they take turns."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

ROOT, BASELINE = Path(__file__).parents[1], "fd8b0bb"
TURNS, WARM_UP = 30, 2


@contextmanager
def baseline() -> Iterator[Path]:
    """A folder with the release's files."""
    with tempfile.TemporaryDirectory() as tree:
        archive = subprocess.check_output(["git", "archive", BASELINE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
        yield Path(tree)


def in_turns(worker: str, requests: list[str]) -> Iterator[tuple[list[float], list[float]]]:
    """Per request, our median seconds for each figure, and the median speed-up over the release.

    `worker` is a program that answers each line of its input with a line of seconds.
    """
    with baseline() as old, ExitStack() as stack:
        before, now = (stack.enter_context(_start(worker, tree)) for tree in (old, ROOT))
        for request in requests:
            turns = [(_turn(before, request), _turn(now, request)) for _ in range(WARM_UP + TURNS)]
            figures = range(len(turns[0][0]))
            yield (
                [statistics.median(ours[i] for _, ours in turns[WARM_UP:]) for i in figures],
                [statistics.median(a[i] / b[i] for a, b in turns[WARM_UP:]) for i in figures],
            )


def _start(worker: str, tree: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-c", worker],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _turn(worker: subprocess.Popen[str], request: str) -> list[float]:
    assert worker.stdin is not None
    assert worker.stdout is not None
    print(request, file=worker.stdin, flush=True)
    return [float(seconds) for seconds in worker.stdout.readline().split()]
