"""Checked descriptions of objectives and constraints, and an instance made with them."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError, unknown, whole_number
from probe_env.files.text import in_digits
from probe_env.functions import checked_answers, has_functions
from probe_env.matroids.matroid import Matroid
from probe_env.matroids.registry import TYPES
from probe_env.parts import (
    MAX_ELEMENTS,
    Constraint,
    ConstraintType,
    Element,
    Objective,
    ObjectiveType,
    Parts,
    read_only,
)
from probe_env.units import PLAIN, Units

MAX_DEPTH = 16

Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Value = Annotated[float, Field(allow_inf_nan=False)]
Model = TypeVar("Model", bound=BaseModel)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Objective(Strict):
    type: ObjectiveType
    k: float | None = None
    matroid: dict[str, Any] | None = None
    threshold: Value | None = None
    target: float | None = None


class _Constraint(Strict):
    type: ConstraintType
    budget: Amount | None = None
    matroid: dict[str, Any] | None = None


def assemble(
    elements: list[Element],
    max_value: float | None,
    objective: object,
    constraint: object,
    occasions: Floats | None = None,
    max_support: int | None = None,
    units: Units = PLAIN,
    relative: bool = False,
) -> Parts:
    """An instance from losses in `units`, and the file's descriptions of objective and limit."""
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
            f"element {elements[highest.argmax()].name!r}: values: "
            f"{in_digits(units.value(highest.max()))} "
            f"{'lies below' if units.maximize else 'exceeds'} "
            f"max_value {in_digits(units.value(max_value))}"
        )
    goal = _objective(objective, len(elements), units)
    limit = _constraint(constraint, len(elements))
    if math.isinf((max_value + abs(units.origin)) * goal.k):
        raise InstanceError(f"max_value: k × {max_value:g} overflows; use a larger unit")
    parts = Parts(tuple(elements), max_value, goal, limit, occasions, max_support, units, relative)
    if has_functions(parts):
        checked_answers(parts)
    return parts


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
        is_short = data.dtype in (np.float32, np.float16)  # whose 0.1 is meant as 0.1
        return (data.astype(str).astype(np.float64) if is_short else data).tolist()
    if isinstance(data, Mapping):
        return {key: plain(value, depth + 1) for key, value in data.items()}
    if isinstance(data, list | tuple | range):
        return [item if type(item) in (int, float) else plain(item, depth + 1) for item in data]
    return data


def _whole(data: Any) -> Any:
    """Turn each whole float in nested data into an int, since some programs write 2 as 2.0."""
    if isinstance(data, dict):
        return {key: _whole(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_whole(item) for item in data]
    return (
        int(data) if isinstance(data, float) and data.is_integer() and abs(data) < 2**53 else data
    )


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


def _objective(data: object, n: int, units: Units) -> Objective:
    if callable(data):
        if not units.is_plain:
            raise InstanceError(
                "objective: a function takes values of at least 0 and is minimised, so maximize "
                "and negative values do not apply; shift the values, and convert them inside it"
            )
        return Objective("function", 1, function=data)
    if isinstance(data, dict) and str(data.get("type")).casefold().startswith("max"):
        raise InstanceError(
            f"objective: type: {data['type']!r} does not exist, so keep min_element, min_k or "
            "min_basis; if higher values are better, set maximize (--maximize)"
        )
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
    if (threshold := units.loss(given.threshold)) < 0:
        raise InstanceError(
            f"objective: threshold: should be greater than or equal to 0 (got {given.threshold!r})"
        )
    return Objective(given.type, k, matroid, threshold, target)


def _constraint(data: object, n: int) -> Constraint:
    if callable(data):
        return Constraint("function", 1.0, function=data)
    given = validated(_Constraint, data, "constraint")
    by_matroid = given.type == "matroid"
    _require_fields("constraint", given, budget=not by_matroid, matroid=by_matroid)
    matroid = _matroid("constraint", given.matroid, n)
    if matroid is not None:
        return Constraint(given.type, float(matroid.rank), matroid)
    if given.type == "cardinality":
        whole_number("constraint: budget", given.budget, 0)
    return Constraint(given.type, given.budget or 0.0)
