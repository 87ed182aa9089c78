"""A row per occasion and a column per element."""

import warnings
from typing import Any

import numpy as np

from probe_env.compiled.numeric import Floats, Indices
from probe_env.errors import InstanceError
from probe_env.files.assembly import Entry, build, with_details
from probe_env.files.tables.cells import unit_in
from probe_env.files.tables.dates import is_time_of_day, seconds_of_day, time_order
from probe_env.files.tables.headers import Headers, names_a_label
from probe_env.files.tables.labels import element_places, warn_of_aside
from probe_env.files.tables.margins import (
    warn_of_summaries,
    without_details,
    without_footnotes,
    without_units,
)
from probe_env.files.tables.notation import NumberColumn, checked_decimal, same_unit
from probe_env.files.tables.notes import warn_of_products, warn_of_twins
from probe_env.files.tables.sheet import Sheet, selected
from probe_env.files.tables.summaries import summary_columns, summary_rows
from probe_env.files.tables.values import Table, gap_rule, sign_of, times_of, warn_of_gaps
from probe_env.files.text import tidy
from probe_env.parts import require_room


def from_wide(sheet: Sheet, headers: Headers, options: dict[str, Any]) -> Table:
    if not headers.allows_wide:
        raise headers.missing(sheet.titles)
    decimal, rule = checked_decimal(options.pop("decimal", None)), gap_rule(options)
    where = options.pop("where", {})
    sheet, units = without_units(without_footnotes(sheet))
    sheet, details = without_details(sheet)
    if not (wanted := selected(sheet, where)).all():
        sheet = sheet.taken(wanted)
    occasion = [] if headers.occasion is None else [sheet.place(headers.occasion)]
    labels = {*occasion, *sheet.places([*headers.labels, *where])}
    places = element_places(sheet, headers, labels)
    require_room(len(sheet.rows), len(places))
    aside = sorted(set(range(len(sheet.titles))) - set(places))

    numbers, codes = _cells(sheet, places, sign_of(options))
    costs = _cells(details["cost"], places) if "cost" in details else None
    table = numbers.resolve(decimal, set(costs[0].marks if costs else ()), sheet.delimiter)[codes]
    is_bare = bool(headers.elements) and not aside  # as an array is, whose rows are all occasions
    kept = _observed_rows(sheet, None if is_bare else aside, table, rule)
    used = _observed_columns(sheet, headers, places, table[kept], rule)
    order = _order(sheet, occasion or aside, aside, kept)
    table, places = table[order][:, used], [places[one] for one in used]
    names = [sheet.titles[place] for place in places]
    table = _with_gaps(table, names, rule)

    entries = [
        Entry(name, known, np.ones(len(known)), limit=numbers.limit)
        for name, column in zip(names, table.T, strict=True)
        for known in [column[~np.isnan(column)]]
    ]
    if costs is not None:
        given = costs[0].resolve(decimal, set(numbers.marks), sheet.delimiter)[costs[1][0, used]]
        row = [None if np.isnan(cost) else cost for cost in given.tolist()]
        entries = _with_row(entries, "cost", row, details, options)
    if "group" in details:
        row = [tidy(details["group"].columns[place].cells[0]) or None for place in places]
        entries = _with_row(entries, "group", row, details, options)
    warn_of_twins("elements", names)
    warn_of_products(sheet, set(aside) - labels)
    unit = _stated_unit(names, [units[place] for place in places])
    notation = numbers.notation._replace(unit=numbers.notation.unit or unit)
    return Table(
        build(_with_edges(with_details(entries, options), options), options, table), notation
    )


def _cells(sheet: Sheet, places: list[int], sign: int = 0) -> tuple[NumberColumn, Indices]:
    """The elements' cells as one column, as they share a notation, and where each one stands."""
    columns = [sheet.columns[place] for place in places]
    starts = np.cumsum([0, *(len(column.cells) for column in columns)])

    def where(cell: int) -> str:
        one = int(np.searchsorted(starts, cell, "right")) - 1
        row = sheet.first_row(places[one], cell - starts[one])
        return f"row {row}, column {sheet.titles[places[one]]!r}"

    cells = [cell for column in columns for cell in column.cells]
    codes = np.column_stack([column.codes for column in columns]) + starts[:-1]
    return NumberColumn(cells, where, sign), codes


def _observed_rows(
    sheet: Sheet, aside: list[int] | None, table: Floats, rule: str | None
) -> Indices:
    labels = [""] * len(table)
    if aside:
        labels = sheet.columns[aside[0]].tidied().at(slice(None))
    is_summary, is_empty = summary_rows(labels, table), np.isnan(table).all(axis=1)
    is_summary &= aside is not None
    if is_empty.all() and rule != "max":
        raise InstanceError("the table has no row of values")
    warn_of_summaries(sheet, np.flatnonzero(is_summary))
    if is_empty.any() and rule is None:
        warnings.warn(
            f"left out for having no value: {is_empty.sum()} of {len(table)} rows (the first is "
            f"row {sheet.rows[is_empty.argmax()]}); if all probes failed there, pass --missing max",
            stacklevel=2,
        )
    return np.flatnonzero(~is_summary & (~is_empty | (rule == "max")))


def _observed_columns(
    sheet: Sheet, headers: Headers, places: list[int], table: Floats, rule: str | None
) -> Indices:
    """Which of `places` remain elements, now that their values are known."""
    is_summary = summary_columns([sheet.titles[place] for place in places], table)
    is_summary &= ~np.isin(places, sheet.places(headers.elements))
    if summaries := np.compress(is_summary, places).tolist():
        warn_of_aside(sheet, summaries, summaries[0], "as summaries of the other columns")
    is_empty = np.isnan(table).all(axis=0) & (rule != "max")
    if empty := [sheet.titles[place] for place in np.compress(is_empty, places)]:
        warnings.warn(f"left out for having no value at all: {empty!r:.200}", stacklevel=2)
    return np.flatnonzero(~is_summary & ~is_empty)


def _order(sheet: Sheet, candidates: list[int], aside: list[int], kept: Indices) -> Indices:
    """The `kept` rows in the order of the first column of dates, with a column of clock times."""
    found = []
    for place in candidates:
        times = times_of(sheet.titles[place], sheet.columns[place].taken(kept))
        if times is not None:
            found.append((times.shape[1] == 1, place, times))
    if not found or len(kept) == 0:
        return kept
    is_counted, place, times = min(found, key=lambda one: one[:2])
    for other in aside:
        cells, codes = sheet.columns[other].taken(kept)
        is_clock = all(is_time_of_day(tidy(cell)) for cell in cells)
        if is_clock and not is_counted and names_a_label(sheet.titles[other]):
            times = times + np.array([seconds_of_day(tidy(cell)) for cell in cells])[codes, None]
            break
    return kept[time_order(times, sheet.titles[place], sheet.rows[kept])]


def _with_gaps(table: Floats, names: list[str], rule: str | None) -> Floats:
    is_gap = np.isnan(table)
    if is_gap.any() and rule is None:
        opening = f"{is_gap.sum()} of {table.size} cells are gaps, which count as not measured"
        warn_of_gaps(opening, names, is_gap.sum(axis=0), np.full(len(names), len(table)))
    return np.where(is_gap, np.inf, table) if rule == "max" else table


def _with_row(
    entries: list[Entry],
    role: str,
    row: list[Any],
    details: dict[str, Sheet],
    options: dict[str, Any],
) -> list[Entry]:
    number = details[role].rows[0]
    if f"{role}s" in options:
        raise InstanceError(f"{role}s are given twice: as an option, and in row {number}")
    if None in row:
        raise InstanceError(f"row {number}: {entries[row.index(None)].name!r} has no {role}")
    return [entry._replace(**{role: one}) for entry, one in zip(entries, row, strict=True)]


def _with_edges(entries: list[Entry], options: dict[str, Any]) -> list[Entry]:
    """Where a matroid is asked for and there are no groups, headers such as A-B are edges."""
    is_wanted = options.get("objective") == "min_basis" or options.get("constraint") == "matroid"
    ends = [[end.strip() for end in entry.name.replace("–", "-").split("-")] for entry in entries]
    if not is_wanted or any(entry.group for entry in entries):
        return entries
    if not all(len(pair) == 2 and all(pair) for pair in ends):
        return entries
    return [entry._replace(edge=(a, b)) for entry, (a, b) in zip(entries, ends, strict=True)]


def _stated_unit(names: list[str], below: list[str]) -> str:
    """The one unit that the headers state, or the row below them."""
    units = (unit_in(name) or unit for name, unit in zip(names, below, strict=True))
    stated = [(name, unit) for name, unit in zip(names, units, strict=True) if unit]
    for name, unit in stated:
        if not same_unit(unit, stated[0][1]):
            raise InstanceError(
                f"the columns {stated[0][0]!r} and {name!r} have different units; convert one"
            )
    return stated[0][1] if stated else ""
