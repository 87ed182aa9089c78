"""The cells under a header, by column."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.numeric import Flags, Indices
from probe_env.errors import InstanceError, unknown
from probe_env.files.tables.cells import Formula, bare, folded, kind_of
from probe_env.files.tables.dates import is_date
from probe_env.files.text import tidy

MAX_ROWS = 20_000_000
SAMPLE = 200  # cells that tell what a column holds
CHUNK = 256  # rows that are turned into columns at once

Row = tuple[int, Sequence[Any]]  # its number as the user sees it, and its cells


class Column(NamedTuple):
    """A table's column, which keeps each distinct cell once so that it is parsed once."""

    cells: list[Any]
    codes: Indices  # per row, an index into `cells`

    def at(self, rows: Indices | slice) -> list[Any]:
        return [self.cells[code] for code in self.codes[rows].tolist()]

    def test(self, holds: Callable[[Any], object]) -> Flags:
        """For each row, whether its cell passes."""
        return np.array([bool(holds(cell)) for cell in self.cells], bool)[self.codes]

    def tidied(self) -> "Column":
        """The cells as labels, in the order of their first appearance."""
        known: dict[str, int] = {}
        codes = [known.setdefault(tidy(cell), len(known)) for cell in self.cells]
        return Column(list(known), np.array(codes, np.int64)[self.codes]).taken(slice(None))

    def taken(self, rows: Flags | Indices | slice) -> "Column":
        used, firsts, codes = np.unique(self.codes[rows], return_index=True, return_inverse=True)
        order = firsts.argsort()
        return Column([self.cells[code] for code in used[order].tolist()], order.argsort()[codes])

    def sample(self) -> list[tuple[Any, int]]:
        """Distinct cells from all over the column, each with the number of its rows."""
        uses = np.bincount(self.codes, minlength=len(self.cells))
        step = -(-len(self.cells) // SAMPLE)
        return list(zip(self.cells[::step], uses[::step].tolist(), strict=True))

    def kinds(self) -> Counter[str]:
        kinds = Counter[str]()
        for cell, uses in self.sample():
            kinds[kind_of(cell)] += uses
        return +kinds

    def holds_dates(self) -> bool:
        cells = [cell for cell in self.cells[:20] if tidy(cell)]
        return 2 * sum(map(is_date, cells)) > len(cells)


class Sheet(NamedTuple):
    titles: list[str]
    columns: list[Column]
    rows: Indices  # their numbers
    delimiter: str | None = None
    header_row: int = 0
    blank_rows: Sequence[int] = ()  # the numbers of those that held several cells, all empty

    def taken(self, rows: Flags | Indices | slice) -> "Sheet":
        return self._replace(
            columns=[column.taken(rows) for column in self.columns], rows=self.rows[rows]
        )

    def place(self, header: object) -> int:
        """The column that an option names."""
        for spelled in tidy, folded, bare:
            wanted = tidy(header) if spelled is tidy else folded(header)
            places = [place for place, title in enumerate(self.titles) if spelled(title) == wanted]
            if len(places) > 1:
                raise InstanceError(f"{len(places)} columns have the header {header!r}")
            if places:
                return places[0]
        raise unknown("column", header, self.titles)

    def places(self, headers: Iterable[object]) -> list[int]:
        exact = {title: place for place, title in enumerate(self.titles)}
        exact = exact if len(exact) == len(self.titles) else {}
        return [exact[tidy(one)] if tidy(one) in exact else self.place(one) for one in headers]

    def named(self, places: Iterable[int]) -> list[str]:
        """Those of these columns that hold anything, as a message names them."""
        filled = (place for place in sorted(places) if any(map(tidy, self.columns[place].cells)))
        return [repr(self.titles[place] or f"column {place + 1}") for place in filled]

    def first_row(self, place: int, cell: int) -> int:
        return int(self.rows[(self.columns[place].codes == cell).argmax()])

    def labels(self, *places: int) -> Column:
        """The text in these columns, joined by spaces."""
        for place in places:
            for index, cell in enumerate(self.columns[place].cells):
                if isinstance(cell, Formula):
                    row = self.first_row(place, index)
                    raise InstanceError(f"row {row}: {cell!r} {cell.PROBLEM}")
        parts = [self.columns[place].tidied() for place in places]
        if len(parts) == 1:
            return parts[0]
        keys = np.column_stack([part.codes for part in parts])
        _, firsts, codes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        rows: dict[str, int] = {}
        distinct = zip(*(part.at(firsts) for part in parts), strict=True)
        for row, cells in zip(self.rows[firsts].tolist(), distinct, strict=True):
            if (other := rows.setdefault(label := " ".join(filter(None, cells)), row)) != row:
                raise InstanceError(f"rows {other} and {row} differ, but both join to {label!r}")
        return Column(list(rows), codes.ravel()).taken(slice(None))

    def keys(self, places: Sequence[int], role: str) -> Column:
        """The labels that give each row its name or its occasion, which none may lack."""
        labels = self.labels(*places)
        for row in self.rows[~labels.test(bool)][:1]:
            raise InstanceError(f"row {row} has values but no {role}")
        return labels


def gather(header: Row, body: Iterable[Row], delimiter: str | None) -> Sheet:
    """Make a sheet of the rows below a header, without empty ones and repeats of the header."""
    titles = list(header[1])
    width = max(place for place, title in enumerate(titles) if tidy(title)) + 1
    if delimiter is not None and len(titles) > width:
        width = len(titles) if delimiter != "," else width
    blank_rows: list[int] = []
    rows, numbers = _full_rows(titles[:width], body, delimiter, blank_rows), array("q")
    columns: list[tuple[dict[Any, int], array[int]]] = [({}, array("q")) for _ in range(width)]
    while chunk := list(islice(rows, CHUNK)):
        chunk_numbers, chunk_rows = zip(*chunk, strict=True)
        numbers.extend(chunk_numbers)
        require_rows(len(numbers))
        for (known, codes), cells in zip(columns, zip(*chunk_rows, strict=False), strict=False):
            codes.extend([known.setdefault(cell, len(known)) for cell in cells])
    return Sheet(
        [tidy(title) for title in titles[:width]],
        [Column(list(known), np.array(codes, np.int64)) for known, codes in columns],
        np.array(numbers, np.int64),
        delimiter,
        header[0],
        blank_rows,
    )


def require_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InstanceError(f"the table exceeds the limit of {MAX_ROWS:,} rows")


def selected(sheet: Sheet, where: object) -> Sheet:
    """The rows that have, under each header in `where`, its value or one of its values."""
    if not isinstance(where, Mapping):
        raise InstanceError("where must map headers to values, such as {'product': 'diesel'}")
    kept = np.ones(len(sheet.rows), bool)
    for header, wanted in where.items():
        cells, codes = sheet.columns[sheet.place(header)]
        keys = [_key(cell) for cell in cells]
        values = [_key(value) for value in several(wanted)]
        for value, key in zip(several(wanted), values, strict=True):
            if key not in keys:
                known = dict.fromkeys(map(tidy, cells[:1000]))
                raise InstanceError(f"where: {unknown(tidy(header), value, known)}")
        kept &= np.array([key in values for key in keys], bool)[codes]
    if not kept.any():
        raise InstanceError(f"no row has all of {dict(where)}")
    return sheet if kept.all() else sheet.taken(kept)


def several(given: object) -> list[Any]:
    """An option that takes one item or many, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _key(cell: object) -> str:
    return folded(cell).removesuffix(" 00:00:00").removesuffix(".0")


def _full_rows(
    titles: list[Any], body: Iterable[Row], delimiter: str | None, blank_rows: list[int]
) -> Iterator[Row]:
    """Yield the rows that hold something, padded to the header's width. Note the blank ones."""
    width = len(titles)
    for number, cells in body:
        if not any(map(tidy, cells)):
            blank_rows += [number] * (len(cells) > 1)
            continue
        if len(cells) < width:
            cells = [*cells, *[None] * (width - len(cells))]
        elif delimiter is not None and len(cells) > width and any(map(tidy, cells[width:])):
            raise InstanceError(
                f"row {number} has more cells than the header; "
                f"a cell that holds {delimiter!r} needs quotes"
            )
        if cells[0] != titles[0] or list(cells[:width]) != titles:
            yield number, cells
