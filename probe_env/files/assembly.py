"""From named distributions and a few options to an instance."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError, amount, unknown, whole_number
from probe_env.files.schema import assemble, plain
from probe_env.parts import MAX_ELEMENTS, MAX_SUPPORT, Element, Parts, make_element, reduced

OPTIONS = (
    *("objective", "constraint", "budget", "k", "max_value"),
    *("threshold", "target", "capacity", "max_support"),
)
READING_OPTIONS = ("columns", "decimal", "delimiter", "encoding", "sheet", "costs", "groups")


class Entry(NamedTuple):
    """An element as a user gave it."""

    name: str
    values: Floats
    weights: Floats
    cost: float | None = None
    group: str | None = None
    edge: tuple[str, str] | None = None


def build(
    entries: list[Entry], options: Mapping[str, Any], occasions: Floats | None = None
) -> Parts:
    for option in options:
        if option in (*READING_OPTIONS, "n", "family", "matroid"):
            raise InstanceError(f"the option {option!r} does not apply to this kind of input")
        if option not in OPTIONS:
            raise unknown("option", option, OPTIONS + READING_OPTIONS[:-2])
    if not 0 < len(entries) <= MAX_ELEMENTS:
        raise InstanceError(
            f"there are {len(entries):,} elements with values; 1 to {MAX_ELEMENTS:,} are allowed"
        )
    largest = max(float(entry.values.max()) for entry in entries)
    m = amount("max_value", options.get("max_value", largest))
    if largest > m:
        above = sum(int((entry.values > m).sum()) for entry in entries)
        warnings.warn(f"{above} values above max_value count as {m:g}", stacklevel=2)
    points = options.get("max_support")
    points = None if points is None else whole_number("max_support", points, 2, MAX_SUPPORT)
    elements = [_element(entry, m, points) for entry in entries]
    objective, constraint = plain(_goal(entries, options))
    if occasions is None:
        return assemble(elements, m, objective, constraint)
    return assemble(elements, m, objective, constraint, np.minimum(occasions, m), points)


def _element(entry: Entry, m: float, points: int | None) -> Element:
    cost = 1.0 if entry.cost is None else entry.cost
    element = make_element(entry.name, cost, np.minimum(entry.values, m), entry.weights)
    element = reduced(element, points)
    if len(element.values) > MAX_SUPPORT:
        raise InstanceError(
            f"{entry.name!r} has {len(element.values):,} distinct values, over the limit of "
            f"{MAX_SUPPORT:,}; reduce them with max_support"
        )
    return element


def _goal(entries: list[Entry], options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The objective and the constraint. A matroid is the objective's if it needs one."""
    matroids = _matroids(entries, options.get("capacity"))
    objective = {key: options[key] for key in ("k", "threshold", "target") if key in options}
    objective["type"] = options.get("objective", "min_k" if "k" in options else "min_element")
    if objective["type"] == "min_basis":
        if not matroids:
            raise InstanceError("min_basis needs a matroid: groups, or edges (source and target)")
        objective["matroid"] = matroids.pop(0)
    kind = options.get("constraint")
    if kind is None and matroids and "budget" in options:
        raise InstanceError(
            f"the {matroids[0]['type']} matroid is the constraint, so budget does not apply; "
            "leave it out, or set objective to min_basis, or constraint to knapsack"
        )
    if kind == "matroid" or (kind is None and matroids):
        if len(matroids) != 1:
            raise InstanceError("a matroid constraint needs either groups or edges, and not both")
        extra = {"budget": options["budget"]} if "budget" in options else {}
        return [objective, {"type": "matroid", "matroid": matroids[0], **extra}]
    if "capacity" in options and matroids and matroids[-1]["type"] == "partition":
        raise InstanceError(f"capacity does not apply: under a {kind}, the groups are not used")
    if "budget" not in options:
        raise InstanceError("a budget is needed, such as budget=3 (--budget 3)")
    if kind is None:  # the paper's solver for a basis wants a count, which unit costs amount to
        counts = "matroid" in objective and all(entry.cost is None for entry in entries)
        kind = (
            "cardinality" if counts and amount("budget", options["budget"]) % 1 == 0 else "knapsack"
        )
    return [objective, {"type": kind, "budget": options["budget"]}]


def _matroids(entries: list[Entry], capacity: Any) -> list[dict[str, Any]]:
    matroids: list[dict[str, Any]] = []
    if entries[0].edge is not None:
        matroids.append({"type": "graphic", "edges": [entry.edge for entry in entries]})
    if entries[0].group is None:
        if capacity is not None:
            raise InstanceError("capacity applies to groups, and there are none")
        return matroids
    numbers = {
        group: index for index, group in enumerate(dict.fromkeys(str(e.group) for e in entries))
    }
    if not isinstance(capacity, Mapping):
        capacity = dict.fromkeys(numbers, 1 if capacity is None else capacity)
    capacity = {str(group): room for group, room in capacity.items()}
    for group in capacity.keys() - numbers.keys():
        raise unknown("group", group, numbers)
    capacities = [whole_number("capacity", capacity.get(group, 1), 0) for group in numbers]
    groups = [numbers[str(entry.group)] for entry in entries]
    return [*matroids, {"type": "partition", "groups": groups, "capacities": capacities}]
