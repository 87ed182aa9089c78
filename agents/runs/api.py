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

from agents.entries import line_up
from agents.learning.expected_ppo import require_learnable
from agents.learning.loading import load
from agents.learning.routes import ROUTES, tuned
from agents.learning.settings import Settings
from agents.occasions import report as backtest_report
from agents.occasions.folds import holdout_of
from agents.occasions.report import held_out_table
from agents.play.agent import Agent
from agents.play.modules import torch_threads
from agents.plots.learning import learning_curve
from agents.runs.folder import RunFolder
from agents.runs.loop import Trainer
from agents.runs.tasks import courses, practice_envs
from agents.runs.warming import shared_compiling
from agents.scoring import report
from agents.scoring.compare import compare
from agents.support import tables
from agents.support.folders import sole_writer
from agents.support.progress import bars, note
from agents.task import Task
from policies.registry import LEARNED
from probe_env import InstanceError
from probe_env.variants import variant_for

OF_SB3 = {"callback", "device", "policy", "policy_kwargs", "net_arch", "gamma", "tensorboard_log"}
_TURNS = threading.RLock()  # SB3 draws from the process's generators, so runs cannot overlap


class Run(NamedTuple):
    """What `train` and `resume` return.

    Attributes:
        folder: The run folder.
        agent: That of the best checkpoint.
        table: The final comparison or, where occasions were held out, backtest. None if
            `test_instances` is 0.
    """

    folder: Path
    agent: Agent
    table: pd.DataFrame | None


def train(
    problem: Any = "MinElementKnapsack-v0",
    *,
    out: str | PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Run:
    """Train an agent in a new run folder, and compare it with the scripted policies.

    Pass `route="expected"` for the best agent. The default is MaskablePPO on the ladder, with the
    shaped reward and no teacher. It uses only the CPU.

    Args:
        problem: An env id, a file, a folder, an instance, a list of instances, or an env.
        out: The run folder, which must be new or empty. By default, one under `runs/`.
        progress: Whether to show bars on standard error.
        options: The settings that `probe-env train --help` lists, and options of the env or of
            the file's loader.

    Returns:
        The `folder`, the best `agent`, and the final `table`.
    """
    task, settings = checked(problem, options)
    path = None if out is None else Path(out)
    with sole_writer(path or Path("runs"), is_folder=True):  # two runs must not pick one folder
        run = RunFolder.create(path, task, settings)
    return _complete(run, progress)


def resume(folder: str | PathLike[str], *, progress: bool = False, **code: Any) -> Run:
    """Continue a run from its latest checkpoint, with the settings that it was started with.

    Args:
        folder: The run folder.
        progress: Whether to show bars on standard error.
        code: Your own `family`, `instance` or `instances`, if the run had one. A run folder holds
            no code, and none is imported from it.

    Returns:
        What `train` returns.
    """
    return _complete(RunFolder.open(Path(folder), **code), progress)


def checked(problem: Any, options: Mapping[str, Any]) -> tuple[Task, Settings]:
    """Check the arguments of `train`, and split them into a task and complete settings."""
    for name in options.keys() & OF_SB3:
        raise InstanceError(
            f"train takes no {name}. To set it, train with SB3 itself: "
            'MaskablePPO(agents.ElementPolicy, agents.make_vec_env(ID, 256, preset="learning"))'
        )
    chosen = {key: value for key, value in options.items() if key in Settings.model_fields}
    task = Task.of(problem, **{key: options[key] for key in options if key not in chosen})
    settings = tuned(task.setup, {**task.options, **chosen})
    route = ROUTES[settings.route]
    Task(task.env_id, route.env_options(settings, task)).env()
    holdout_of(task)
    for course in courses(task, settings):
        course.task.env()
    practised = practice_envs(task, settings)
    for env in (practised or [task.vector_env(1)]) if route.is_model_based else ():
        require_learnable(env)
    route.warn_of_unused(settings, {**task.options, **chosen})
    return task, settings


def _complete(run: RunFolder, progress: bool) -> Run:
    compiling = shared_compiling(run.task.setup.shape, not run.route.is_model_based)
    with sole_writer(run.path, is_folder=True), _TURNS, compiling:
        return _train_and_test(run, progress)


def _train_and_test(run: RunFolder, progress: bool) -> Run:
    if progress:
        note(f"run folder: {run.path}")
    with (
        torch_threads(run.settings.threads),
        _deferred_interrupt(run) as is_interrupted,
        bars(progress) as shown,
    ):
        trainer = Trainer(run, shown, is_interrupted)
        trainer.train()
    curve = learning_curve(
        trainer.facts["curve"], trainer.monitor.levels, trainer.monitor.denominator
    )
    curve.savefig(run.path / "learning.png")
    agent = load(run.path)
    return Run(
        run.path, agent, _test(run, agent, progress) if run.settings.test_instances else None
    )


def _test(run: RunFolder, agent: Agent, progress: bool) -> pd.DataFrame:
    task, setup, limit = run.task, run.task.setup, agent.augmentation
    rivals: dict[str, Any] = {name: name for name in ("greedy", "random", "optimal")}
    if setup.has_functions or variant_for(setup.objective_type, setup.constraint_type):
        rivals = {"metamin": "metamin", "threshold": "threshold", **rivals}
    planner = "fixed_set" if setup.has_functions else "lookahead"
    rivals |= {planner: planner, **run.route.rivals()}
    if agent.fee and not setup.has_functions:
        rivals["index"] = "index"
    if run.holdout is not None:
        rivals["joint"] = "joint"
    listed = line_up({LEARNED: agent, **rivals}, limit, setup.constraint_type, setup.shape)
    if "metamin" in rivals and limit < math.inf:
        listed.insert(1, listed[1]._replace(augmentation=math.inf))
    if run.holdout is not None:
        table = held_out_table(run.holdout.fitted, run.holdout.test, listed, agent.fee, progress)
    else:
        problem, options = task.arguments()
        count = min(
            run.settings.test_instances, len(setup.listed or ()) or run.settings.test_instances
        )
        table = compare(
            problem, listed, instances=count, fee=agent.fee, progress=progress, **options
        )
        if setup.listed is not None:
            table.attrs["notes"].append("The agent was trained on these very instances.")
    tables.save(table, run.path, layout_of(table))
    return table


def layout_of(table: pd.DataFrame) -> tables.Layout:
    """Choose how to print a run's final table, which is a comparison or a backtest."""
    return backtest_report.layout_of(table) if "promised" in table else report.layout_of(table)


@contextmanager
def _deferred_interrupt(run: RunFolder) -> Iterator[Callable[[], bool]]:
    """Put off Ctrl-C until the run is saved, and yield a function that says if one came."""
    asked = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield asked.is_set
        return

    def ask(*_: object) -> None:
        asked.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a second one does not wait

    previous = signal.signal(signal.SIGINT, ask)
    try:
        yield asked.is_set
    finally:
        signal.signal(signal.SIGINT, previous)
    if asked.is_set():
        own = "".join(f", naming your own {option} again" for option in run.task.code)
        raise KeyboardInterrupt(f"saved; continue with: probe-env train --resume {run.path}{own}")


def require_unchanged(folder: Path, problem: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse a resuming command whose settings differ from the run's, as they would be ignored.

    Returns the code that the command names, for `resume`.
    """
    task = Task("", options) if problem is None else checked(problem, options)[0]
    run = RunFolder.open(folder, **task.code)
    stored = {
        **run.training_task.setup.options._asdict(),
        **run.task.options,
        **run.settings.model_dump(),
    }
    for instance in (run.task.given or [])[:1]:  # its file's options are part of it by now
        stored |= {
            "budget": instance.constraint.budget,
            "k": instance.k,
            "max_value": instance.units.value(instance.max_value),
            "maximize": instance.units.maximize,
            "relative": instance.relative,
        }
    if problem is not None:
        if task.env_id != run.task.env_id:
            raise InstanceError(f"{folder} is a run on {run.task.env_id}, not on {task.env_id}")
        options = {key: options[key] for key in options if key in Settings.model_fields}
        options |= task.options
    for key, value in options.items():
        if key not in task.code and tables.jsonable(value) != tables.jsonable(stored.get(key)):
            raise InstanceError(
                f"a resumed run keeps its settings, but {key} differs from {folder}'s"
            )
    return task.code
