"""What long and wide tables share: their result, gaps, repeats and the order of occasions."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.numeric import Floats, Indices
from probe_env.errors import one_of
from probe_env.files.assembly import capped, is_maximized, worst_value
from probe_env.files.tables.cells import words_of
from probe_env.files.tables.dates import is_time_of_day, moments, seconds_of_day, time_order
from probe_env.files.tables.headers import names_a_label
from probe_env.files.tables.notation import Notation
from probe_env.files.tables.sheet import Column, Sheet
from probe_env.files.tables.words import DATES, LABELS
from probe_env.files.text import tidy, warn
from probe_env.parts import Parts

GAP_RULES = ("skip", "max")
REPEAT_RULES = ("mean", "median")
NO_OCCASIONS = "repeats needs occasions; name their column with --column occasion=HEADER"
NAMED = 5  # elements that a warning names

# Such as a year, a Unix time or 20240131, but not 31012024, which does not sort as a number.
_COUNT = re.compile(r"(?!(?!19|20)[0-9]{7,8}$)[0-9]{1,20}(?:\.[0-9]+)?")


class Table(NamedTuple):
    parts: Parts
    notation: Notation = Notation()
    unused: Sequence[str] = ()  # the columns that played no part


def gap_rule(options: dict[str, Any]) -> str | None:
    return _rule(options, "missing", GAP_RULES)


def repeat_rule(options: dict[str, Any]) -> str | None:
    return _rule(options, "repeats", REPEAT_RULES)


def _rule(options: dict[str, Any], option: str, known: Sequence[str]) -> str | None:
    rule = options.pop(option, None)
    return None if rule is None else one_of(f"rule for {option}", rule, known)


def priced(values: Floats, limit: float, options: dict[str, Any]) -> Floats:
    """Replace each failure among the values by the worst value, so that they can be averaged.

    That number becomes the option `max_value`, which would otherwise follow the averages.
    """
    if "max_value" not in options and not np.isinf(values).any():
        return values
    options["max_value"] = worst_value(values, limit, options)
    return capped(values, options["max_value"], is_maximized(options))


def tabulated(values: Floats, rows: Indices, columns: Indices, rule: str | None) -> Floats:
    """A table with each value in its row and column. Values that share a cell are combined."""
    table = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    known = ~np.isnan(values)
    cells, values = np.ravel_multi_index((rows, columns), table.shape)[known], values[known]
    if rule is not None and len(values):
        order = np.lexsort((values, cells))
        cells, starts, counts = np.unique(cells[order], return_index=True, return_counts=True)
        values = values[order]
        if rule == "mean":
            means = np.add.reduceat(values, starts) / counts
            values = means.clip(values[starts], values[starts + counts - 1])
        else:
            values = (values[starts + (counts - 1) // 2] + values[starts + counts // 2]) / 2
    table.flat[cells] = values
    return table


def sign_of(options: Mapping[str, Any]) -> int:
    return -1 if is_maximized(options) else 1


def warn_of_gaps(opening: str, names: Sequence[str], gaps: Indices, counts: Indices) -> None:
    """Name the elements with the largest share of gaps: skipping failures flatters them most."""
    worst = [one for one in np.argsort(-gaps / counts, kind="stable") if gaps[one] and names[one]]
    shares = [f"{names[one]!r} lacks {gaps[one]} of {counts[one]}" for one in worst[:NAMED]]
    warn(
        f"{opening}{': ' * bool(worst)}{', '.join(shares)}{', …' * (len(worst) > NAMED)}. "
        "If a gap is a failed probe, pass --missing max (missing='max'); "
        "if it was not measured, --missing skip"
    )


def in_time_order(sheet: Sheet, candidates: list[int], aside: list[int], kept: Indices) -> Indices:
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
    return kept[time_order(times, f"the column {sheet.titles[place]!r}", sheet.rows[kept])]


def times_of(title: str, column: Column) -> Floats | None:
    """For each row, its time under each reading, if the column tells it."""
    if column.holds_dates():
        return np.array([moments(cell) for cell in column.cells])[column.codes]
    words = set(words_of(title))
    if words & DATES and words <= LABELS:
        texts = [tidy(cell) for cell in column.cells]
        if all(map(_COUNT.fullmatch, texts)):
            return np.array(texts, np.float64)[column.codes, None]
    return None
