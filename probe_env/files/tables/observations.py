"""From one row per observation to one distribution per name."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError
from probe_env.files.assembly import Entry, build
from probe_env.files.tables.notation import NumberColumn, checked_decimal
from probe_env.files.tables.sheet import Sheet, tidy
from probe_env.parts import MAX_ELEMENTS, Parts

NUMERIC = ("value", "cost", "probability", "count")
ROUNDING = 0.0101  # 33% three times is close enough
SUMMARIES = {"total", "sum", "subtotal", "grand total", "average", "mean"}


def from_sheet(sheet: Sheet, options: dict[str, Any]) -> Parts:
    if len(sheet.rows) == 0:
        raise InstanceError("the table has a header but no rows")
    if ("source" in sheet.columns) != ("target" in sheet.columns):
        half = "source" if "source" in sheet.columns else "target"
        warnings.warn(f"the column {half!r} is ignored: edges need source and target", stacklevel=2)
        sheet = sheet._replace(columns={k: v for k, v in sheet.columns.items() if k != half})
    numbers = _numbers(sheet, checked_decimal(options.pop("decimal", None)))
    labels = {role: _labels(sheet, role) for role in sheet.columns if role not in NUMERIC}
    is_missing = np.isnan(numbers["value"])
    entries, emptied = [], []
    for name, rows in _by_name(sheet, labels).items():
        kept = rows[~is_missing[rows]]
        if len(kept) == 0:
            emptied.append(name)
        elif not name:
            raise InstanceError(f"row {sheet.rows[kept[0]]} has a value but no name")
        elif name.casefold().rstrip(":") in SUMMARIES and is_missing[kept[0] + 1 :].all():
            raise InstanceError(
                f"row {sheet.rows[kept[0]]}: {name!r} looks like a summary; remove it"
            )
        else:
            entries.append(_entry(sheet, name, rows, kept, numbers, labels))
    if is_missing.any():
        count, first = int(is_missing.sum()), sheet.rows[is_missing.argmax()]
        gone = f"; left out for having no value at all: {emptied!r:.200}" if any(emptied) else ""
        message = f"skipped {count} row{'s' * (count > 1)} with an empty or NA value"
        warnings.warn(f"{message} (the first is row {first}){gone}", stacklevel=2)
    _warn_of_twins("elements", [entry.name for entry in entries])
    _warn_of_twins("groups", [entry.group or "" for entry in entries])
    _warn_of_twins("vertices", [end for entry in entries for end in entry.edge or ()])
    return build(entries, options)


def _numbers(sheet: Sheet, decimal: str | None) -> dict[str, Floats]:
    def where(role: str) -> Callable[[int], str]:
        return lambda cell: (
            f"row {sheet.rows[(sheet.columns[role].codes == cell).argmax()]}, {role}"
        )

    roles = [role for role in NUMERIC if role in sheet.columns]
    if {"probability", "count"} <= set(roles):
        raise InstanceError("there are both probabilities and counts; keep one of the columns")
    parsed = {role: NumberColumn(sheet.columns[role].cells, where(role)) for role in roles}
    marks = {mark for column in parsed.values() for mark in column.marks}
    return {
        role: column.resolve(decimal, marks, sheet.delimiter)[sheet.columns[role].codes]
        for role, column in parsed.items()
    }


def _labels(sheet: Sheet, role: str) -> NDArray[np.object_]:
    cells, codes = sheet.columns[role]
    return np.array([tidy(cell) for cell in cells], object)[codes]


def _by_name(sheet: Sheet, labels: dict[str, NDArray[np.object_]]) -> dict[str, NDArray[np.intp]]:
    """Each name's rows, with names in the order of their first appearance."""
    names = labels["name"] if "name" in labels else _edge_names(labels["source"], labels["target"])
    numbered: dict[str, int] = {}
    codes = np.array([numbered.setdefault(name, len(numbered)) for name in names])
    if len(numbered) > MAX_ELEMENTS:
        raise InstanceError(f"{len(numbered):,} names exceed the limit of {MAX_ELEMENTS:,}")
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return dict(zip(numbered, groups, strict=True))


def _edge_names(sources: Iterable[str], targets: Iterable[str]) -> Iterator[str]:
    """An edge is named as it was first written, whichever way round it comes later."""
    names: dict[frozenset[str], str] = {}
    for ends in zip(sources, targets, strict=True):
        yield names.setdefault(frozenset(ends), "-".join(ends) if all(ends) else "")


def _entry(
    sheet: Sheet,
    name: str,
    rows: NDArray[np.intp],
    kept: NDArray[np.intp],
    numbers: dict[str, Floats],
    labels: dict[str, NDArray[np.object_]],
) -> Entry:
    def agreed(role: str, cells: list[Any], is_given: Callable[[Any], bool]) -> Any:
        """What the name's rows say. It is enough for one of them to say it."""
        said = [cell for cell in dict.fromkeys(cells) if is_given(cell)]
        if len(said) == 1:
            return said[0]
        if not said:
            raise InstanceError(f"row {sheet.rows[rows[0]]}: {name!r} has no {role}")
        first, second = (sheet.rows[rows[cells.index(cell)]] for cell in said[:2])
        raise InstanceError(
            f"{name!r} has two {role}s: {said[0]!r} in row {first} and {said[1]!r} in row {second}"
        )

    entry = Entry(name, numbers["value"][kept], _weights(sheet, name, rows, kept, numbers))
    if "cost" in numbers:
        costs = np.nan_to_num(numbers["cost"][rows], nan=-1).tolist()
        entry = entry._replace(cost=agreed("cost", costs, lambda cost: cost >= 0))
    if "group" in labels:
        entry = entry._replace(group=agreed("group", labels["group"][rows].tolist(), bool))
    if "source" in labels:
        ends = zip(labels["source"][rows], labels["target"][rows], strict=True)
        entry = entry._replace(edge=agreed("edge", [tuple(sorted(pair)) for pair in ends], all))
    return entry


def _weights(
    sheet: Sheet,
    name: str,
    rows: NDArray[np.intp],
    kept: NDArray[np.intp],
    numbers: dict[str, Floats],
) -> Floats:
    role = "count" if "count" in numbers else "probability"
    if role not in numbers:
        return np.ones(len(kept))
    weights = numbers[role][kept]
    for row in sheet.rows[kept[np.isnan(weights)]]:
        raise InstanceError(f"row {row} has a value but no {role}")
    where = f"{name!r} (from row {sheet.rows[rows[0]]})"
    if not 0 < sum(weights.tolist()) < np.inf:
        raise InstanceError(f"{where}: the {role} column sums to {sum(weights.tolist()):g}")
    total = sum(np.nan_to_num(numbers[role][rows]).tolist())
    are_counts = role == "count" or not (np.nan_to_num(numbers[role][rows]) % 1).any()
    if not are_counts and min(abs(total - 1), abs(total / 100 - 1)) > ROUNDING:
        raise InstanceError(
            f"{where}: probabilities sum to {total:.6g}, not 1; call the column count for weights"
        )
    return weights


def _warn_of_twins(kind: str, names: list[str]) -> None:
    first: dict[str, str] = {}
    for name in names:
        if (twin := first.setdefault(" ".join(name.casefold().split()), name)) != name:
            warnings.warn(f"{twin!r} and {name!r} are read as two {kind}", stacklevel=2)
            return
