"""The occasions of a run on a table: some to train on, some to validate, and some to test."""

from typing import NamedTuple

import numpy as np

from agents.task import Task
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Floats

CYCLE = 10
VALIDATION, TEST = (2,), (4, 9)  # row numbers, modulo the cycle


class Holdout(NamedTuple):
    fitted: Instance  # it knows the training occasions, and no others
    validation: Floats
    test: Floats


def holdout_of(task: Task) -> Holdout | None:
    """None unless the task replays occasions."""
    if not task.setup.rules.replay:
        return None
    instance, *others = task.setup.listed or ()
    if others or instance.occasions is None:
        raise InstanceError("a run replays the occasions of one table; for more, pass --no-replay")
    rows = instance.occasions
    if len(rows) < CYCLE:
        raise InstanceError(
            f"{len(rows)} occasions are too few to hold some out ({CYCLE} are needed); to train on "
            "independent draws, pass --no-replay"
        )
    places = np.arange(len(rows)) % CYCLE
    validating, testing = np.isin(places, VALIDATION), np.isin(places, TEST)
    return Holdout(
        instance.fitted_to(rows[~validating & ~testing]), rows[validating], rows[testing]
    )
