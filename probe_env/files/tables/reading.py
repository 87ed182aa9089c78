"""A table's file, as a sheet."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from probe_env.errors import InstanceError
from probe_env.files.assembly import LABEL_ROOM, require_few
from probe_env.files.tables.aligned import with_tabs
from probe_env.files.tables.cells import without_emphasis
from probe_env.files.tables.headers import HEAD, HEADER_WITHIN, NO_ROWS, Headers
from probe_env.files.tables.observations import from_long
from probe_env.files.tables.sheet import Row, Sheet, gather, require_rows
from probe_env.files.tables.transposed import from_transposed
from probe_env.files.tables.values import Table
from probe_env.files.tables.wide import from_wide
from probe_env.files.tables.workbook import read_workbook
from probe_env.files.text import decode
from probe_env.parts import require_room

DELIMITERS = ",;\t|"
NAMED_DELIMITERS = {"tab": "\t", r"\t": "\t", "space": " "}
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_MARKDOWN_RULE = re.compile(r"[:-]*(?:---|-:|:-)[:-]*")


def load_table(data: bytes, suffix: str, options: dict[str, Any]) -> Table:
    headers = Headers.of(options)
    if suffix == ".xlsx" or data.startswith(b"PK\x03\x04"):
        sheet = read_workbook(data, headers, options.pop("sheet", None))
    else:
        text = decode(data, options.pop("encoding", None))
        sheet = _read_text(text, headers, options.pop("delimiter", None))
    return from_sheet(sheet, headers, options)


def from_sheet(sheet: Sheet, headers: Headers, options: dict[str, Any]) -> Table:
    if len(sheet.rows) == 0:
        raise InstanceError(NO_ROWS)
    if not headers.is_long(sheet.titles):
        return (from_transposed if headers.transposed else from_wide)(sheet, headers, options)
    if headers.transposed:
        raise InstanceError("transpose is for wide tables, and this one has a row per observation")
    return from_long(sheet, headers, options)


def _read_text(text: str, headers: Headers, delimiter: str | None) -> Sheet:
    if delimiter is not None:
        delimiter = NAMED_DELIMITERS.get(str(delimiter), delimiter)
        if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\n\r':
            raise InstanceError(f"delimiter must be one character, tab or space, not {delimiter!r}")
    text = _FENCE.sub("", text) if "```" in text else text
    if not text or text.isspace():
        raise InstanceError("the file is empty")
    if delimiter == " ":
        require_rows(text.count("\n") - text.count("\n\n") - 1)
        text, delimiter = with_tabs(text), "\t"
    head = text.split("\n", HEAD)[:HEAD]
    try:
        (number, titles), last, delimiter = _header(head, headers, delimiter or DELIMITERS)
    except InstanceError:
        if delimiter is None and _may_be_aligned(head):
            return _read_text(text, headers, " ")
        raise
    # Counting lines is quick, so a table past the limits is refused before any of it is parsed.
    count = text.count("\n") - text.count("\n\n") - text.endswith("\n") + 1
    count -= sum(map(bool, head[:last]))
    require_rows(count)
    if not headers.is_long(titles):
        require_room(count, len(titles) - 1)
    return gather((number, titles), _rows(text.split("\n")[last:], last, delimiter), delimiter)


def _may_be_aligned(head: list[str]) -> bool:
    """Whether the lines hold spaces, and no two share a delimiter other than a decimal comma."""
    lines = [line.strip() for line in head if re.search(r"\w", line)]
    if len(lines) < 2 or not all(re.search(r"\s", line) for line in [lines[0], lines[-1]]):
        return False
    marked = [re.sub(r"(?<=[0-9]),(?=[0-9]+(?:[\s%(]|$))", "", line) for line in lines]
    return all(sum(one in line for line in marked) < 2 for one in DELIMITERS)


def _header(head: list[str], headers: Headers, delimiters: str) -> tuple[Row, int, str]:
    """Find a text table's header, the header's last line, and the delimiter.

    That is the first delimiter to give a long table, or else the one that gives the most values.
    """
    likeliest: list[str] = []
    for index, line in enumerate(head[:HEADER_WITHIN]):
        for delimiter in delimiters:
            require_few(line.count(delimiter) + 1, f"columns in row {index + 1}", LABEL_ROOM)
            _, cells = next(iter(_first_rows([line], delimiter)), (0, []))
            if headers.is_long(cells):
                return (index + 1, cells), index + 1, delimiter
            likeliest = max(likeliest, list(cells), key=len)
    commonest = max(reversed(delimiters), key=lambda one: sum(one in line for line in head))
    is_split = len(delimiters) == 1 or not _may_be_aligned(head)
    if is_split and (numbered := headers.numbered(_first_rows(head, commonest))):
        return numbered, 0, commonest
    wide = []
    for delimiter in (one for one in delimiters if any(one in line for line in head)):
        rows = _first_rows(head, delimiter)
        if found := headers.wide_header(rows):
            header = rows[found[0]]
            last = header[0] + sum(cell.count("\n") for cell in header[1])
            wide.append((found[1], (header, last, delimiter)))
    if not wide:
        raise headers.missing(
            likeliest, sum(bool(re.search(r"\w", line)) for line in head), len(head)
        )
    return max(reversed(wide), key=lambda one: one[0])[1]


def _first_rows(lines: list[str], delimiter: str) -> list[Row]:
    """Parse lines into rows, and stop quietly at an open quote or an overlong cell."""
    rows: list[Row] = []
    with suppress(InstanceError):
        rows.extend(_rows(lines, 0, delimiter))
    return rows


def _rows(lines: list[str], above: int, delimiter: str) -> Iterator[Row]:
    def reader(part: list[str], strict: bool) -> Any:
        ended = (line + "\n" for line in part)
        return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)

    rows, done = reader(lines, strict=False), 0
    try:
        for cells in rows:
            if rows.line_num > done + 1:  # a quote that never closes would swallow rows unseen
                next(reader(lines[done : rows.line_num], strict=True))
            if delimiter == "|":  # Markdown, where a header or a label may be bold too
                is_rule = _MARKDOWN_RULE.fullmatch("".join(map(str.strip, cells)))
                cells = [] if is_rule else [without_emphasis(cell) for cell in cells]
            yield above + done + 1, cells
            done = rows.line_num
    except csv.Error as error:
        raise InstanceError(f"row {above + done + 1}: is a quote left open? ({error})") from None
