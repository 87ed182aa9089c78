"""The instance file's layout, to and from an instance's parts."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError, whole_number
from probe_env.files.foreign import refuse_foreign_json
from probe_env.files.schema import Amount, Strict, assemble, plain, validated
from probe_env.parts import (
    MAX_ELEMENTS,
    MAX_SUPPORT,
    Element,
    Parts,
    fitted,
    make_element,
    require_room,
)

PLAIN_FORMAT, OCCASIONS_FORMAT = 1, 2
PROBABILITY_SLACK = 1e-6

Amounts = Annotated[list[Amount], Field(min_length=1, max_length=MAX_SUPPORT, fail_fast=True)]


class _Element(Strict):
    name: Annotated[str, Field(min_length=1)] | None = None
    cost: Amount = 1.0


class _ListedElement(_Element):
    values: Amounts
    probs: Amounts


class _File(Strict):
    format: float = PLAIN_FORMAT
    max_value: Amount | None = None
    objective: dict[str, Any]
    constraint: dict[str, Any]
    elements: Annotated[list[Any], Field(min_length=1, max_length=MAX_ELEMENTS)]


class _FileWithOccasions(_File):
    occasions: Annotated[list[Any], Field(min_length=1)]
    max_support: float | None = None


class _Occasion(Strict):
    values: Annotated[list[Amount | None], Field(fail_fast=True)]


def parse(data: object) -> Parts:
    data = plain(data)
    if _format(data) == PLAIN_FORMAT:
        file = validated(_File, data, "instance")
        elements = [_element(index, entry) for index, entry in enumerate(file.elements)]
        return assemble(elements, file.max_value, file.objective, file.constraint)
    file = validated(_FileWithOccasions, data, "instance")
    occasions = _occasions(file.occasions, len(file.elements))
    points = None
    if file.max_support is not None:
        points = whole_number("max_support", file.max_support, 2, MAX_SUPPORT)
    elements = [
        _element(index, entry, occasions[:, index], points)
        for index, entry in enumerate(file.elements)
    ]
    return assemble(elements, file.max_value, file.objective, file.constraint, occasions, points)


def _format(data: object) -> int:
    refuse_foreign_json(data)
    if not isinstance(data, dict):
        return PLAIN_FORMAT
    version = data.get("format", OCCASIONS_FORMAT if "occasions" in data else PLAIN_FORMAT)
    if version not in (PLAIN_FORMAT, OCCASIONS_FORMAT):
        is_newer = isinstance(version, int | float) and version > OCCASIONS_FORMAT
        raise InstanceError(
            f"format: {version!r} is not a format that this version reads (the number 1 or 2)"
            + "; the file is from a newer version, so upgrade probe-env" * is_newer
        )
    if version == PLAIN_FORMAT and "occasions" in data:
        raise InstanceError("format: occasions need format 2")
    if version == OCCASIONS_FORMAT and "occasions" not in data:
        raise InstanceError("format: 2 needs occasions; an instance without them has format 1")
    return int(version)


def _occasions(rows: list[Any], n: int) -> Floats:
    require_room(len(rows), n)
    for index, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != n:
            raise InstanceError(f"occasions[{index}]: must list {n} values, with null for a gap")
        gapped = [None if cell != cell else cell for cell in row]  # an array's gaps are NaN
        validated(_Occasion, {"values": gapped}, f"occasions[{index}]")
    return np.array(rows, np.float64)


def describe(instance: Parts) -> dict[str, Any]:
    objective: dict[str, Any] = {"type": instance.objective.type}
    if instance.objective.type == "min_k":
        objective["k"] = instance.objective.k
    if instance.objective.matroid is not None:
        objective["matroid"] = instance.objective.matroid.description.model_dump()
    if instance.objective.threshold is not None:
        objective["threshold"] = _tidy(instance.objective.threshold)
        objective["target"] = instance.objective.target
    constraint: dict[str, Any] = {"type": instance.constraint.type}
    if instance.constraint.matroid is None:
        constraint["budget"] = _tidy(instance.constraint.budget)
    else:
        constraint["matroid"] = instance.constraint.matroid.description.model_dump()
    data: dict[str, Any] = {
        "format": PLAIN_FORMAT if instance.occasions is None else OCCASIONS_FORMAT,
        "max_value": _tidy(instance.max_value),
        "objective": objective,
        "constraint": constraint,
        "elements": [
            {
                "name": element.name,
                "cost": _tidy(element.cost),
                "values": [_tidy(value) for value in element.values.tolist()],
                "probs": element.probs.tolist(),
            }
            for element in instance.elements
        ],
    }
    if instance.occasions is not None:
        if instance.max_support is not None:
            data["max_support"] = instance.max_support
        data["occasions"] = [
            [None if math.isnan(value) else _tidy(value) for value in row]
            for row in instance.occasions.tolist()
        ]
    return data


def _tidy(number: float) -> float:
    return int(number) if float(number).is_integer() and number < 2**53 else number


def _element(
    index: int, entry: object, shown: Floats | None = None, points: int | None = None
) -> Element:
    """An element that lists no distribution gets that of what it has `shown` on the occasions."""
    name = entry.get("name") if isinstance(entry, dict) else None
    where = f"element {index}" + (f" ({name!r})" if isinstance(name, str) else "")
    if shown is not None and isinstance(entry, dict) and not entry.keys() & {"values", "probs"}:
        bare = validated(_Element, entry, where)
        if np.isnan(shown).all():
            raise InstanceError(f"{where}: has no values, and only gaps in occasions")
        return fitted(
            bare.name or str(index), bare.cost, shown, np.ones(len(shown)), math.inf, points
        )
    given = validated(_ListedElement, entry, where)
    if len(given.probs) != len(given.values):
        raise InstanceError(
            f"{where}: probs has {len(given.probs)} entries, but values has {len(given.values)}"
        )
    total = sum(given.probs)
    if abs(total - 1) > PROBABILITY_SLACK:
        raise InstanceError(f"{where}: probs sum to {total:.9g}, not 1")
    return make_element(given.name or str(index), given.cost, given.values, given.probs)
