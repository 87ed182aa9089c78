"""A row per occasion and a column per element."""

from typing import Any

import numpy as np

from probe_env.compiled.numeric import Flags, Floats, Indices
from probe_env.errors import InstanceError
from probe_env.files.tables.grid import (
    ValueGrid,
    from_grid,
    observed_columns,
    read_block,
    stated_unit,
)
from probe_env.files.tables.headers import Headers, names_a_label
from probe_env.files.tables.labels import element_places
from probe_env.files.tables.margins import (
    listed,
    warn_of_summaries,
    without_details,
    without_footnotes,
    without_units,
)
from probe_env.files.tables.notes import warn_of_merged, warn_of_products
from probe_env.files.tables.sheet import Column, Sheet, selected
from probe_env.files.tables.summaries import summary_rows, without_spread
from probe_env.files.tables.values import NO_OCCASIONS, Table, gap_rule, in_time_order, repeat_rule
from probe_env.files.text import tidy, warn
from probe_env.parts import require_room


def from_wide(sheet: Sheet, headers: Headers, options: dict[str, Any]) -> Table:
    if not headers.allows_wide:
        raise headers.missing(sheet.titles)
    where, gaps, repeats = options.pop("where", {}), gap_rule(options), repeat_rule(options)
    keys = sheet.places(headers.occasions)
    labels = {*keys, *sheet.places(headers.labels)}
    sheet, units = without_units(without_footnotes(sheet, gaps))
    sheet, rows = without_details(sheet, labels)
    sheet = selected(sheet, where)
    labels.update(sheet.places(where))
    places = element_places(sheet, headers, labels)
    require_room(len(sheet.rows), len(places))
    aside = sorted(set(range(len(sheet.titles))) - set(places))

    cells = (rows["cost"], places) if "cost" in rows else None
    numbers, table, spreads, costs = read_block(sheet, places, cells, options)
    is_bare = bool(headers.elements) and not aside  # as an array is, whose rows are all occasions
    kept = _observed_rows(sheet, None if is_bare else aside, table, gaps, spreads)
    used = observed_columns(sheet, headers, places, table[kept], gaps, spreads[kept])
    order = in_time_order(sheet, keys or aside, aside, kept)
    places = [places[one] for one in used]
    titles = [sheet.titles[place] for place in places]

    details: dict[str, list[Any]] = {"cost": [costs[one] for one in used]} if costs else {}
    if "group" in rows:
        details["group"] = [tidy(rows["group"].columns[place].cells[0]) or None for place in places]
    for role, row in details.items():
        if None in row and not repeats:
            raise InstanceError(
                f"row {rows[role].rows[0]}: {titles[row.index(None)]!r} has no {role}"
            )

    names, occasions = Column(titles, np.arange(len(titles))), np.arange(len(order))
    if repeats:
        names = names.tidied()
        if keys:
            occasions = sheet.taken(order).keys(keys, "occasion").codes
            warn_of_merged(sheet.taken(order), set(aside) - labels, occasions)
        elif len(names.cells) == len(titles):
            raise InstanceError(NO_OCCASIONS)
    warn_of_products(sheet, set(aside) - labels)
    unit = stated_unit(titles, [units[place] for place in places])
    others = [one for one in set(aside) - {0, *labels} if not names_a_label(sheet.titles[one])]
    unused = sheet.named(one for one in others if not sheet.columns[one].holds_dates())
    grid = ValueGrid(table[order][:, used], occasions, names, details, numbers, unit, unused)
    return from_grid(grid, gaps, repeats, options)


def _observed_rows(
    sheet: Sheet, aside: list[int] | None, table: Floats, gaps: str | None, spreads: Flags
) -> Indices:
    """Choose the rows that are occasions, and name the others."""
    labels = [""] * len(table)
    if aside:
        labels = sheet.columns[aside[0]].tidied().at(slice(None))
    is_summary, is_empty = summary_rows(labels, table), np.isnan(table).all(axis=1)
    is_summary |= without_spread(spreads, table)
    is_summary &= aside is not None
    if is_empty.all() and gaps != "max":
        raise InstanceError("the table has no row of values")
    warn_of_summaries(sheet, np.flatnonzero(is_summary))
    has_label = np.array([bool(label) for label in labels])
    is_labelled = has_label.any() and has_label[~is_empty].all()
    if gaps == "max":  # an empty row is all failures, unless it alone lacks a label
        is_empty &= is_labelled & ~has_label
    if is_empty.any():
        warn(
            f"left out for having no value: {is_empty.sum()} of {len(table)} rows, namely "
            + listed(sheet, np.flatnonzero(is_empty))
            + "; if all probes failed there, pass --missing max" * (gaps is None)
        )
    if sheet.blank_rows and gaps == "max" and not is_labelled:
        warn(
            f"left out for being empty: the rows {list(sheet.blank_rows)!r:.100}; if all probes "
            "failed there, write 'failed' in a cell"
        )
    return np.flatnonzero(~is_summary & ~is_empty)
