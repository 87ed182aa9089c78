"""`train` and `resume`: a whole run, from settings to the final table."""

import math
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from agents.comparison import report
from agents.comparison.api import compare
from agents.learning.agent import Agent, load, torch_threads
from agents.learning.runs.folder import RunFolder
from agents.learning.runs.loop import Trainer, lesson_tasks
from agents.learning.settings import Settings
from agents.plots.learning import learning_curve
from agents.support.progress import bars, note
from agents.task import Task
from probe_env import InstanceError
from probe_env.envs.simulation import RULE_OPTIONS
from probe_env.variants import variant_for


class Run(NamedTuple):
    folder: Path
    agent: Agent  # from the best checkpoint
    table: pd.DataFrame | None  # None if `test_instances` is 0


def train(
    problem: Any = "MinElementKnapsack-v0",
    *,
    out: str | PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Run:
    """Train an agent in a new run folder, and compare it with the scripted policies.

    `options` are settings (docs/training.md), and options of the env or of the file's loader.
    """
    task, settings = checked(problem, options)
    return _complete(RunFolder.create(None if out is None else Path(out), task, settings), progress)


def resume(folder: str | PathLike[str], *, progress: bool = False) -> Run:
    """Continue a run from its latest checkpoint, with the settings that it was started with."""
    return _complete(RunFolder.open(Path(folder)), progress)


def checked(problem: Any, options: Mapping[str, Any]) -> tuple[Task, Settings]:
    """Any mistake is raised here, before a folder is made."""
    chosen = {key: value for key, value in options.items() if key in Settings.model_fields}
    task = Task.of(problem, **{key: options[key] for key in options if key not in chosen})
    simulation = task.env().simulation
    shape = simulation.source.shape
    settings = Settings.tuned(shape.slots, shape.n, simulation.world.price, chosen)
    for taught, _ in lesson_tasks(task, settings):
        taught.env()
    return task, settings


def _complete(run: RunFolder, progress: bool) -> Run:
    if progress:
        note(f"run folder: {run.path}")
    with (
        torch_threads(run.settings.threads),
        _deferred_interrupt(run.path) as is_interrupted,
        bars(progress) as shown,
    ):
        trainer = Trainer(run, shown, is_interrupted)
        trainer.train()
    denominator = "optimum" if trainer.monitor.trials.denominators.is_optimum else "bound"
    curve = learning_curve(trainer.facts["curve"], trainer.monitor.levels, denominator)
    curve.savefig(run.path / "learning.png")
    agent = load(run.path)
    return Run(
        run.path, agent, _test(run, agent, progress) if run.settings.test_instances else None
    )


def _test(run: RunFolder, agent: Agent, progress: bool) -> pd.DataFrame:
    task, limit = run.task, agent.augmentation
    source, given = task.env().simulation.source, task.given
    rivals: list[Any] = ["greedy", "random", "optimal"]
    if variant_for(source.objective_type, source.constraint_type):
        rivals = [
            ("metamin", math.inf),
            *(["metamin"] if limit < math.inf else []),
            "threshold",
            *rivals,
        ]
    problem, options = task.arguments()
    count = min(run.settings.test_instances, len(given)) if given else run.settings.test_instances
    table = compare(
        problem, [agent, *rivals], instances=count, augmentation=limit, progress=progress, **options
    )
    if given is not None:
        table.attrs["notes"].append("The agent was trained on these very instances.")
    report.save(table, run.path)
    return table


@contextmanager
def _deferred_interrupt(folder: Path) -> Iterator[Callable[[], bool]]:
    """Ctrl-C asks the loop to save and stop. A second one does not wait."""
    asked = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield asked.is_set
        return

    def ask(*_: object) -> None:
        asked.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    previous = signal.signal(signal.SIGINT, ask)
    try:
        yield asked.is_set
    finally:
        signal.signal(signal.SIGINT, previous)
    if asked.is_set():
        raise KeyboardInterrupt(f"saved; continue with: probe-env train --resume {folder}")


def require_unchanged(folder: Path, problem: Any, options: Mapping[str, Any]) -> None:
    """A resuming command may repeat the run's settings. A change would be ignored, so it fails."""
    run = RunFolder.open(folder)
    stored = {**RULE_OPTIONS, **run.task.options, **run.settings.model_dump()}
    for instance in (run.task.given or [])[:1]:  # its file's options are part of it by now
        stored |= {
            "budget": instance.constraint.budget,
            "k": instance.k,
            "max_value": instance.max_value,
        }
    if problem is not None:
        task, _ = checked(problem, options)
        if task.env_id != run.task.env_id:
            raise InstanceError(f"{folder} is a run on {run.task.env_id}, not on {task.env_id}")
        options = {key: options[key] for key in options if key in Settings.model_fields}
        options |= task.options
    for key, value in options.items():
        if report.jsonable(value) != report.jsonable(stored.get(key)):
            raise InstanceError(
                f"a resumed run keeps its settings, but {key} differs from {folder}'s"
            )
