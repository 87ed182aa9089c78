"""The further problems that a run's settings name, for the teacher and for RL."""

import math
import warnings
from typing import Any, NamedTuple

from agents.learning.routes import ROUTES
from agents.learning.settings import Settings
from agents.task import Task
from probe_env.envs.sources import SIZE_OPTIONS
from probe_env.envs.vector import ProbingVectorEnv
from probe_env.errors import InstanceError, unknown, whole_number
from probe_env.variants import ENV_IDS

UNUSED = {  # env options that make no difference there
    "also_teach": ("observation", "preset", "reward", "draws", "on_invalid", "price"),
    "practice": ("observation", "preset"),
}


class Course(NamedTuple):
    task: Task
    instances: int
    walks: int | None = None  # episodes on each instance; None leaves it to the teacher


def courses(task: Task, settings: Settings) -> list[Course]:
    """List what the teacher gives lessons on: the run's own task, and those of `also_teach`."""
    listed = [Course(task, settings.lessons)]
    for table in map(dict, settings.also_teach):
        count = whole_number("also_teach: lessons", table.pop("lessons", None), 1)
        if (walks := table.pop("walks", None)) is not None:
            walks = whole_number("also_teach: walks", walks, 1)
        listed.append(Course(_varied(task, table, "also_teach"), count, walks))
    return listed


def practice_envs(task: Task, settings: Settings) -> list[ProbingVectorEnv]:
    """Make the envs that RL plays in place of the run's own, each with its share of the lanes."""
    envs, tables, route = [], list(map(dict, settings.practice)), ROUTES[settings.route]
    if tables and task.setup.options.replay:
        raise InstanceError("practice would replay the held-out occasions too; pass --no-replay")
    shares = [whole_number("practice: share", table.pop("share", 1), 1) for table in tables]
    for table, lanes in zip(tables, _divided(settings.lanes, shares), strict=True):
        varied = _varied(task, table, "practice")
        envs.append(Task(varied.env_id, route.env_options(settings, varied)).vector_env(lanes))
    if route.is_model_based:  # it keeps each env's steps in batches of their own
        return envs
    if len(sizes := {env.setup.shape.n for env in envs}) > 1:
        raise InstanceError(f"practice: the problems need the same n, not {sorted(sizes)}")
    if settings.inputs == "dict" and any(
        env.single_observation_space != envs[0].single_observation_space for env in envs
    ):
        raise InstanceError("practice: on the plain state, the problems need the same keys and k")
    return envs


def _divided(lanes: int, shares: list[int]) -> list[int]:
    """Divide the lanes in proportion to the shares. The last ones get what rounding leaves."""
    counts = [lanes * share // sum(shares) for share in shares]
    if 0 in counts:
        least = math.ceil(sum(shares) / min(shares))
        raise InstanceError(f"practice: these problems need at least {least} lanes, not {lanes}")
    first_with_more = len(counts) - (lanes - sum(counts))
    return [count + (place >= first_with_more) for place, count in enumerate(counts)]


def _varied(task: Task, table: dict[str, Any], setting: str) -> Task:
    """Return the run's task, with a table's `problem` and env options in place of its own."""
    if table.get("problem", ENV_IDS[0]) not in ENV_IDS:
        raise unknown(f"{setting}: problem", table["problem"], ENV_IDS)
    for option in Task("", table).code:  # a run folder stores the table, and must name no code
        raise InstanceError(f"{setting}: only the run itself can have your own {option}")
    if unused := [name for name in UNUSED[setting] if name in table]:
        warnings.warn(f"settings: {setting} has no use for {', '.join(unused)}", stacklevel=2)
    replaced = ("family", "matroid", *SIZE_OPTIONS) if "track" in table else ()
    options = {key: one for key, one in task.options.items() if key not in replaced} | table
    return Task(options.pop("problem", task.env_id), options)
