"""The instance file's layout, to and from an instance's parts."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, GetPydanticSchema, WrapValidator

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError, amount, whole_number
from probe_env.files.foreign import refuse_foreign_json
from probe_env.files.schema import Amount, Strict, Value, assemble, plain, validated
from probe_env.functions import has_functions
from probe_env.parts import (
    MAX_ELEMENTS,
    MAX_SUPPORT,
    Element,
    Parts,
    fitted,
    make_element,
    require_room,
)
from probe_env.units import Units, row_weights

PLAIN_FORMAT, OCCASIONS_FORMAT, UNITS_FORMAT = 1, 2, 3
UNITS_KEYS = ("maximize", "origin", "relative")
PROBABILITY_SLACK = 1e-6

Listed = Field(min_length=1, max_length=MAX_SUPPORT, fail_fast=True)

Section = Annotated[  # the fields of a built-in objective or constraint, or a function
    dict[str, Any] | Callable[..., Any],
    GetPydanticSchema(lambda _, handler: handler(dict[str, Any])),
    WrapValidator(lambda given, check: given if callable(given) else check(given)),
]


class _Element(Strict):
    name: Annotated[str, Field(min_length=1)] | None = None
    cost: Amount = 1.0


class _ListedElement(_Element):
    values: Annotated[list[Value], Listed]
    probs: Annotated[list[Amount], Listed]


class _File(Strict):
    format: float = PLAIN_FORMAT
    maximize: bool = False
    origin: Value | None = None
    relative: bool = False
    max_value: Value | None = None
    objective: Section
    constraint: Section
    elements: Annotated[list[Any], Field(min_length=1, max_length=MAX_ELEMENTS)]
    occasions: Annotated[list[Any], Field(min_length=1)] | None = None
    max_support: float | None = None


class _Occasion(Strict):
    values: Annotated[list[Value | None], Field(fail_fast=True)]


class _Given(NamedTuple):
    """An element in the user's units. Without `probs`, `values` is its column of occasions."""

    name: str
    cost: float
    values: Floats
    probs: list[float] | None


def parse(data: object) -> Parts:
    data = plain(data)
    is_signed = _format(data) == UNITS_FORMAT
    file = validated(_File, data, "instance")
    occasions = None if file.occasions is None else _occasions(file.occasions, len(file.elements))
    if occasions is None and (file.relative or file.max_support is not None):
        raise InstanceError(f"{'relative' if file.relative else 'max_support'}: needs occasions")
    points = None
    if file.max_support is not None:
        points = whole_number("max_support", file.max_support, 2, MAX_SUPPORT)
    given = [
        _given(index, entry, None if occasions is None else occasions[:, index])
        for index, entry in enumerate(file.elements)
    ]
    if not is_signed:
        _refuse_negatives(file, given, occasions)
    units = _units(file, given, occasions)
    weights = np.zeros(0)
    if occasions is not None:
        weights = row_weights(occasions) if file.relative else np.ones(len(occasions))
        occasions = units.loss(occasions)
    elements = [_element(one, units, weights, points) for one in given]
    m = None if file.max_value is None else units.loss(file.max_value)
    goal, limit = file.objective, file.constraint
    return assemble(elements, m, goal, limit, occasions, points, units, file.relative)


def _format(data: object) -> int:
    refuse_foreign_json(data)
    if not isinstance(data, dict):
        return PLAIN_FORMAT
    newest = [key for key in UNITS_KEYS if key in data]
    needed = UNITS_FORMAT if newest else OCCASIONS_FORMAT if "occasions" in data else PLAIN_FORMAT
    version = data.get("format", needed)
    if version not in (PLAIN_FORMAT, OCCASIONS_FORMAT, UNITS_FORMAT):
        is_newer = isinstance(version, int | float) and version > UNITS_FORMAT
        raise InstanceError(
            f"format: {version!r} is not a format that this version reads (the number 1, 2 or 3)"
            + "; the file is from a newer version, so upgrade probe-env" * is_newer
        )
    if version < needed:
        lacking = f"{newest[0]} needs" if newest else "occasions need"
        raise InstanceError(f"format: {lacking} format {needed}")
    if version == OCCASIONS_FORMAT and data.get("occasions") is None:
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


def _refuse_negatives(file: _File, given: list[_Given], occasions: Floats | None) -> None:
    def check(where: str, values: Floats) -> None:
        for place in np.flatnonzero(values < 0)[:1]:
            raise InstanceError(
                f"{where}: values[{place}]: should be greater than or equal to 0 (got "
                f"{values[place]:g}); negative values need format 3"
            )

    for index, row in enumerate([] if occasions is None else occasions):
        check(f"occasions[{index}]", row)
    for index, one in enumerate(given):
        check(f"element {index} ({one.name!r})", one.values)
    if file.max_value is not None:
        amount("max_value", file.max_value)


def _units(file: _File, given: list[_Given], occasions: Floats | None) -> Units:
    """Choose a file's units. The origin is the best of its own, the values and the threshold."""
    values = [one.values for one in given] + ([] if occasions is None else [occasions.ravel()])
    stated = [] if file.origin is None else [file.origin]
    units = Units.for_values(np.concatenate([*values, stated]), file.maximize)
    threshold = None if callable(file.objective) else file.objective.get("threshold")
    if units.is_plain or not isinstance(threshold, int | float):
        return units
    return Units.for_values([units.origin, threshold], file.maximize)


def describe(instance: Parts) -> dict[str, Any]:
    """The file's fields, in the user's units and in the oldest format that holds them.

    An objective or a constraint that is a function stays one.
    """
    units = instance.units
    objective: dict[str, Any] = {"type": instance.objective.type}
    if instance.objective.type == "min_k":
        objective["k"] = instance.objective.k
    if instance.objective.matroid is not None:
        objective["matroid"] = instance.objective.matroid.description.model_dump()
    if instance.objective.threshold is not None:
        objective["threshold"] = _tidy(units.value(instance.objective.threshold))
        objective["target"] = instance.objective.target
    constraint: dict[str, Any] = {"type": instance.constraint.type}
    if instance.constraint.matroid is None:
        constraint["budget"] = _tidy(instance.constraint.budget)
    else:
        constraint["matroid"] = instance.constraint.matroid.description.model_dump()
    data: dict[str, Any] = {
        "format": PLAIN_FORMAT if instance.occasions is None else OCCASIONS_FORMAT
    }
    if instance.relative or not units.is_plain:
        data = {
            "format": UNITS_FORMAT,
            "maximize": units.maximize,
            "origin": _tidy(units.origin),
            "relative": instance.relative,
        }
    data |= {
        "max_value": _tidy(units.value(instance.max_value)),
        "objective": objective if (f := instance.objective.function) is None else f,
        "constraint": constraint if (fits := instance.constraint.function) is None else fits,
        "elements": [
            {
                "name": element.name,
                "cost": _tidy(element.cost),
                "values": [_tidy(value) for value in units.value(element.values).tolist()],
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
            for row in units.value(instance.occasions).tolist()
        ]
    return data


def as_json(instance: Parts) -> dict[str, Any]:
    if has_functions(instance):
        raise InstanceError(
            "an instance with a function cannot be saved as JSON, which holds no code; keep it in "
            "a Python module, and name it as module:name"
        )
    return describe(instance)


def _tidy(number: float) -> float:
    return int(number) if float(number).is_integer() and abs(number) < 2**53 else number


def _given(index: int, entry: object, shown: Floats | None) -> _Given:
    """Check an element's fields. If it lists no distribution, it gets the values it has `shown`."""
    name = entry.get("name") if isinstance(entry, dict) else None
    where = f"element {index}" + (f" ({name!r})" if isinstance(name, str) else "")
    if shown is not None and isinstance(entry, dict) and not entry.keys() & {"values", "probs"}:
        bare = validated(_Element, entry, where)
        if np.isnan(shown).all():
            raise InstanceError(f"{where}: has no values, and only gaps in occasions")
        return _Given(bare.name or str(index), bare.cost, shown, None)
    given = validated(_ListedElement, entry, where)
    if len(given.probs) != len(given.values):
        raise InstanceError(
            f"{where}: probs has {len(given.probs)} entries, but values has {len(given.values)}"
        )
    total = sum(given.probs)
    if abs(total - 1) > PROBABILITY_SLACK:
        raise InstanceError(f"{where}: probs sum to {total:.9g}, not 1")
    return _Given(given.name or str(index), given.cost, np.array(given.values), given.probs)


def _element(given: _Given, units: Units, weights: Floats, points: int | None) -> Element:
    losses = units.loss(given.values)
    if given.probs is None:
        return fitted(given.name, given.cost, losses, weights, math.inf, points)
    return make_element(given.name, given.cost, losses, given.probs)
