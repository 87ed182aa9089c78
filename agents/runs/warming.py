"""A second process that shares the compiling which a first run waits for.

The run begins with the solver's kernels, so this begins with the others. They meet in the cache.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import policies
from agents.task import Task
from probe_env.compiled import interpreting
from probe_env.compiled.jit import BEFORE_COMPILING
from probe_env.envs.views import LadderView
from probe_env.rules.problem import Shape


@contextmanager
def shared_compiling(shape: Shape, needs_ladder: bool = True) -> Iterator[None]:
    """Within this block, start a second compiling process if a kernel is not in the cache."""
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        env_id = "MinKMatroid-v0" if shape.has_matroid else "MinElementKnapsack-v0"
        # With this very package, and not a module of the same name in the working directory.
        command = [sys.executable, "-P", "-m", __name__, env_id, *["ladder"] * needs_ladder]
        quiet = subprocess.DEVNULL
        folders = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
        home = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))}
        with suppress(OSError):  # then the run compiles everything itself
            started[:] = started or [
                subprocess.Popen(command, stdout=quiet, stderr=quiet, env=home)
            ]

    BEFORE_COMPILING.append(start)
    try:
        yield
    finally:
        BEFORE_COMPILING.remove(start)
        for process in started:
            process.kill()
            process.wait()


def _compile(env_id: str, needs_ladder: bool) -> None:
    """Compile the kernels of the planner and then of the envs, by using each once."""
    task = Task(env_id, {"n": 6})
    planner = policies.make("lookahead", next(task.instances(1, 0)))
    planner.next_probe({})
    interpreting.ALLOWANCE = 0
    envs = task.vector_env(2, preset="learning" if needs_ladder else None)
    envs.reset(seed=0)
    if needs_ladder:
        LadderView().of_histories([planner.game.history()])
    else:
        envs.states().expand([0, 0])[0].observation  # noqa: B018
    envs.step([0, 0])


if __name__ == "__main__":
    _compile(sys.argv[1], "ladder" in sys.argv)
