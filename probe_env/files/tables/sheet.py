"""The columns of a table, found by their headers."""

import re
import unicodedata
import warnings
from array import array
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from probe_env.errors import InstanceError, unknown

ROLES = ("name", "value", "cost", "probability", "count", "group", "source", "target")
ALIASES = {"prob": "probability", "probs": "probability", "values": "value", "costs": "cost"}
MAX_ROWS = 20_000_000
HEADER_WITHIN = 100  # rows from the top

# As in "cost ($)", "cost $", "cost in EUR", "cost_usd" and "probability %".
_UNIT = re.compile(r"[ _]?(?:[(\[].*|(?:in )?[$€£¥%]|[ _](?:in )?(?:usd|eur|gbp|jpy|chf))$")

Row = tuple[int, Sequence[Any]]  # its number as the user sees it, and its cells


class Column(NamedTuple):
    """Each distinct cell once, so that it is parsed once."""

    cells: list[Any]
    codes: NDArray[np.int64]  # per row, an index into `cells`


class Sheet(NamedTuple):
    columns: dict[str, Column]  # by role
    rows: NDArray[np.int64]  # their numbers
    delimiter: str | None = None


def tidy(cell: object) -> str:
    """A cell as a label. Spreadsheets turn the label 7 into 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    return re.sub("[\u200b\ufeff]", "", text).replace("\xa0", " ").strip()


def _folded(header: object) -> str:
    return " ".join(tidy(header).casefold().split())


class Headers:
    """Finds each role's column. `chosen` maps roles to headers, or to None to ignore a column."""

    def __init__(self, chosen: object) -> None:
        if not isinstance(chosen, Mapping):
            raise InstanceError("columns must map roles to headers, such as {'value': 'Price'}")
        for role in chosen:
            if role not in ROLES:
                raise unknown("column role", role, ROLES)
        self.chosen = dict(chosen)

    def places(self, row: Sequence[Any]) -> dict[str, list[int]]:
        wanted = {_folded(header): role for role, header in self.chosen.items() if _folded(header)}
        found: dict[str, list[int]] = {}
        for place, cell in enumerate(row):
            header = _folded(cell)
            bare = _UNIT.sub("", header)
            usual = ALIASES.get(bare, bare)
            role = wanted.get(header) or wanted.get(bare)
            if role is None and usual in ROLES and usual not in self.chosen:
                role = usual
            if role is not None:
                found.setdefault(role, []).append(place)
        return found

    def is_header(self, row: Sequence[Any]) -> bool:
        roles = self.places(row).keys()
        return "value" in roles and ("name" in roles or {"source", "target"} <= roles)

    def missing(self, likeliest: Sequence[Any]) -> InstanceError:
        name, value = (self.chosen.get(role) or role for role in ("name", "value"))
        return InstanceError(
            f"no header row with the columns {name!r} and {value!r} (the likeliest has "
            f"{[tidy(cell) for cell in likeliest]!r:.200}); choose others with columns, "
            "such as --column value=Price"
        )

    def assign(self, header: Row) -> dict[str, int]:
        number, cells = header
        found = self.places(cells)
        for role, places in found.items():
            if len(places) > 1:
                raise InstanceError(f"row {number}: {len(places)} columns could be the {role}")
        for role, chosen in self.chosen.items():
            if chosen and role not in found:
                raise unknown("column", chosen, map(tidy, cells))
        unused = [role for role in ROLES if role not in found and role not in self.chosen]
        taken = {places[0] for places in found.values()}
        for cell in (cell for place, cell in enumerate(cells) if place not in taken):
            words = re.findall(r"[^\W_]+", _folded(cell))
            for role in unused:
                if get_close_matches(role, words, 1, 0.88):
                    message = f"the column {tidy(cell)!r} is ignored; if it is the {role}, "
                    warnings.warn(f"{message}choose it with columns (--column)", stacklevel=2)
        return {role: places[0] for role, places in found.items()}


def gather(headers: Headers, header: Row, body: Iterable[Row], delimiter: str | None) -> Sheet:
    """The rows below a header, less empty ones and repeats of the header."""
    places, titles = headers.assign(header), list(header[1])
    width = max(place for place, title in enumerate(titles) if tidy(title)) + 1
    if delimiter is not None and len(titles) > width:
        width = len(titles) if delimiter != "," else width
    columns: list[tuple[int, dict[Any, int], array[int]]]
    columns = [(place, {}, array("q")) for place in places.values()]
    numbers, value_at = array("q"), places["value"]
    for number, cells in body:
        if len(cells) < width:
            cells = [*cells, *[None] * (width - len(cells))]
        elif delimiter is not None and len(cells) > width and any(map(tidy, cells[width:])):
            raise InstanceError(
                f"row {number} has more cells than the header; "
                f"a cell that holds {delimiter!r} needs quotes"
            )
        value = cells[value_at]
        if value == titles[value_at] and list(cells[:width]) == titles[:width]:
            continue
        if (value is None or (isinstance(value, str) and not value.strip())) and not any(
            map(tidy, cells)
        ):
            continue
        if len(numbers) == MAX_ROWS:
            raise InstanceError(f"the table exceeds the limit of {MAX_ROWS:,} rows")
        numbers.append(number)
        for place, known, codes in columns:
            cell = cells[place]  # as keys, True and 1 would be one
            codes.append(
                known.setdefault(str(cell) if cell is True or cell is False else cell, len(known))
            )
    gathered = [Column(list(known), np.array(codes, np.int64)) for _, known, codes in columns]
    return Sheet(dict(zip(places, gathered, strict=True)), np.array(numbers, np.int64), delimiter)
