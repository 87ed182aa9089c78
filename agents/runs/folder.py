"""The folder that holds a training run."""

import hashlib
import itertools
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from agents.learning.frozen.formats import current_settings
from agents.learning.routes import ROUTES
from agents.learning.settings import Settings
from agents.occasions.folds import holdout_of
from agents.support.folders import claim, read_record, version_of
from agents.support.tables import to_json
from agents.task import Task
from probe_env import Instance, InstanceError
from probe_env.errors import one_of
from probe_env.files.schema import validated
from probe_env.files.text import write_atomically
from probe_env.imports import is_import
from probe_env.variants import ENV_IDS, GENERIC

FORMAT = 5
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
    """A training run on disk: its task, its settings and the paths of its checkpoints."""

    def __init__(self, path: Path, task: Task, settings: Settings, run_id: str | None) -> None:
        self.path, self.task, self.settings = path, task, settings
        self.run_id = run_id  # it marks the run's checkpoints; runs up to format 4 have none
        self.best, self.latest = path / "best.safetensors", path / "latest.safetensors"
        self.route, self.holdout = ROUTES[settings.route], holdout_of(task)

    @property
    def training_task(self) -> Task:
        """The task to train on: with the route's env options, and without held-out occasions."""
        options = self.route.env_options(self.settings, self.task)
        if self.holdout is not None:
            options.pop("instances", None)
            options["instance"] = self.holdout.fitted.anchored()
        return Task(self.task.env_id, options)

    @classmethod
    def create(cls, path: Path | None, task: Task, settings: Settings) -> Self:
        options, digest = task.stored_options, task.code and task.digest
        if path is None:
            path = Path("runs") / f"{task.env_id}-{time.strftime('%Y%m%d-%H%M%S')}"
            path = next(one for one in _numbered(path) if not one.exists())
        claim(path, "pass --resume to continue it")
        record = {
            "format": FORMAT,
            "env": task.env_id,
            "options": options,
            "settings": settings.model_dump(),
            "route": ROUTES[settings.route].label(settings, settings.steps),
        }
        record |= {"digest": digest, "full_digest": task.full_digest} if digest else {}
        run_id = hashlib.sha256(to_json(record).encode()).hexdigest()[:12]
        versions = {"python": platform.python_version()} | {x: version_of(x) for x in LIBRARIES}
        record |= {"run_id": run_id, "versions": versions}
        write_atomically(path / "run.json", to_json(record).encode())
        return cls(path, task, settings, run_id)

    @classmethod
    def open(cls, path: Path, **code: Any) -> Self:
        """Open a stored run. If it trained on a user's code, `code` must supply that again."""
        record = read_record(path / "run.json", FORMAT, ("env", "options", "settings"))
        with _blaming(path / "run.json"):
            settings = validated(Settings, current_settings(record["settings"]), "settings")
            one_of("env", record["env"], [*ENV_IDS, f"{GENERIC}-v0"])
            options = dict(record["options"])
        named = {key: one for key, one in options.items() if is_import(one)}
        for key in named.keys() - code.keys():
            raise InstanceError(
                f"{path} was trained with your own {key}, {named[key]}. No code is imported from a "
                f"run folder, so name it again: {key}=… in Python, or "
                + ("--family" if key == "family" else "the problem")
                + " on the command line"
            )
        for key in code.keys() - named.keys():
            raise InstanceError(f"{path} was not trained with any {key} of your own")
        with _blaming(path / "run.json"):
            if "instance" in options.keys() - named.keys():
                options["instance"] = Instance.from_dict(options["instance"])
            if "instances" in options.keys() - named.keys():
                options["instances"] = [Instance.from_dict(one) for one in options["instances"]]
            run = cls(path, Task(record["env"], options | code), settings, record.get("run_id"))
            run.training_task.env()
        kind = "full_digest" if "full_digest" in record else "digest"  # older runs have only this
        if code and getattr(run.task, kind) != record.get(kind):
            names = ", ".join(named.values())
            raise InstanceError(f"{path} was trained on other instances than these, from {names}")
        return run


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    """Turn an error that a file's contents cause into one line that names the file."""
    try:
        yield
    except InstanceError as error:
        raise InstanceError(f"{file}: {error}") from None
    except (TypeError, ValueError, LookupError) as error:
        raise InstanceError(f"{file}: the file is damaged") from error


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_name(f"{path.name}-{number}") for number in itertools.count(2))
