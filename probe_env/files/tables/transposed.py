"""A row per element and a column per occasion, as on a leaderboard."""

from typing import Any

import numpy as np

from probe_env.compiled.numeric import Floats, Indices
from probe_env.errors import InstanceError, unknown
from probe_env.files.tables.cells import bare
from probe_env.files.tables.dates import time_order
from probe_env.files.tables.grid import (
    ValueGrid,
    from_grid,
    observed_columns,
    read_block,
    stated_unit,
)
from probe_env.files.tables.headers import Headers, names_a_label
from probe_env.files.tables.labels import element_places
from probe_env.files.tables.margins import warn_of_summaries, without_footnotes, without_units
from probe_env.files.tables.notes import option, warn_of_empty, warn_of_merged, warn_of_shadows
from probe_env.files.tables.sheet import Column, Sheet, selected
from probe_env.files.tables.summaries import summary_columns
from probe_env.files.tables.values import Table, gap_rule, repeat_rule, times_of
from probe_env.files.tables.words import REMARKS
from probe_env.files.text import warn
from probe_env.parts import require_room

DETAILS = ("cost", "group")


def from_transposed(sheet: Sheet, headers: Headers, options: dict[str, Any]) -> Table:
    """Read a table with a row per element. It is not turned, so messages name its own rows."""
    where, gaps, repeats = options.pop("where", {}), gap_rule(options), repeat_rule(options)
    sheet, units = without_units(without_footnotes(sheet, gaps))
    sheet = selected(sheet, where)
    roles, keys = _detail_places(sheet, headers), sheet.places(headers.names)
    labels = {*keys, *roles.values(), *sheet.places([*headers.labels, *where])}
    places = element_places(sheet, headers, labels)
    require_room(len(places), len(sheet.rows))
    aside = sorted(set(range(len(sheet.titles))) - {*places, *roles.values()})
    keys = keys or _name_places(sheet, aside, repeats)

    cells = (sheet, [roles["cost"]]) if "cost" in roles else None
    numbers, table, spreads, costs = read_block(sheet, places, cells, options)
    kept = _observed_rows(sheet, keys, table, gaps)
    sheet, table, spreads = sheet.taken(kept), table[kept], spreads[kept]
    used = observed_columns(sheet, headers, places, table, gaps, spreads)
    titles = Column([sheet.titles[places[one]] for one in used], np.arange(len(used)))
    unit = stated_unit(titles.cells, [units[places[one]] for one in used])
    times = times_of("", titles)
    order = titles.codes if times is None else time_order(times, "the header", None)

    names = sheet.keys(keys, "name")
    if not repeats:
        _refuse_repeats(names, sheet.rows)
    elif headers.names:
        warn_of_merged(sheet, set(aside) - labels, names.codes)
    else:  # a setting has to be made a label, lest it be an occasion, so that is no consent
        consent = " ".join(option("name", sheet.titles[key]) for key in keys)
        warn_of_merged(sheet, set(aside) - {*keys, *sheet.places(where)}, names.codes, consent)
    warn_of_shadows(names.cells)
    details: dict[str, list[Any]] = {"cost": [costs[row] for row in kept]} if costs else {}
    if "group" in roles:
        details["group"] = [group or None for group in sheet.labels(roles["group"]).at(slice(None))]
    occasions = titles.taken(order).tidied().codes
    unused = sheet.named(set(aside) - {*labels, *keys})
    grid = ValueGrid(table.T[used[order]], occasions, names, details, numbers, unit, unused)
    return from_grid(grid, gaps, repeats, options)


def _detail_places(sheet: Sheet, headers: Headers) -> dict[str, int]:
    found, values = headers.places(sheet.titles), sheet.places(headers.elements)
    for role, header in headers.chosen.items():
        if header and role not in (*DETAILS, "name"):
            raise InstanceError(f"the role {role!r} does not apply to a transposed table")
        if header and role not in found:
            raise unknown("column", header, sheet.titles)
    roles: dict[str, int] = {}
    for role in DETAILS:
        for place in (place for place in found.get(role, []) if place not in values):
            if roles.setdefault(role, place) != place:
                raise InstanceError(f"row {sheet.header_row}: two columns could be the {role}")
    return roles


def _name_places(sheet: Sheet, aside: list[int], repeats: str | None) -> list[int]:
    """Choose the columns that name the rows: those with text, and others if the rows need them."""
    labels = [place for place in aside if bare(sheet.titles[place]) not in REMARKS]
    if not labels:
        raise InstanceError("no column names the rows; choose one with --column name=HEADER")
    texts = [
        place
        for place in labels
        if sheet.columns[place].kinds()["text"] and not sheet.columns[place].holds_dates()
    ]
    if texts and (repeats or len(sheet.labels(*texts).cells) == len(sheet.rows)):
        return texts
    settings = [one for one in labels if one in texts or not names_a_label(sheet.titles[one])]
    return settings or labels  # without seeds, which make repeats and not new elements


def _observed_rows(sheet: Sheet, keys: list[int], table: Floats, gaps: str | None) -> Indices:
    names = sheet.labels(*keys).at(slice(None))
    is_summary = summary_columns(names, table.T, on_trust=False)
    warn_of_summaries(sheet, np.flatnonzero(is_summary), keys[0])
    for row in np.flatnonzero(summary_columns(names, table.T) & ~is_summary)[:1]:
        message = f"row {sheet.rows[row]}: {names[row]!r} is read as an element"
        warn(f"{message}; if it is a summary, remove it")
    is_empty = np.asarray(np.isnan(table).all(axis=1)) & (gaps != "max")
    if (is_summary | is_empty).all():
        raise InstanceError("the table has no row of values")
    warn_of_empty(names, is_empty)
    return np.flatnonzero(~is_summary & ~is_empty)


def _refuse_repeats(names: Column, rows: Indices) -> None:
    for code in np.flatnonzero(np.bincount(names.codes) > 1)[:1]:
        one, other, *_ = rows[names.codes == code]
        raise InstanceError(
            f"rows {one} and {other} both have the name {names.cells[code]!r}; combine them with "
            "--repeats mean, or give each column of the name with --column name=HEADER"
        )
