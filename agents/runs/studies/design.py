"""The study file, and the cells that it stands for."""

import hashlib
import itertools
import json
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

import policies
from agents.entries import line_up, split_augmentation
from agents.learning.settings import default_inputs
from agents.play.shipped import SHIPPED, without_search
from agents.runs.studies.cell import StudyCell, StudyPolicy
from agents.support.folders import read_toml
from agents.support.seeds import LARGEST_SEED
from agents.support.tables import jsonable
from agents.task import Task
from policies.registry import LEARNED
from probe_env import InstanceError
from probe_env.envs.options import ENV_OPTIONS
from probe_env.errors import unknown, whole_number
from probe_env.files.schema import Strict, validated
from probe_env.imports import imported, is_import

Count = Annotated[int, Field(ge=1)]
NOT_EMPTY = Field(min_length=1)


class Study(Strict):
    format: Literal[1] = 1
    envs: Annotated[list[str], NOT_EMPTY]
    policies: Annotated[list[str], NOT_EMPTY]
    seeds: Annotated[list[Annotated[int, Field(ge=0, le=LARGEST_SEED)]], NOT_EMPTY]
    episodes: Count
    instances: Count | None = None
    sizes: Annotated[list[Count], NOT_EMPTY] | None = None
    augmentations: Annotated[list[float], NOT_EMPTY] = [1.0]
    options: dict[str, Any] = {}
    train: dict[str, dict[str, Any]] = {}


def read_cells(path: Path, inputs: str = "ladder") -> list[StudyCell]:
    """Read a study file, and return its cells, checked as far as they can be without running.

    `inputs` are those that an agent is trained on where its settings leave the choice open.
    """
    study = validated(Study, read_toml(path), str(path))
    try:
        _check_lists(study, path.parent)
        sizes: list[int | None] = [*study.sizes] if study.sizes else [None]
        grid = itertools.product(study.envs, sizes, study.augmentations)
        return [cell for point in grid for cell in _cells(study, path.parent, inputs, *point)]
    except InstanceError as error:
        raise InstanceError(f"{path}: {error}") from None


def _check_lists(study: Study, folder: Path) -> None:
    for key in "envs", "policies", "seeds", "sizes", "augmentations":
        for entry, times in Counter(getattr(study, key) or []).most_common(1):
            if times > 1:
                raise InstanceError(f"{key}: {entry!r} is listed twice")
    if study.options.get("fee") and "price" in study.options:
        raise InstanceError("options: fee and price cannot be used together")
    for option in study.options.keys() & {*ENV_OPTIONS, "instance", "instances"} - {"fee"}:
        raise InstanceError(f"options: {option!r} does not belong here")
    if study.sizes and "n" in study.options:
        raise InstanceError("options: n is already set by sizes")
    listed = {_split(entry, folder)[0] for entry in study.policies}
    for name, settings in study.train.items():
        if name not in listed or name in (*policies.names(), *SHIPPED):
            raise InstanceError(f"train.{name}: needs a new name that is listed under policies")
        if not name.replace("-", "_").isidentifier():
            raise InstanceError(f"train.{name}: a name holds letters, digits, - and _")
        for key in settings.keys() & {"seed", "augmentation", "fee", "test_instances"}:
            raise InstanceError(f"train.{name}: the study itself sets {key}")


def _cells(
    study: Study, folder: Path, inputs: str, env: str, n: int | None, augmentation: float
) -> list[StudyCell]:
    problem = folder / env if (folder / env).exists() else env
    family = _imported_if_named(study.options.get("family"), folder)
    options = {"n": n, **study.options, "family": family}
    task = Task.of(_imported_if_named(problem, folder), **options)
    setup, given = task.env(augmentation=augmentation).setup, task.given
    if study.instances is not None and given is not None:
        whole_number(f"instances (of {env})", study.instances, 1, len(given))
    listed = [
        _study_policy(study, folder, inputs, task, entry, augmentation) for entry in study.policies
    ]
    listed = list({policy[:2]: policy for policy in listed}.values())
    described = {
        "env": [env, task.stored_options, *([task.digest] if task.code else [])],
        "entrants": [(*policy[:3], _fingerprint(policy, folder)) for policy in listed],
        "amounts": [study.episodes, study.instances],
    }
    cells = []
    for seed in study.seeds:
        text = json.dumps(jsonable({**described, "seed": seed}), sort_keys=True)
        key = hashlib.sha256(text.encode()).hexdigest()[:16]
        cells.append(
            StudyCell(key, env, setup.shape.n, task, listed, seed, study.episodes, study.instances)
        )
    return cells


def _imported_if_named(name: Any, folder: Path) -> Any:
    """Import a `module:name`, so that it can travel to workers. Return anything else as it is."""
    return imported(name, folder) if is_import(name) else name


def _split(entry: str, folder: Path) -> tuple[str, float | None]:
    """Split "name@2" into name and augmentation, unless a file in the folder has that name."""
    return (entry, None) if (folder / entry).exists() else split_augmentation(entry)


def _study_policy(
    study: Study, folder: Path, inputs: str, task: Task, entry: str, augmentation: float
) -> StudyPolicy:
    name, own = _split(entry, folder)
    limit = augmentation if own is None else own
    if name in study.train or name == LEARNED:
        from agents.runs.api import checked

        settings = {**study.train.get(name, {}), "augmentation": limit, "test_instances": 0}
        trained, tuned = checked(task.env_id, {**task.options, **settings})
        usual = default_inputs(trained.setup.options, settings, inputs)
        inputs = settings.get("inputs", "dict" if trained.setup.has_functions else usual)
        inputs = tuned.inputs if "route" in settings else inputs
        return StudyPolicy(name, limit, settings, None, inputs)
    base = without_search(name, folder)
    setup, is_named = task.setup, base in (*policies.names(), *SHIPPED)
    if not (is_named or is_import(base) or (folder / base).exists()):
        raise unknown("policy or run folder", base, [*policies.names(), *SHIPPED, *study.train])
    found = _imported_if_named(base, folder) if is_named or is_import(base) else folder / base
    if base != name:
        from agents.learning.loading import searching  # imports torch

        found = searching(found)
    (contender,) = line_up({name: found}, limit, setup.constraint_type, setup.shape)
    if not contender.traits.takes_effort:  # an unfit pair of objective and constraint shows now
        contender.policy(next(task.instances(1, 0)), task.options.get("fee", 0))
    return StudyPolicy(name, limit, None, contender)


def _fingerprint(policy: StudyPolicy, folder: Path) -> str | None:
    """Hash a policy's checkpoint or module, so that a changed one gets new cells."""
    path = folder / (name := without_search(policy.name, folder))
    if policy.contender is not None and is_import(name):
        source = getattr(sys.modules[name.partition(":")[0]], "__file__", None)
        text = Path(source).read_bytes() if source else b""
        return f"{policy.contender.digest} {hashlib.sha256(text).hexdigest()}"
    if policy.contender is None or policy.contender.route is None or name in SHIPPED:
        return None
    return hashlib.sha256(
        (path / "best.safetensors" if path.is_dir() else path).read_bytes()
    ).hexdigest()
