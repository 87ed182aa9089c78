"""Write tables for the terminal and notebooks, and as Markdown, CSV and JSON.

CSV and JSON hold a table's own columns, and the others show a `Layout` of it. A user's names are
escaped, so that no format reads them as markup.
"""

import copy
import html
import json
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from agents.support.progress import note
from probe_env.files.text import write_atomically
from probe_env.rendering.text import printable


class Layout(NamedTuple):
    """A table as a person reads it: a few formatted columns, and footnotes."""

    columns: dict[str, list[str]]  # the cells under each heading
    footnotes: list[str]
    left: int = 1  # how many of the columns hold names, and not numbers


class PrintedTable(pd.DataFrame):
    """A DataFrame that prints as the command line's table, in a terminal and in a notebook.

    Selections, copies and pickles are plain DataFrames, and an edited table prints like one.
    """

    _metadata = ["_original", "_layout_of"]  # pandas lets a subclass have these attributes

    def __init__(self, table: pd.DataFrame, layout_of: Callable[[pd.DataFrame], Layout]) -> None:
        super().__init__(table, copy=True)  # type: ignore[call-arg]
        self.attrs, self._original, self._layout_of = dict(table.attrs), table, layout_of

    def __repr__(self) -> str:
        if not self.equals(self._original):
            return repr(self.copy())
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # it may have no β
        return as_text(self._layout_of(self._original)).encode(encoding, "replace").decode(encoding)

    def _repr_html_(self) -> str:
        if not self.equals(self._original):
            rows, width = (pd.get_option(f"display.max_{side}") for side in ("rows", "columns"))
            return self.copy().to_html(max_rows=rows, max_cols=width, notebook=True)
        columns, footnotes, _ = self._layout_of(self._original)
        grid = pd.DataFrame(columns).to_html(index=False, border=0) if columns else ""
        return f"{grid}<p>{'<br>'.join(map(html.escape, footnotes))}</p>"

    def __reduce__(self) -> tuple[Any, ...]:
        return copy.copy, (self.copy(),)


def emit(
    table: pd.DataFrame, suffix: str | None, layout: Layout, notes: list[str] | None = None
) -> None:
    """Print a table as text, or in the format of a suffix: "md", "csv" or "json".

    CSV and JSON have no place for footnotes, so those, or else `notes`, go to standard error.
    """
    print(rendered(table, suffix, layout), end="")
    if suffix in ("csv", "json"):
        for line in layout.footnotes if notes is None else notes:
            note(printable(line))


def save(table: pd.DataFrame, folder: Path, layout: Layout) -> None:
    """Write a table into a folder as table.csv, table.json and table.md."""
    for suffix in "csv", "json", "md":
        write_atomically(folder / f"table.{suffix}", rendered(table, suffix, layout).encode())


def rendered(table: pd.DataFrame, suffix: str | None, layout: Layout) -> str:
    if suffix is None:
        return as_text(layout) + "\n"
    if suffix == "md":
        return markdown_grid(*layout)
    return to_csv(table) if suffix == "csv" else to_json(table)


def as_text(layout: Layout) -> str:
    """Align a layout's columns above its footnotes. Nothing is cut to fit a narrow terminal."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, heading in enumerate(layout.columns):
        grid.add_column(Text(heading), justify="left" if index < layout.left else "right")
    for row in zip(*layout.columns.values(), strict=True):
        grid.add_row(*(Text(printable(cell)) for cell in row))
    lines = Console(width=100_000).render_lines(grid, pad=False) if layout.columns else []
    rows = ["".join(segment.text for segment in line) for line in lines]
    return "\n".join([*rows, *map(printable, layout.footnotes)])


def markdown_text(text: str) -> str:
    """Escape text so that Markdown shows it as it is."""
    return re.sub(r"([\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(text))


def markdown_grid(columns: dict[str, list[str]], notes: list[str], left: int = 1) -> str:
    rule = ["---"] * left + ["--:"] * (len(columns) - left)
    rows = [list(columns), rule, *zip(*columns.values(), strict=True)]
    lines = ["| " + " | ".join(map(markdown_text, row)) + " |" for row in rows]
    return "\n".join([*lines, "", *map(markdown_text, notes)]) + "\n"


def limit_text(augmentation: float) -> str:
    return "∞" if math.isinf(augmentation) else f"{augmentation:g}"


def to_csv(table: pd.DataFrame) -> str:
    """Write a table as CSV, with a quote before any text that a spreadsheet would run."""

    def inert(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return ("'" if cell.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(cell)

    return table.map(inert).to_csv(index=False, lineterminator="\n")


def to_json(value: Any) -> str:
    return json.dumps(jsonable(value), indent=1, allow_nan=False) + "\n"


def jsonable(value: Any) -> Any:
    """Convert a value to strict JSON values, in which infinity is "inf" and NaN is null."""
    if isinstance(value, pd.DataFrame):
        return jsonable(value.to_dict("records"))
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def routes_and_notes(table: pd.DataFrame) -> list[str]:
    """List a table's footnotes: how each learned agent was trained, and the table's notes."""
    routes = table.dropna(subset="route").drop_duplicates(["policy", "route"])
    lines = [f"Route of {row.policy!s}: {row.route!s}." for row in routes.itertuples()]
    return lines + list(table.attrs.get("notes", []))
