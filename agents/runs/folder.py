"""The folder that holds a training run."""

import itertools
import platform
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from agents.learning.frozen.formats import current_settings
from agents.learning.routes import route_of
from agents.learning.settings import Settings
from agents.occasions.folds import holdout_of
from agents.support.folders import claim, read_record, version_of
from agents.support.tables import to_json
from agents.task import Task
from probe_env import Instance
from probe_env.files.schema import validated
from probe_env.files.text import write_atomically

FORMAT = 3
LIBRARIES = (
    "probe-env",
    "gymnasium",
    "numba",
    "numpy",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
)


class RunFolder:
    """`run.json` is written last when a run is created, so a folder that has it can resume."""

    def __init__(self, path: Path, task: Task, settings: Settings) -> None:
        self.path, self.task, self.settings = path, task, settings
        self.best, self.latest = path / "best.safetensors", path / "latest.safetensors"
        self.route, self.holdout = route_of(settings.inputs, settings.network), holdout_of(task)

    @property
    def training_task(self) -> Task:
        """The task as the learner meets it: with its inputs, and without held-out occasions."""
        options = self.route.env_options(self.settings, self.task.options)
        if self.holdout is not None:
            options.pop("instances", None)
            options["instance"] = self.holdout.fitted.anchored()
        return Task(self.task.env_id, options)

    @classmethod
    def create(cls, path: Path | None, task: Task, settings: Settings) -> Self:
        options = task.stored_options
        if path is None:
            path = Path("runs") / f"{task.env_id}-{time.strftime('%Y%m%d-%H%M%S')}"
            path = next(one for one in _numbered(path) if not one.exists())
        claim(path, "pass --resume to continue it")
        record = {
            "format": FORMAT,
            "env": task.env_id,
            "options": options,
            "settings": settings.model_dump(),
            "route": route_of(settings.inputs, settings.network).label(settings, settings.steps),
            "versions": {"python": platform.python_version()}
            | {library: version_of(library) for library in LIBRARIES},
        }
        write_atomically(path / "run.json", to_json(record).encode())
        return cls(path, task, settings)

    @classmethod
    def open(cls, path: Path) -> Self:
        record = read_record(path / "run.json", FORMAT, ("env", "options", "settings"))
        settings = validated(
            Settings, current_settings(record["settings"]), f"{path / 'run.json'}: settings"
        )
        options = dict(record["options"])
        if "instance" in options:
            options["instance"] = Instance.from_dict(options["instance"])
        if "instances" in options:
            options["instances"] = [Instance.from_dict(one) for one in options["instances"]]
        return cls(path, Task(record["env"], options), settings)


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_name(f"{path.name}-{number}") for number in itertools.count(2))
