"""Tables as text: for the terminal, and as Markdown, CSV and JSON. Names stay text in each.

CSV and JSON hold a table's own columns. The others show a `Layout` of it.
"""

import json
import math
import re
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
    """A table as a person reads it."""

    columns: dict[str, list[str]]  # the cells under each heading
    footnotes: list[str]
    left: int = 1  # how many of the columns hold names, and not numbers


def emit(
    table: pd.DataFrame, suffix: str | None, layout: Layout, notes: list[str] | None = None
) -> None:
    """Print a table. CSV and JSON have no place for text, so `notes` go to standard error.

    They are the layout's footnotes by default.
    """
    if suffix is None:
        print_grid(layout.columns, layout.left)
        for line in layout.footnotes:
            print(printable(line))
        return
    print(rendered(table, suffix, layout), end="")
    if suffix != "md":
        for line in layout.footnotes if notes is None else notes:
            note(printable(line))


def save(table: pd.DataFrame, folder: Path, layout: Layout) -> None:
    for suffix in "csv", "json", "md":
        write_atomically(folder / f"table.{suffix}", rendered(table, suffix, layout).encode())


def rendered(table: pd.DataFrame, suffix: str, layout: Layout) -> str:
    if suffix == "md":
        return markdown_grid(*layout)
    return to_csv(table) if suffix == "csv" else to_json(table)


def print_grid(columns: dict[str, list[str]], left: int = 1) -> None:
    """The first `left` columns are aligned left. Nothing is cut to fit a narrow terminal."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, heading in enumerate(columns):
        grid.add_column(Text(heading), justify="left" if index < left else "right", no_wrap=True)
    for row in zip(*columns.values(), strict=True):
        grid.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=100_000).print(grid)


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(text))


def markdown_grid(columns: dict[str, list[str]], notes: list[str], left: int = 1) -> str:
    rule = ["---"] * left + ["--:"] * (len(columns) - left)
    rows = [list(columns), rule, *zip(*columns.values(), strict=True)]
    lines = ["| " + " | ".join(map(markdown_text, row)) + " |" for row in rows]
    return "\n".join([*lines, "", *map(markdown_text, notes)]) + "\n"


def limit_text(augmentation: float) -> str:
    return "∞" if math.isinf(augmentation) else f"{augmentation:g}"


def to_csv(table: pd.DataFrame) -> str:
    """A spreadsheet would run a cell that starts like a formula, so it gets a leading quote."""

    def inert(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return ("'" if cell.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(cell)

    return table.map(inert).to_csv(index=False, lineterminator="\n")


def to_json(value: Any) -> str:
    return json.dumps(jsonable(value), indent=1, allow_nan=False) + "\n"


def jsonable(value: Any) -> Any:
    """Strict JSON has neither infinity nor NaN: they become "inf" and null."""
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
    routes = table.dropna(subset="route").drop_duplicates(["policy", "route"])
    lines = [f"Route of {row.policy!s}: {row.route!s}." for row in routes.itertuples()]
    return lines + list(table.attrs.get("notes", []))
