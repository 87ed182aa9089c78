"""The ways in which a threshold script can run, when only hit or miss matters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from policies.base import SKIPPED, Script, run
from probe_env.compiled.numeric import Floats


class Branch(NamedTuple):
    weight: float
    hit: dict[int, bool]  # for each probed element, in order


def every_branch(start: Callable[[], Script], misses: Floats, most: int) -> list[Branch] | None:
    """List the ways a script can run, with their chances. None if there are more than `most`."""
    branches: list[Branch] = []
    pending: list[dict[int, bool]] = [{}]
    possible = misses < 1
    while pending:
        if len(branches) + len(pending) > most:
            return None
        given, weight = pending.pop(), 1.0
        hit = _run(start(), given, possible)
        for position, (element, is_hit) in enumerate(hit.items()):
            weight *= 1 - misses[element] if is_hit else misses[element]
            if element not in given and is_hit and misses[element] > 0:
                pending.append({**dict(list(hit.items())[:position]), element: False})
        branches.append(Branch(weight, hit))
    return branches


def _run(script: Script, given: dict[int, bool], otherwise: np.ndarray) -> dict[int, bool]:
    hit: dict[int, bool] = {}

    def answer(element: int) -> float:
        hit[element] = given.get(element, bool(otherwise[element]))
        return 0.0 if hit[element] else SKIPPED

    run(script, answer)
    return hit
