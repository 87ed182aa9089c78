"""The instance file's layout, to and from an instance's parts."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError, unknown, whole_number
from probe_env.matroids.matroid import Matroid
from probe_env.matroids.registry import TYPES
from probe_env.parts import (
    MAX_ELEMENTS,
    MAX_SUPPORT,
    Constraint,
    ConstraintType,
    Element,
    Objective,
    ObjectiveType,
    Parts,
    fitted,
    make_element,
    read_only,
    require_room,
)

PLAIN_FORMAT, OCCASIONS_FORMAT = 1, 2
MAX_DEPTH = 16
PROBABILITY_SLACK = 1e-6

Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Amounts = Annotated[list[Amount], Field(min_length=1, max_length=MAX_SUPPORT, fail_fast=True)]
Model = TypeVar("Model", bound=BaseModel)


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Element(_Strict):
    name: Annotated[str, Field(min_length=1)] | None = None
    cost: Amount = 1.0


class _ListedElement(_Element):
    values: Amounts
    probs: Amounts


class _Objective(_Strict):
    type: ObjectiveType
    k: float | None = None
    matroid: dict[str, Any] | None = None
    threshold: Amount | None = None
    target: float | None = None


class _Constraint(_Strict):
    type: ConstraintType
    budget: Amount | None = None
    matroid: dict[str, Any] | None = None


class _File(_Strict):
    format: float = PLAIN_FORMAT
    max_value: Amount | None = None
    objective: dict[str, Any]
    constraint: dict[str, Any]
    elements: Annotated[list[Any], Field(min_length=1, max_length=MAX_ELEMENTS)]


class _FileWithOccasions(_File):
    occasions: Annotated[list[Any], Field(min_length=1)]
    max_support: float | None = None


class _Occasion(_Strict):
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
    if not isinstance(data, dict):
        return PLAIN_FORMAT
    if "nodes" in data and ("links" in data or "edges" in data):
        raise InstanceError(
            "this is a graph in node-link form, not an instance; pass networkx.node_link_graph of "
            "it to Instance.from_samples, or save a table with the columns source, target and value"
        )
    version = data.get("format", OCCASIONS_FORMAT if "occasions" in data else PLAIN_FORMAT)
    if version not in (PLAIN_FORMAT, OCCASIONS_FORMAT):
        is_newer = isinstance(version, int | float) and version > OCCASIONS_FORMAT
        raise InstanceError(
            f"format: {version!r} is not a format that this version reads (1 or 2)"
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


def assemble(
    elements: list[Element],
    max_value: float | None,
    objective: object,
    constraint: object,
    occasions: Floats | None = None,
    max_support: int | None = None,
) -> Parts:
    """An instance from sound elements and the file's descriptions of the rest."""
    name, uses = Counter(element.name for element in elements).most_common(1)[0]
    if uses > 1:
        raise InstanceError(f"element {name!r}: name: used by {uses} elements")
    highest = np.array([element.values[-1] for element in elements])
    if occasions is not None:
        occasions = read_only(np.ascontiguousarray(occasions + 0.0))
        highest = np.fmax(highest, np.fmax.reduce(occasions))
    if max_value is None:
        max_value = float(highest.max())
    elif highest.max() > max_value:
        raise InstanceError(
            f"element {elements[highest.argmax()].name!r}: values: {highest.max():g} exceeds "
            f"max_value {max_value:g}"
        )
    goal, limit = _objective(objective, len(elements)), _constraint(constraint, len(elements))
    if math.isinf(max_value * goal.k):
        raise InstanceError(f"max_value: k × {max_value:g} overflows; use a larger unit")
    return Parts(tuple(elements), max_value, goal, limit, occasions, max_support)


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


def validated(model: type[Model], data: object, where: str) -> Model:
    """`data` as a `model`, or an `InstanceError` that names the first bad field."""
    if not isinstance(data, dict):
        raise InstanceError(f"{where}: must be an object with keys, not {type(data).__name__}")
    for key in data:
        if key not in model.model_fields:
            raise InstanceError(f"{where}: {unknown('key', key, model.model_fields)}")
    try:
        return model.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
    field, *inside = fault["loc"] or ("",)
    path = f"{field}" + "".join(f"[{part}]" for part in inside if isinstance(part, int))
    if fault["type"] == "missing":
        raise InstanceError(f"{where}: {path} is missing")
    shown = "" if isinstance(fault["input"], list | dict) else f" (got {fault['input']!r:.60})"
    raise InstanceError(f"{where}: {path}: {fault['msg'].removeprefix('Value error, ')}{shown}")


def plain(data: object, depth: int = 0) -> Any:
    """`data` with NumPy values, tuples and mappings turned into what JSON would give."""
    if depth > MAX_DEPTH:
        raise InstanceError(f"the instance is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(data, np.ndarray | np.generic):
        return data.tolist()
    if isinstance(data, Mapping):
        return {key: plain(value, depth + 1) for key, value in data.items()}
    if isinstance(data, list | tuple | range):
        return [item if type(item) in (int, float) else plain(item, depth + 1) for item in data]
    return data


def _tidy(number: float) -> float:
    return int(number) if float(number).is_integer() and number < 2**53 else number


def _whole(data: Any) -> Any:
    """Some programs write 2 as 2.0."""
    if isinstance(data, dict):
        return {key: _whole(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_whole(item) for item in data]
    return (
        int(data) if isinstance(data, float) and data.is_integer() and abs(data) < 2**53 else data
    )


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
        return fitted(bare.name or str(index), bare.cost, shown, math.inf, points)
    given = validated(_ListedElement, entry, where)
    if len(given.probs) != len(given.values):
        raise InstanceError(
            f"{where}: probs has {len(given.probs)} entries, but values has {len(given.values)}"
        )
    total = sum(given.probs)
    if abs(total - 1) > PROBABILITY_SLACK:
        raise InstanceError(f"{where}: probs sum to {total:.9g}, not 1")
    return make_element(given.name or str(index), given.cost, given.values, given.probs)


def _require_fields(where: str, given: _Objective | _Constraint, **wanted: bool) -> None:
    for field, is_wanted in wanted.items():
        if is_wanted and getattr(given, field) is None:
            raise InstanceError(f"{where}: {given.type} needs {field}")
        if not is_wanted and getattr(given, field) is not None:
            raise InstanceError(f"{where}: {field} does not apply to {given.type}")


def _matroid(where: str, data: dict[str, Any] | None, n: int) -> Matroid | None:
    if data is None:
        return None
    where = f"{where}: matroid"
    if not isinstance(data.get("type"), str) or data["type"] not in TYPES:
        raise InstanceError(f"{where}: {unknown('type', data.get('type'), TYPES)}")
    description = validated(TYPES[data["type"]], _whole(data), where)
    try:
        return Matroid(description, n)
    except InstanceError as error:
        raise InstanceError(f"{where}: {error}") from None


def _objective(data: object, n: int) -> Objective:
    given = validated(_Objective, data, "objective")
    _require_fields("objective", given, k=given.type == "min_k", matroid=given.type == "min_basis")
    matroid = _matroid("objective", given.matroid, n)
    k = 1 if matroid is None else matroid.rank
    if given.k is not None:
        k = whole_number("objective: k", given.k, 1, MAX_ELEMENTS)
    if given.threshold is None:
        if given.target is not None:
            raise InstanceError("objective: target needs a threshold")
        return Objective(given.type, k, matroid)
    if k == 0:
        raise InstanceError("objective: a matroid of rank 0 has no slot for a threshold")
    target = whole_number("objective: target", k if given.target is None else given.target, 1, k)
    return Objective(given.type, k, matroid, given.threshold, target)


def _constraint(data: object, n: int) -> Constraint:
    given = validated(_Constraint, data, "constraint")
    by_matroid = given.type == "matroid"
    _require_fields("constraint", given, budget=not by_matroid, matroid=by_matroid)
    matroid = _matroid("constraint", given.matroid, n)
    if matroid is not None:
        return Constraint(given.type, float(matroid.rank), matroid)
    if given.type == "cardinality":
        whole_number("constraint: budget", given.budget, 0)
    return Constraint(given.type, given.budget or 0.0)
