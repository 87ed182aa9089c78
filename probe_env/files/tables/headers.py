"""Which row is a table's header, and which role each column has."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from itertools import chain, zip_longest
from typing import Any

from probe_env.errors import InstanceError, switch, unknown
from probe_env.files.tables.cells import bare, folded, kind_of, words_of
from probe_env.files.tables.sheet import Row, Sheet, several
from probe_env.files.tables.words import COST_ROW, GROUP_ROW, IDENTIFIERS, LABELS
from probe_env.files.text import tidy, warn

ROLES = ("name", "value", "cost", "probability", "count", "group", "source", "target")
CHOSEN_ROLES = ("occasion", "label", "element")  # no header gives these by itself
REPEATABLE = ("name", "occasion", "label", "element")
ALIASES = {"prob": "probability", "probs": "probability", "values": "value", "costs": "cost"}
HEADER_WITHIN = 100  # rows from the top
HEAD = HEADER_WITHIN + 30  # rows that are searched for a header and the numbers under it
NO_ROWS = "the table has a header but no rows"
VALUES = ("number", "clock", "failure")


class Headers:
    """Finds each role's column. `chosen` maps roles to headers, or to None to ignore a column."""

    def __init__(self, chosen: object, transposed: bool = False) -> None:
        if not isinstance(chosen, Mapping):
            raise InstanceError("columns must map roles to headers, such as {'value': 'Price'}")
        roles: dict[str, str] = {}
        for role, given in chosen.items():
            if role not in ROLES + CHOSEN_ROLES:
                raise unknown("column role", role, ROLES + CHOSEN_ROLES)
            if role not in REPEATABLE and isinstance(given, list | tuple | set):
                raise InstanceError(f"the role {role!r} takes one header, not {given!r}")
            if isinstance(given, set) and role in ("name", "occasion"):
                raise InstanceError(f"the headers of the {role} need an order; give a list")
            for header in filter(None, map(folded, several(given))):
                other = roles.setdefault(header, role)
                if other != role and {other, role} != {"occasion", "label"}:
                    raise InstanceError(f"the column {header!r} is given as {other} and as {role}")
        self.names, self.occasions = (
            [one for one in several(chosen.get(role)) if tidy(one)] for role in ("name", "occasion")
        )
        self.labels, self.elements = (
            [] if chosen.get(role) is None else several(chosen[role])
            for role in ("label", "element")
        )
        self.chosen = {role: header for role, header in chosen.items() if role in ROLES}
        if "name" in chosen:  # the first of its columns stands for them all
            self.chosen["name"] = next(iter(self.names), None)
        self.transposed = transposed
        self.allows_wide = transposed or not any(map(tidy, self.chosen.values()))
        self.role_of_values = "occasion" if transposed else "element"  # of a wide table's columns
        if transposed:  # its columns of values are occasions
            self.elements, self.occasions = [*self.elements, *self.occasions], []

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Headers":
        return cls(options.pop("columns", {}), switch("transpose", options.pop("transpose", False)))

    def places(self, row: Sequence[Any]) -> dict[str, list[int]]:
        wanted = {folded(header): role for role, header in self.chosen.items() if folded(header)}
        taken = {folded(header) for header in [*self.occasions, *self.labels, *self.names[1:]]}
        found: dict[str, list[int]] = {}
        for place, cell in enumerate(row):
            header, short = folded(cell), bare(cell)
            usual = ALIASES.get(short, short)
            role = wanted.get(header) or wanted.get(short)
            if role is None and usual in ROLES and usual not in self.chosen and header not in taken:
                role = usual
            if role is not None:
                found.setdefault(role, []).append(place)
        return found

    def numbered(self, head: Sequence[Row]) -> Row | None:
        """The header #1, #2, … for a table that has none, if the columns are given in that way."""
        given = [*self.chosen.values(), *self.names, *self.occasions, *self.labels, *self.elements]
        wanted, rows = set(map(tidy, given)) - {""}, [cells for _, cells in head if any(cells)]
        if not (wanted and rows and all(re.fullmatch("#[0-9]+", one) for one in wanted)):
            return None
        titles = [f"#{place + 1}" for place in range(len(rows[0]))]
        return None if any(wanted <= set(map(tidy, row)) for row in rows) else (0, titles)

    def is_long(self, row: Sequence[Any]) -> bool:
        """Whether a row is the header of a long table, which has one row per observation."""
        if self.elements:
            return False
        roles = self.places(row).keys()
        return "value" in roles and ("name" in roles or {"source", "target"} <= roles)

    def wide_header(self, head: Sequence[Row]) -> tuple[int, int] | None:
        """The index in `head` of a wide table's header, and how many values stand under it."""
        if not self.allows_wide:
            return None
        kinds = [[kind_of(cell) for cell in cells] for _, cells in head]
        columns = enumerate(zip_longest(*kinds, fillvalue="gap"))
        numeric = [place for place, column in columns if any(kind in VALUES for kind in column)]
        wanted = {folded(header) for header in [*self.elements, *self.names, *self.occasions]}
        rows = enumerate(head[: HEADER_WITHIN if wanted else 0])
        index = next((at for at, (_, cells) in rows if wanted & set(map(folded, cells))), None)
        if index is None:
            index = _above_numbers([cells for _, cells in head], kinds, numeric)
        if index is None:
            return None
        for number, cells in head[:index]:
            if cells and bare(cells[0]) in COST_ROW and any(map(tidy, cells[1:])):
                raise InstanceError(f"row {number}: move the row of costs below the header")
        return index, sum(kind in VALUES for row in kinds[index + 1 :] for kind in row)

    def missing(self, likeliest: Sequence[Any], filled: int = 0, length: int = 0) -> InstanceError:
        """The error for a table that is neither long nor wide. `filled` of its rows hold text."""
        if filled == 1 and len(likeliest) > 1 and "number" not in map(kind_of, likeliest):
            return InstanceError(NO_ROWS)
        if self.transposed:
            return InstanceError(
                "no header row over two or more columns of numbers; name the column of names with "
                "--column name=HEADER, or a column of values with --column occasion=HEADER"
            )
        name, value = (self.chosen.get(role) or role for role in ("name", "value"))
        message = (
            f"no header row with the columns {name!r} and {value!r} (the likeliest has "
            f"{[tidy(cell) for cell in likeliest]!r:.200})"
            + ", nor one over two or more columns of numbers" * self.allows_wide
            + "; choose others with columns, such as --column name=Firm --column value=Price"
            + " (without a header, by position: --column name=#1 --column value=#3)"
            + ", or name a wide table's column with --column element=HEADER" * self.allows_wide
        )
        if length > HEADER_WITHIN:
            message += (
                f". A header must be in the first {HEADER_WITHIN} rows: remove those above it"
            )
        return InstanceError(message)

    def assign(self, sheet: Sheet) -> dict[str, list[int]]:
        """The places of each role in a long table. Only a name and an occasion have several."""
        found = self.places(sheet.titles)
        for role, places in found.items():
            if len(places) > 1:
                raise InstanceError(
                    f"row {sheet.header_row}: {len(places)} columns could be the {role}"
                )
        for role, chosen in self.chosen.items():
            if chosen and role not in found:
                raise unknown("column", chosen, sheet.titles)
        unused = [role for role in ROLES if role not in found and role not in self.chosen]
        if self.occasions:
            found["occasion"] = sheet.places(self.occasions)
        if len(self.names) > 1:
            found["name"] = sheet.places(self.names)
        taken = {*chain(*found.values()), *sheet.places(self.labels)}
        for title in (title for place, title in enumerate(sheet.titles) if place not in taken):
            words = re.findall(r"[^\W_]+", folded(title))
            for role in unused:
                if get_close_matches(role, words, 1, 0.88):
                    message = f"the column {title!r} is ignored; if it is the {role}, "
                    warn(f"{message}choose it with columns (--column)")
        return found


def names_a_label(title: object) -> bool:
    """Whether a header marks a label, as "Run no." and "customer_id" do, but not "run 1"."""
    words, text = words_of(title), folded(title)
    if not words:
        return text in ("", "#", "№")
    if re.search("[0-9]", text):
        return words in (["unnamed"], ["level"])  # what pandas calls an index
    return set(words) <= LABELS or words[-1] in IDENTIFIERS or text == "n°"


def _above_numbers(rows: list[Sequence[Any]], kinds: list[Any], numeric: list[int]) -> int | None:
    """Find a wide table's header: the row with the most names above the `numeric` values."""
    best, most, valued = None, 0, []
    for index, (cells, row) in enumerate(zip(rows, kinds, strict=True)):
        filled = [place for place in numeric if place < len(row) and row[place] != "gap"]
        names = {tidy(cells[place]) for place in filled if row[place] == "text"}
        is_broad = 2 * len(filled) > max(len(numeric), 2)
        if 2 * sum(row[place] in VALUES for place in filled) >= max(len(filled), 1):
            if best is not None:
                return best
            valued += [index] * is_broad
        elif index >= HEADER_WITHIN or len(valued) > 1:  # no header stands under rows of values
            break
        elif is_broad and len(names) >= max(most, 1) and not (most and bare(cells[0]) in GROUP_ROW):
            best, most = index, len(names)
    if not valued or valued[0] >= HEADER_WITHIN or len(numeric) < 2:
        return None
    corner, *_ = titles = [tidy(cell) for cell in rows[valued[0]]]
    counted = [title for title in titles if title]  # as pandas names the columns of an array
    is_header = counted == list(map(str, range(len(counted)))) or (corner and names_a_label(corner))
    return valued[0] if is_header else None
