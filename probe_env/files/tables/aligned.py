"""Tables whose columns are set apart by spaces, as a terminal or a log shows them."""

import re
from bisect import bisect_right
from itertools import product

from probe_env.errors import InstanceError
from probe_env.files.tables.cells import PLUS_MINUS, kind_of

TITLE_LINES = 3  # that may stand above the header

_SPREAD = rf"(?: *{PLUS_MINUS} *\S+)?"
_WORD = rf'(?:"[^"\t]*"|\S+){_SPREAD}'
_ONE_SPACE = r"(?! -[0-9])(?!(?<=[0-9%)]) [0-9][0-9.,]*(?:[\s%(±eE]|$)) "  # but not between numbers
# A cell ends at two spaces or, where that gives no table, at one: but not in "7 ± 2" or "Ash (ms)".
_CELLS = (
    re.compile(rf"{_WORD}(?:{_ONE_SPACE}{_WORD})*"),
    re.compile(rf"{_WORD}(?: \([^()\t]*\))?"),
)
_RULE = re.compile(r"[\s+]*(?:[-=─━]{3}[-=─━\s+]*)?")

Line = list[re.Match[str]]


def with_tabs(text: str) -> str:
    """Put tabs between the cells of a space-aligned table, and blank out its title and rules."""
    lines = text.split("\n")
    filled = [index for index, line in enumerate(lines) if not _RULE.fullmatch(line)]
    split = [
        [list(cell.finditer(lines[index].expandtabs())) for index in filled] for cell in _CELLS
    ]
    for top, cells, arrange in product(range(TITLE_LINES + 1), split, (_by_position, _by_count)):
        rows = arrange(cells[top:]) if top == 0 or _is_titled(cells, top) else None
        if rows and len(rows[0]) > 1:
            joined = dict(zip(filled[top:], map("\t".join, rows), strict=True))
            return "\n".join(joined.get(index, "") for index in range(len(lines)))
    counts = [len(line) for line in split[-1]]
    usual = max(set(counts), key=counts.count, default=0)
    odd = [index + 1 for index, count in zip(filled, counts, strict=True) if count != usual]
    raise InstanceError(
        (f"row {odd[0]} does not line up with the others" if odd else "no spaces set columns apart")
        + "; put quotes around a name that holds spaces, and NA in an empty cell"
    )


def _is_titled(lines: list[Line], top: int) -> bool:
    """Whether the lines above `top` can be a title: no row of values is ever passed over."""
    return top < len(lines) and not any(
        len(line) > 1 and all(kind_of(cell[0]) != "text" for cell in line[1:])
        for line in lines[: top + 1]
    )


def _by_count(lines: list[Line]) -> list[list[str]] | None:
    """Arrange rows that all have the header's number of cells, or one more as in R. Else None."""
    rows = [[cell[0] for cell in line] for line in lines]
    is_padded = any("  " in line[0].string.strip() for line in lines[1:])  # so places tell
    if len(rows) > 1 and 1 < len(rows[0]) == len(rows[1]) - 1 and not is_padded:
        rows[0].insert(0, "")
    return rows if len(set(map(len, rows))) == 1 else None


def _by_position(lines: list[Line]) -> list[list[str]] | None:
    """Arrange cells into columns by where they stand, which allows empty ones. Else None."""
    starts, end = [], -1
    for span in sorted({cell.span() for line in lines for cell in line}):
        starts += [span[0]] * (span[0] > end)
        end = max(end, span[1])
    rows = []
    for line in lines:
        cells = {bisect_right(starts, cell.start()) - 1: cell[0] for cell in line}
        if len(cells) < len(line):
            return None
        rows.append([cells.get(place, "") for place in range(len(starts))])
    return rows if rows and all(rows[0][1:]) else None
