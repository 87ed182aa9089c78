"""Read the stored optima and bounds of the suite's instances, which ratios are taken to."""

import hashlib
import json
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.scoring.denominators import Denominators, Optimum
from agents.scoring.suite.tracks import Cell, cell_of
from probe_env import Instance, InstanceError
from probe_env.rules.general import game_of

PATH = Path(__file__).with_name("references.json")
PROVED = "optimal"
DECIMALS = 6  # of a digest's numbers, as their last bits may differ between platforms


class Reference(NamedTuple):
    digest: str
    bound: float  # at most the optimum, and proved
    best: float  # the best known value
    by: str  # the policy that reaches it, or PROVED


def digest(instance: Instance) -> str:
    rules = {key: value for key, value in instance.to_dict().items() if key != "elements"}
    numbers = np.column_stack([instance.costs, instance.support, instance.probs]).round(DECIMALS)
    text = json.dumps([rules, numbers.tolist()], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


@cache
def stored() -> dict[str, list[Reference]]:
    """Read the references of all instances, by the name of their cell."""
    cells = json.loads(PATH.read_bytes())
    return {name: [Reference(*row) for row in rows] for name, rows in cells.items()}


@cache
def unprobed(track: str, problem: str, size: int) -> list[float]:
    """Compute the objective without any probe, on a cell's first `size` instances."""
    instances = cell_of(track, problem)._replace(size=size).instances()
    return [game_of(one, 1, 0).history().objective for one in instances]


def checked(cell: Cell) -> tuple[list[Instance], Denominators]:
    """Make a cell's instances, check them against the stored digests, and add their optima."""
    instances, values = cell.instances(), []
    for index, instance in enumerate(instances):
        expected, bound, best, by = stored()[cell.name][index]
        if digest(instance) != expected:
            raise InstanceError(
                f"instance {index + 1} of {cell.name} is not the one that its reference was made "
                "for: the generator has changed, so no score would be valid"
            )
        values.append(Optimum(best if by == PROVED else math.nan, bound, best))
    return instances, Denominators(values, [])
