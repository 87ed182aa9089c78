"""What wide tables share, whichever way round they are: a block of values, and its instance."""

from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.numeric import Flags, Floats, Indices
from probe_env.errors import InstanceError
from probe_env.files.assembly import Entry, build, shown_in, with_details
from probe_env.files.tables.cells import unit_in
from probe_env.files.tables.headers import Headers
from probe_env.files.tables.labels import warn_of_aside
from probe_env.files.tables.notation import NumberColumn, checked_decimal, same_unit
from probe_env.files.tables.notes import (
    warn_of_empty,
    warn_of_scales,
    warn_of_shadows,
    warn_of_twins,
)
from probe_env.files.tables.sheet import Column, Sheet
from probe_env.files.tables.summaries import summary_columns, summary_rows, without_spread
from probe_env.files.tables.values import Table, priced, sign_of, tabulated, warn_of_gaps


class ValueGrid(NamedTuple):
    """Values with a row per occasion and a column per element. Repeats are still apart."""

    values: Floats
    occasions: Indices  # per row: its occasion, counted in time order
    names: Column  # per column
    details: dict[str, list[Any]]  # under "cost" and "group", one per column
    numbers: NumberColumn  # as they were written
    unit: str
    unused: list[str]


def from_grid(
    grid: ValueGrid, gaps: str | None, repeats: str | None, options: dict[str, Any]
) -> Table:
    table, names, limit = grid.values, grid.names.cells, grid.numbers.limit
    if gaps == "max":
        table = np.where(np.isnan(table), np.inf, table)
    elif gaps is None and (is_gap := np.isnan(table)).any():
        opening = f"{is_gap.sum()} of {table.size} cells are gaps, which count as not measured"
        lacking = np.bincount(grid.names.codes, is_gap.sum(axis=0)).astype(np.int64)
        warn_of_gaps(opening, names, lacking, len(table) * np.bincount(grid.names.codes))
    if repeats:
        rows, columns = np.meshgrid(grid.occasions, grid.names.codes, indexing="ij")
        table = tabulated(
            priced(table.ravel(), limit, options), rows.ravel(), columns.ravel(), repeats
        )
    entries = shown_in(
        table, [Entry(name, np.zeros(0), np.zeros(0), limit=limit) for name in names]
    )
    for role, given in grid.details.items():
        if f"{role}s" in options:
            raise InstanceError(f"{role}s are given twice: as an option, and in the table")
        entries = _with_detail(entries, role, grid.names.codes, given)
    warn_of_twins("elements", names)
    notation = grid.numbers.notation._replace(unit=grid.numbers.notation.unit or grid.unit)
    entries = _with_edges(with_details(entries, options), options)
    return Table(build(entries, options, table), notation, grid.unused)


def read_block(
    sheet: Sheet, places: list[int], costs: tuple[Sheet, list[int]] | None, options: dict[str, Any]
) -> tuple[NumberColumn, Floats, Flags, list[float | None]]:
    """Read the columns at `places` as cells, values and flags of a spread, and read the costs."""
    decimal, amounts = checked_decimal(options.pop("decimal", None)), []
    numbers, codes = _cells_of(sheet, places, sign_of(options))
    prices, order = (None, codes) if costs is None else _cells_of(*costs)
    table = numbers.resolve(decimal, set(prices.marks if prices else ()), sheet.delimiter)[codes]
    if prices is not None:
        given = prices.resolve(decimal, set(numbers.marks), sheet.delimiter)[order.ravel()]
        amounts = [None if np.isnan(cost) else cost for cost in given.tolist()]
    return numbers, table, numbers.has_spread()[codes], amounts


def _cells_of(sheet: Sheet, places: list[int], sign: int = 0) -> tuple[NumberColumn, Indices]:
    """These columns' cells as one column, as they share a notation, and where each one stands."""
    columns = [sheet.columns[place] for place in places]
    starts = np.cumsum([0, *(len(column.cells) for column in columns)])

    def where(cell: int) -> str:
        one = int(np.searchsorted(starts, cell, "right")) - 1
        row = sheet.first_row(places[one], cell - starts[one])
        return f"row {row}, column {sheet.titles[places[one]]!r}"

    cells = [cell for column in columns for cell in column.cells]
    codes = np.column_stack([column.codes for column in columns]) + starts[:-1]
    return NumberColumn(cells, where, sign), codes


def observed_columns(
    sheet: Sheet,
    headers: Headers,
    places: list[int],
    table: Floats,
    gaps: str | None,
    spreads: Flags,
) -> Indices:
    """Which of `places` hold observations, now that their values are known."""
    titles, role = [sheet.titles[place] for place in places], headers.role_of_values
    is_summary = summary_columns(titles, table) | summary_rows(titles, table.T)
    if headers.transposed:
        is_summary |= without_spread(spreads.T, table.T)
    is_chosen = np.isin(places, sheet.places(headers.elements))
    is_summary &= ~is_chosen
    if summaries := np.compress(is_summary, places).tolist():
        warn_of_aside(sheet, summaries, summaries[0], "as summaries of the other columns", role)
    is_empty = np.asarray(np.isnan(table).all(axis=0)) & (gaps != "max")
    warn_of_empty(titles, is_empty)
    used = np.flatnonzero(~is_summary & ~is_empty)
    if len(used) == 0:
        raise InstanceError("the table has no column of values")
    titles = [titles[one] for one in used]
    warn_of_scales(titles, table[:, used], is_chosen[used], role)
    warn_of_shadows(titles, role, is_chosen[used])
    return used


def stated_unit(names: list[str], below: list[str]) -> str:
    """The one unit that the headers state, or the row below them."""
    units = (unit_in(name) or unit for name, unit in zip(names, below, strict=True))
    stated = [(name, unit) for name, unit in zip(names, units, strict=True) if unit]
    for name, unit in stated:
        if not same_unit(unit, stated[0][1]):
            raise InstanceError(
                f"the columns {stated[0][0]!r} and {name!r} have different units; convert one"
            )
    return stated[0][1] if stated else ""


def _with_detail(entries: list[Entry], role: str, owners: Indices, given: list[Any]) -> list[Entry]:
    """Give each entry its cost or its group. It is enough for one of its repeats to state that."""
    said: dict[int, Any] = {}
    for owner, one in zip(owners.tolist(), given, strict=True):
        if one is not None and said.setdefault(owner, one) != one:
            raise InstanceError(
                f"{entries[owner].name!r} has two {role}s: {said[owner]!r} and {one!r}"
            )
    for owner in sorted(set(range(len(entries))) - said.keys()):
        raise InstanceError(f"{entries[owner].name!r} has no {role}")
    return [entry._replace(**{role: said[owner]}) for owner, entry in enumerate(entries)]


def _with_edges(entries: list[Entry], options: dict[str, Any]) -> list[Entry]:
    """Read names such as A-B as edges, if a matroid is asked for and there are no groups."""
    is_wanted = options.get("objective") == "min_basis" or options.get("constraint") == "matroid"
    ends = [[end.strip() for end in entry.name.replace("–", "-").split("-")] for entry in entries]
    if not is_wanted or any(entry.group for entry in entries):
        return entries
    if not all(len(pair) == 2 and all(pair) for pair in ends):
        return entries
    return [entry._replace(edge=(a, b)) for entry, (a, b) in zip(entries, ends, strict=True)]
