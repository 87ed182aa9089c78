"""From a long table, with one row per observation, to one distribution per name."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

from probe_env.compiled.numeric import Flags, Floats, Indices
from probe_env.errors import InstanceError
from probe_env.files.assembly import Entry, build, require_few, shown_in
from probe_env.files.tables.cells import unit_in
from probe_env.files.tables.headers import Headers
from probe_env.files.tables.margins import without_footnotes, without_units
from probe_env.files.tables.notation import NumberColumn, checked_decimal
from probe_env.files.tables.notes import (
    warn_of_merged,
    warn_of_shadows,
    warn_of_twins,
    warn_of_unused,
)
from probe_env.files.tables.sheet import Column, Sheet, selected
from probe_env.files.tables.summaries import refuse_summaries, summary_word
from probe_env.files.tables.values import (
    NO_OCCASIONS,
    Table,
    gap_rule,
    in_time_order,
    priced,
    repeat_rule,
    sign_of,
    tabulated,
    warn_of_gaps,
)
from probe_env.files.text import warn
from probe_env.parts import require_room

NUMERIC = ("value", "cost", "probability", "count")
ROUNDING = 0.0101  # 33% three times is close enough


def from_long(sheet: Sheet, headers: Headers, options: dict[str, Any]) -> Table:
    roles, rule, where = _roles(sheet, headers), gap_rule(options), options.pop("where", {})
    if (repeats := repeat_rule(options)) and "occasion" not in roles:
        raise InstanceError(NO_OCCASIONS)
    sheet, units = without_units(sheet)
    sheet = selected(sheet, where)
    sheet = without_footnotes(sheet, rule) if rule == "max" else sheet
    decimal = checked_decimal(options.pop("decimal", None))
    column, numbers = _numbers(sheet, roles, decimal, sign_of(options))
    labels = {role: sheet.labels(*roles[role]) for role in roles if role not in NUMERIC}
    names = labels["name"] if "name" in labels else _edge_names(labels["source"], labels["target"])
    require_few(len(names.cells), "names")
    values, by_name = numbers["value"], _rows_by_label(names)
    if rule == "max":
        values[np.isnan(values) & names.test(bool)] = np.inf
    groups = _rows_by_label(labels["group"]) if "group" in labels else {}
    refuse_summaries(by_name, values, sheet.rows, groups)

    entries, is_missing = [], np.isnan(values)
    for name, rows in by_name.items():
        known = rows[~is_missing[rows]]
        if len(known) and not name:
            raise InstanceError(f"row {sheet.rows[known[0]]} has a value but no name")
        if len(known):
            entry = _entry(sheet, name, rows, known, numbers, labels)
            entries.append(entry._replace(limit=column.limit))
    warn_of_shadows([entry.name for entry in entries])
    warn_of_twins("elements", [entry.name for entry in entries])
    warn_of_twins("groups", [entry.group or "" for entry in entries])
    warn_of_twins("vertices", [end for entry in entries for end in entry.edge or ()])
    used = {*chain(*roles.values()), *map(sheet.place, [*where, *headers.labels])}
    unused = [place for place in range(len(sheet.titles)) if place not in used]
    warn_of_unused(sheet, unused, names.codes, values, "occasion" in roles)
    if repeats:
        warn_of_merged(sheet, unused, labels["occasion"].codes * len(names.cells) + names.codes)
    if unused and "name" in roles and names.holds_dates():
        warn("the names are dates; a table with a column per element needs no --column")

    table = None
    if "occasion" in roles and entries:
        shown = priced(values, column.limit, options) if repeats else values
        table = _occasions(sheet, roles["occasion"], labels["occasion"], names, shown, repeats)
        table = table[:, ~np.isnan(table).all(axis=0)]
        if rule == "max":  # an element that has no row on an occasion is a gap too
            table[np.isnan(table)] = np.inf
        entries = shown_in(table, entries)
    _warn_of_skipped(sheet, names, labels.get("occasion"), is_missing, rule)
    (place,) = roles["value"]
    unit = column.notation.unit or unit_in(sheet.titles[place]) or units[place]
    notation = column.notation._replace(unit=unit)
    return Table(build(entries, options, table), notation, sheet.named(unused))


def _roles(sheet: Sheet, headers: Headers) -> dict[str, list[int]]:
    roles = headers.assign(sheet)
    if ("source" in roles) != ("target" in roles):
        half = "source" if "source" in roles else "target"
        warn(f"the column {half!r} is ignored: edges need source and target")
        del roles[half]
    if {"probability", "count"} <= roles.keys():
        raise InstanceError("there are both probabilities and counts; keep one of the columns")
    for role in roles.keys() & {"probability", "count"} if "occasion" in roles else ():
        raise InstanceError(f"occasions have no weights; ignore that column with --column {role}=")
    return roles


def _numbers(
    sheet: Sheet, roles: dict[str, list[int]], decimal: str | None, sign: int
) -> tuple[NumberColumn, dict[str, Floats]]:
    """The column of values, and each numeric role's number in each row."""

    def where(role: str) -> Callable[[int], str]:
        return lambda cell: f"row {sheet.first_row(roles[role][0], cell)}, {role}"

    columns = {role: sheet.columns[roles[role][0]] for role in NUMERIC if role in roles}
    parsed = {
        role: NumberColumn(column.cells, where(role), sign if role == "value" else 0)
        for role, column in columns.items()
    }
    marks = {mark for column in parsed.values() for mark in column.marks}
    return parsed["value"], {
        role: column.resolve(decimal, marks, sheet.delimiter)[columns[role].codes]
        for role, column in parsed.items()
    }


def _rows_by_label(column: Column) -> dict[str, Indices]:
    rows = np.argsort(column.codes, kind="stable")
    groups = np.split(rows, np.bincount(column.codes).cumsum()[:-1])
    return dict(zip(column.cells, groups, strict=True))


def _edge_names(sources: Column, targets: Column) -> Column:
    """Name each row's edge as it was first written, whichever way round it comes later."""
    names: dict[frozenset[str], str] = {}
    numbered: dict[str, int] = {}
    codes = []
    for ends in zip(sources.at(slice(None)), targets.at(slice(None)), strict=True):
        name = names.setdefault(frozenset(ends), "-".join(ends) if all(ends) else "")
        codes.append(numbered.setdefault(name, len(numbered)))
    return Column(list(numbered), np.array(codes))


def _warn_of_skipped(
    sheet: Sheet, names: Column, occasions: Column | None, is_missing: Flags, rule: str | None
) -> None:
    """Warn of gaps: empty values, and occasions on which an element has no row."""
    counts = np.bincount(names.codes)
    gaps = np.bincount(names.codes[is_missing], minlength=len(counts))
    emptied = [names.cells[one] for one in np.flatnonzero(gaps == counts) if names.cells[one]]
    gone = f"left out for having no value at all: {emptied!r:.200}" if emptied else ""
    found, absent = [], np.zeros_like(counts)
    if count := int(is_missing.sum()):
        first = f"the first is row {sheet.rows[is_missing.argmax()]}{'; ' * bool(gone)}{gone}"
        found.append(f"skipped {count} row{'s' * (count > 1)} with an empty or NA value ({first})")
    if occasions is not None:
        is_held, n = np.isin(occasions.codes, occasions.codes[~is_missing]), len(counts)
        held, owners = divmod(np.unique((occasions.codes * n + names.codes)[is_held]), n)
        absent = (len(np.unique(held)) - np.bincount(owners, minlength=n)) * (gaps < counts)
    if absent.any():
        found.append("some elements lack rows for some occasions, which count as not measured")
    if found and rule is None:
        warn_of_gaps(", and ".join(found), names.cells, gaps + absent, counts + absent)
    elif gone:
        warn(gone)


def _occasions(
    sheet: Sheet,
    places: list[int],
    labels: Column,
    names: Column,
    values: Floats,
    repeats: str | None,
) -> Floats:
    """The values with a row per occasion, in time order, and a column per name."""
    known = np.flatnonzero(~np.isnan(values))
    occasions, numbers, codes = labels.taken(known), sheet.rows[known], names.codes[known]
    firsts = known[np.unique(occasions.codes, return_index=True)[1]]
    for label, number in zip(occasions.cells, sheet.rows[firsts], strict=True):
        if not label:
            raise InstanceError(f"row {number} has a value but no occasion")
        if summary_word(label):
            raise InstanceError(f"row {number}: {label!r} looks like a summary; remove its rows")
    require_room(len(occasions.cells), len(names.cells))
    cells = occasions.codes * len(names.cells) + codes
    for cell in np.flatnonzero(np.bincount(cells) > 1)[: 0 if repeats else 1]:
        one, other, *_ = np.flatnonzero(cells == cell)
        raise InstanceError(
            f"{names.cells[codes[one]]!r} has two values on the occasion "
            f"{occasions.cells[occasions.codes[one]]!r}, in rows {numbers[one]} and "
            f"{numbers[other]}; combine them with --repeats mean, keep one with --where, or add a "
            "column to the name or the occasion with another --column"
        )
    table = tabulated(values[known], occasions.codes, codes, repeats)
    return table[np.searchsorted(firsts, in_time_order(sheet, places, places, firsts))]


def _entry(
    sheet: Sheet,
    name: str,
    rows: Indices,
    kept: Indices,
    numbers: dict[str, Floats],
    labels: dict[str, Column],
) -> Entry:
    def agreed(role: str, cells: list[Any], is_given: Callable[[Any], bool]) -> Any:
        """Return the one cost, group or edge that the name's rows give, or raise."""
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
        entry = entry._replace(group=agreed("group", labels["group"].at(rows), bool))
    if "source" in labels:
        ends = zip(labels["source"].at(rows), labels["target"].at(rows), strict=True)
        entry = entry._replace(edge=agreed("edge", [tuple(sorted(pair)) for pair in ends], all))
    return entry


def _weights(
    sheet: Sheet, name: str, rows: Indices, kept: Indices, numbers: dict[str, Floats]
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
