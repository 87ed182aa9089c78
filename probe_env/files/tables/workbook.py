"""An xlsx file, as a sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from probe_env.errors import InstanceError, unknown
from probe_env.files.tables.cells import Formula
from probe_env.files.tables.headers import HEAD, HEADER_WITHIN, Headers
from probe_env.files.tables.sheet import Row, Sheet, gather
from probe_env.files.text import MAX_FILE_BYTES

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def read_workbook(data: bytes, headers: Headers, title: str | None) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we skip
            return _table(_worksheets(data), headers, title)
    except InstanceError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and of its parsers through
        raise InstanceError(f"not a readable xlsx file ({error})") from None


def _worksheets(data: bytes) -> dict[str, Iterator[Row]]:
    import openpyxl

    def opened(data_only: bool) -> list[Any]:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
        return list(book.worksheets)

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(one.file_size for one in archive.infolist()) > MAX_FILE_BYTES:
        raise InstanceError(f"unpacked, it exceeds the limit of {MAX_FILE_BYTES // 2**20} MiB")
    sheets = opened(data_only=True)
    parts = (name for name in archive.namelist() if "worksheets/" in name)
    has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts)
    sources = opened(data_only=False) if has_formulas else [None] * len(sheets)
    return {
        sheet.title: enumerate(_cells(sheet, source), 1)
        for sheet, source in zip(sheets, sources, strict=True)
    }


def _cells(sheet: Any, source: Any) -> Iterator[list[Any]]:
    """Yield a worksheet's rows. `source` is the same sheet with its formulas, if it has any."""
    sheet.reset_dimensions()  # some programs write wrong ones
    if source is None:
        rows = sheet.iter_rows(values_only=True)
    else:
        source.reset_dimensions()
        pairs = zip(sheet.iter_rows(), source.iter_rows(), strict=True)
        rows = (map(_result, results, formulas) for results, formulas in pairs)
    for row in rows:  # as keys, True and 1 would be one
        yield [str(cell) if isinstance(cell, bool) else cell for cell in row]


def _result(stored: Any, source: Any) -> Any:
    """Return a cell's stored result, or a `Formula` if it was never calculated."""
    if stored.value is None and stored.data_type != "str" and source.data_type == "f":
        return Formula(getattr(source.value, "text", source.value))
    return stored.value


def _table(sheets: dict[str, Iterator[Row]], headers: Headers, title: str | None) -> Sheet:
    """Find a workbook's only long table or, if there is none, its only wide one."""
    if title is not None and title not in sheets:
        raise unknown("sheet", title, sheets)
    heads = {name: list(islice(sheets[name], HEAD)) for name in sheets if title in (None, name)}
    tables: dict[str, int] = {}
    for name, head in heads.items():
        if numbered := headers.numbered(head):
            head.insert(0, numbered)
        for index, (_, cells) in enumerate(head[:HEADER_WITHIN]):
            if headers.is_long(cells):
                tables.setdefault(name, index)
    tables = tables or {
        name: found[0] for name, head in heads.items() if (found := headers.wide_header(head))
    }
    if not tables:
        rows = (cells for head in heads.values() for _, cells in head[:HEADER_WITHIN])
        filled = [[cell for cell in cells if cell is not None] for cells in rows]
        likeliest, length = max(filled, key=len, default=[]), max(map(len, heads.values()))
        raise headers.missing(likeliest, sum(map(bool, filled)), length)
    if len(tables) > 1:
        raise InstanceError(f"the sheets {list(tables)} each hold a table; choose one with sheet")
    name, index = tables.popitem()
    return gather(heads[name][index], chain(heads[name][index + 1 :], sheets[name]), None)
