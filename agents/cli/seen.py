"""Read the values that `--seen` gives, in the notation of their table."""

import math
import statistics
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from agents.cli import options
from agents.task import announce_reading
from probe_env import Instance, InstanceError
from probe_env.errors import unknown
from probe_env.files.tables.cells import bare, folded
from probe_env.files.tables.notation import Notation, checked_decimal
from probe_env.files.tables.typed import read_value, write_value
from probe_env.files.text import tidy
from probe_env.loading import load_with_notation
from probe_env.matroids.graphic import Graphic


class Situation(NamedTuple):
    instance: Instance
    seen: dict[str, float]  # by the instance's own names, in order
    written: Callable[[float], str]  # formats a value as the table does


def situation(arguments: Namespace) -> Situation:
    """Load the problem that the flags name, and read the values of `--seen`."""
    if Path(arguments.problem).is_file():
        problem = options.problem_options(arguments)
        instance, notation = load_with_notation(arguments.problem, **problem)
        announce_reading(arguments.problem, [instance])
    else:
        instance, notation = options.one_instance(arguments), Notation()
    units, worst = instance.units, instance.units.value(instance.max_value)
    sizes = (abs(units.value(statistics.median(one.values))) for one in instance.elements)
    typical = None if checked_decimal(arguments.decimal) else statistics.median(sizes)
    seen: dict[str, float] = {}
    for pair in arguments.seen:
        name, text = options.split_pair("--seen", pair.replace("=>=", "=≥"))  # as in A=>=60
        name = _own_name(instance, name)
        if name in seen:
            raise InstanceError(f"--seen gives {name!r} twice")
        value = read_value(text, f"--seen {name}", notation, typical, units.sign)
        if math.isnan(value) and arguments.missing != "max":
            raise InstanceError(
                f"--seen {name}: {text!r} is not a number; for a failed probe, write 'failed'"
            )
        if not math.isfinite(value) and arguments.max_value is None:
            message = f"--seen {name}: a failure counts as {write_value(worst, notation)}"
            warnings.warn(f"{message}; say what it costs with --max-value", stacklevel=2)
        seen[name] = value if math.isfinite(value) else worst
    return Situation(instance, seen, partial(write_value, notation=notation))


def _own_name(instance: Instance, name: str) -> str:
    """Find the element that a name means: in any case, without its unit, or as an edge's ends."""
    if name in instance.names:
        return name
    for spelled in tidy, folded, bare:
        found = [own for own in instance.names if spelled(own) == spelled(name)]
        if len(found) == 1 and (spelled is not bare or bare(name) == folded(name)):
            return found[0]
    edges = [
        own
        for own, (one, other) in _ends(instance).items()
        if tidy(name).replace("–", "-") in (f"{one}-{other}", f"{other}-{one}")
    ]
    if len(edges) > 1:
        raise InstanceError(f"--seen {name}: that could be any of the edges {edges}")
    if not edges:
        raise unknown("name", name, instance.names)
    return edges[0]


def _ends(instance: Instance) -> dict[str, list[int | str]]:
    """Map each element's name to the ends of its edge, if the instance has a graph."""
    for matroid in instance.objective.matroid, instance.constraint.matroid:
        if matroid is not None and isinstance(matroid.description, Graphic):
            return dict(zip(instance.names, matroid.description.edges, strict=True))
    return {}
