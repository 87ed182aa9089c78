"""CSV and xlsx files, as rows."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from probe_env.errors import InstanceError, unknown
from probe_env.files.tables.observations import from_sheet
from probe_env.files.tables.sheet import HEADER_WITHIN, Headers, Row, Sheet, gather
from probe_env.files.tables.wide import from_wide
from probe_env.files.text import MAX_FILE_BYTES, decode, read_bytes
from probe_env.parts import Parts

DELIMITERS = ",;\t|"


def load_table(path: Path, options: dict[str, Any]) -> Parts:
    headers, data = Headers(options.pop("columns", {})), read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InstanceError("this is an old or encrypted Excel file; save it as xlsx or CSV")
    if path.suffix.lower() == ".xlsx" or data.startswith(b"PK\x03\x04"):
        sheet = _read_workbook(data, headers, options.pop("sheet", None))
    else:
        text = decode(data, options.pop("encoding", None))
        try:
            sheet = _read_text(text, headers, options.pop("delimiter", None))
        except InstanceError as error:
            rows = [row for row in csv.reader(text.split("\n")[:2]) if len(row) > 2]
            if headers.chosen or len(rows) < 2 or not str(error).startswith("no header"):
                raise
            titles, *rows = filter(None, csv.reader(text.split("\n")))
            return from_wide(titles, rows, options)
    return from_sheet(sheet, options)


def _read_text(text: str, headers: Headers, delimiter: str | None) -> Sheet:
    """The delimiter is the one that makes a line near the top a header."""
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\n\r '
    ):
        raise InstanceError(f"delimiter must be one character, not {delimiter!r}")
    lines = text.split("\n")
    likeliest: list[str] = []
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        for candidate in delimiter or DELIMITERS:
            _, cells = next(_rows([line], index, candidate), (0, []))
            if headers.is_header(cells):
                body = _rows(lines[index + 1 :], index + 1, candidate)
                return gather(headers, (index + 1, cells), body, candidate)
            likeliest = max(likeliest, list(cells), key=len)
    raise headers.missing(likeliest) if text.strip() else InstanceError("the file is empty")


def _rows(lines: list[str], above: int, delimiter: str) -> Iterator[Row]:
    def reader(part: list[str], strict: bool) -> Any:
        ended = (line + "\n" for line in part)
        return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)

    rows, done = reader(lines, strict=False), 0
    try:
        for cells in rows:
            if rows.line_num > done + 1:  # a quote that never closes would swallow rows unseen
                next(reader(lines[done : rows.line_num], strict=True))
            yield above + done + 1, cells
            done = rows.line_num
    except csv.Error as error:
        raise InstanceError(f"row {above + done + 1}: is a quote left open? ({error})") from None


def _read_workbook(data: bytes, headers: Headers, title: str | None) -> Sheet:
    import openpyxl

    try:
        if (
            sum(one.file_size for one in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > MAX_FILE_BYTES
        ):
            raise InstanceError(f"unpacked, it exceeds the limit of {MAX_FILE_BYTES // 2**20} MiB")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we skip
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _read_worksheet(
                {sheet.title: sheet for sheet in book.worksheets}, headers, title
            )
    except InstanceError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and of its parsers through
        raise InstanceError(f"not a readable xlsx file ({error})") from None


def _read_worksheet(sheets: dict[str, Any], headers: Headers, title: str | None) -> Sheet:
    if title is not None and title not in sheets:
        raise unknown("sheet", title, sheets)
    tables: dict[str, tuple[Row, Iterator[Row]]] = {}
    likeliest: list[Any] = []
    for name in sheets if title is None else [title]:
        sheets[name].reset_dimensions()  # some programs write wrong ones
        rows: Iterator[Row] = enumerate(sheets[name].iter_rows(values_only=True), 1)
        for number, cells in islice(rows, HEADER_WITHIN):
            if headers.is_header(cells):
                tables[name] = (number, cells), rows
                break
            likeliest = max(likeliest, [cell for cell in cells if cell is not None], key=len)
    if not tables:
        raise headers.missing(likeliest)
    if len(tables) > 1:
        raise InstanceError(f"the sheets {list(tables)} each hold a table; choose one with sheet")
    return gather(headers, *tables.popitem()[1], None)
