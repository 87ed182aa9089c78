"""Rows around the observations: units, footnotes, and a wide table's costs, groups and totals."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from probe_env.compiled.numeric import Flags, Indices
from probe_env.errors import InstanceError
from probe_env.files.tables.cells import bare, kind_of, unit_in, words_of
from probe_env.files.tables.dates import is_date
from probe_env.files.tables.headers import names_a_label
from probe_env.files.tables.sheet import Sheet
from probe_env.files.tables.summaries import summary_word
from probe_env.files.tables.words import COST_ROW, GROUP_ROW, REMARKS
from probe_env.files.text import tidy, warn

NAMED = 10  # rows that a warning names


def without_units(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """Take out a first row that holds only units, and return each column's."""
    cells = [tidy(column.cells[column.codes[0]]).strip("()[]") for column in sheet.columns]
    cells = [cell if cells[0] or cell != "-" else "" for cell in cells]  # a dash: no unit
    units = [unit_in(f"({cell})") for cell in cells]
    if len(sheet.rows) > 1 and any(units[1:]) and units[1:] == cells[1:]:
        return sheet.taken(slice(1, None)), units
    return sheet, [""] * len(units)


def without_footnotes(sheet: Sheet, gaps: str | None) -> Sheet:
    """Drop the footnotes, and name them: the last rows, if they hold only a sentence.

    Where gaps are failures, such a row stays if its sentence is shaped like the labels above it.
    """

    def sentence_in(row: int) -> str:
        first, *others = (tidy(cells[codes[row]]) for cells, codes in sheet.columns)
        is_sentence = " " in first and (first.count(" ") > 1 or not first[-1].isdigit())
        is_sentence |= ": " in first or first.startswith(("#", "*"))
        is_alone = not any(others) and kind_of(first) == "text" and not is_date(first)
        return first if is_sentence and is_alone else ""

    start = end = len(sheet.rows)
    while start > 1 and sentence_in(start - 1):
        start -= 1
    if start == end:
        return sheet
    above = sheet.columns[0].taken(slice(start))
    labels = [tidy(cell) for cell, _ in above.sample() if kind_of(cell) == "text"]
    labels = labels if gaps == "max" and not above.holds_dates() else []
    while end > start and not _is_shaped_like(sentence_in(end - 1), labels):
        end -= 1
    if end < len(sheet.rows):
        way = "; if all probes failed there, write 'failed' in a cell" * (gaps == "max")
        warn(f"left out as a footnote: {listed(sheet, range(end, len(sheet.rows)))}{way}")
    words = {word for label in labels for word in words_of(label)}
    if odd := [row for row in range(start, end) if words.isdisjoint(words_of(sentence_in(row)))]:
        warn(f"read as failed probes: {listed(sheet, odd)}; if that is a footnote, remove it")
    return sheet.taken(slice(end))


def _is_shaped_like(text: str, labels: list[str]) -> bool:
    """Whether some label has at least as many words as the text, and all its punctuation."""
    marks = set(re.findall(r"[^\w\s]", text))
    return any(len(text.split()) <= len(one.split()) and marks <= set(one) for one in labels)


def without_details(sheet: Sheet, labels: set[int]) -> tuple[Sheet, dict[str, Sheet]]:
    """Take out the rows that give each element's cost and group, and those such as "Mean".

    `labels` holds the columns that are known to label the rows.
    """
    marked: dict[str, set[int]] = {"cost": set(), "group": set(), "summary": set()}
    named, is_plain = list(_named_rows(sheet)), np.ones(len(sheet.rows), bool)
    for _, _, rows in named:
        is_plain[rows] = False
    for role, place, rows in named:
        if role == "summary" or _is_no_occasion(sheet, role, place, rows, is_plain, labels):
            marked[role].update(rows.tolist())
    details, is_kept = {}, np.ones(len(sheet.rows), bool)
    for role, found in marked.items():
        rows = np.array(sorted(found), np.int64)
        is_kept[rows] = False
        if role == "summary":
            warn_of_summaries(sheet, rows)
        elif len(rows) > 1:
            raise InstanceError(f"the rows {sheet.rows[rows[:2]].tolist()} each give the {role}s")
        elif len(rows) == 1:
            details[role] = sheet.taken(rows)
    if not is_kept.any():
        raise InstanceError("the table has no row of values")
    if "cost" not in details:
        _warn_of_costs(sheet)
    return sheet if is_kept.all() else sheet.taken(is_kept), details


def warn_of_summaries(sheet: Sheet, rows: Indices, place: int = 0) -> None:
    if len(rows):
        warn(f"left out as a summary: {listed(sheet, rows, place)}")


def listed(sheet: Sheet, rows: Indices | Sequence[int], place: int = 0) -> str:
    """Name rows for a message, by their numbers and their cells in one column."""
    cells, codes = sheet.columns[place]
    named = [f"row {sheet.rows[row]} ({tidy(cells[codes[row]])!r:.80})" for row in rows[:NAMED]]
    return ", ".join(named) + f", and {len(rows) - NAMED} more" * (len(rows) > NAMED)


def _named_rows(sheet: Sheet) -> Iterator[tuple[str, int, Indices]]:
    """Yield the rows that a cell calls costs, groups or a summary: the role, column and rows."""
    titles = set(sheet.titles)  # a column may name each row's winner, and that may be "Total"
    for place, (title, (cells, codes)) in enumerate(zip(sheet.titles, sheet.columns, strict=True)):
        for index, cell in enumerate([] if bare(title) in REMARKS else cells):
            if not isinstance(cell, str) or cell[:1].isdigit() or cell[-1:].isdigit():
                continue
            word = bare(cell).rstrip(":").replace("_", " ")
            if word in COST_ROW or word in GROUP_ROW:
                yield "cost" if word in COST_ROW else "group", place, np.flatnonzero(codes == index)
            elif summary_word(cell) and tidy(cell) not in titles:
                rows = np.flatnonzero(codes == index)
                if len(rows) == 1 or 3 * len(rows) <= len(codes):  # else a category, as "best"
                    yield "summary", place, rows


def _is_no_occasion(
    sheet: Sheet, role: str, place: int, rows: Indices, is_plain: Flags, labels: set[int]
) -> bool:
    """Whether rows with a word such as "fee" in this column can only give costs, or groups.

    They can if the word stands among dates or numbers, or if text stands in place of their values.
    Otherwise they need to have no other label, and to stand above or below all the occasions.
    """
    own = sheet.columns[place].taken(is_plain)
    if not is_plain.any() or own.holds_dates() or not own.kinds()["text"]:
        return True
    is_labelled = False
    for other, (title, column) in enumerate(zip(sheet.titles, sheet.columns, strict=True)):
        kinds = {kind_of(cell) for cell in column.at(rows[:1])} - {"gap"}
        if other != place and kinds and bare(title) not in REMARKS:
            usual = column.taken(is_plain).kinds()
            if other in labels or names_a_label(title) or usual["text"] > usual["number"]:
                is_labelled = True
            elif role == "group" and kinds == {"text"}:
                return True
    if is_labelled:
        return False
    if is_plain[: rows[-1]].any() and is_plain[rows[0] :].any():
        warn(
            f"row {sheet.rows[rows[0]]} ({tidy(sheet.columns[place].at(rows)[0])!r}) is read as an "
            f"occasion; if it gives the {role}s, move it right below the header"
        )
        return False
    return True


def _warn_of_costs(sheet: Sheet) -> None:
    cells, codes = sheet.columns[0]
    like = [row for row in (0, -1) if {*words_of(cells[codes[row]])} & {*COST_ROW, "price"}]
    if len(like) == 1 and bare(cells[codes[like[0]]]) not in COST_ROW:
        warn(
            f"row {sheet.rows[like[0]]} ({tidy(cells[codes[like[0]]])!r}) is read as an occasion; "
            "if it gives the costs of probing, label it 'cost'"
        )
