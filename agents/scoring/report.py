"""Tables as text: for the terminal, and as Markdown, CSV and JSON. Names stay text in each.

CSV and JSON hold a table's own columns. The other two show a `Layout` of it, by default that of a
comparison.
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

from agents.scoring.robust import TIE
from agents.support.progress import note
from probe_env.files.text import digits_apart, with_margin, write_atomically
from probe_env.rendering.text import printable

SETUP_COLUMNS = ("env", "n")  # a study's table starts with these
WIDE = 1.05  # beside a range of ratios that is wider than this, the best policy is the yardstick


class Layout(NamedTuple):
    """A table as a person reads it."""

    columns: dict[str, list[str]]  # the cells under each heading
    footnotes: list[str]
    left: int = 1  # how many of the columns hold names, and not numbers


def emit(table: pd.DataFrame, suffix: str | None = None, layout: Layout | None = None) -> None:
    """Print a table. Where its format has no place for notes, they go to standard error."""
    if suffix is None:
        columns, footnotes, left = layout or layout_of(table)
        print_grid(columns, left)
        for line in footnotes:
            print(printable(line))
        return
    print(rendered(table, suffix, layout), end="")
    if suffix != "md":
        for line in table.attrs.get("notes", []) if layout is None else layout.footnotes:
            note(printable(line))


def save(table: pd.DataFrame, folder: Path, layout: Layout | None = None) -> None:
    for suffix in "csv", "json", "md":
        write_atomically(folder / f"table.{suffix}", rendered(table, suffix, layout).encode())


def rendered(table: pd.DataFrame, suffix: str, layout: Layout | None = None) -> str:
    if suffix == "md":
        return to_markdown(table, layout)
    return to_csv(table) if suffix == "csv" else to_json(table)


def print_grid(columns: dict[str, list[str]], left: int = 1) -> None:
    """The first `left` columns are aligned left. Nothing is cut to fit a narrow terminal."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, heading in enumerate(columns):
        grid.add_column(Text(heading), justify="left" if index < left else "right", no_wrap=True)
    for row in zip(*columns.values(), strict=True):
        grid.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=100_000).print(grid)


def to_markdown(table: pd.DataFrame, layout: Layout | None = None) -> str:
    return markdown_grid(*(layout or layout_of(table)))


def markdown_grid(columns: dict[str, list[str]], notes: list[str], left: int = 1) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(text))

    rule = ["---"] * left + ["--:"] * (len(columns) - left)
    rows = [list(columns), rule, *zip(*columns.values(), strict=True)]
    lines = ["| " + " | ".join(map(escaped, row)) + " |" for row in rows]
    return "\n".join([*lines, "", *map(escaped, notes)]) + "\n"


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


def layout_of(table: pd.DataFrame) -> Layout:
    """Of a comparison or a study."""
    lines, columns = [], _cells(table)
    if "instances" in table and "env" not in table:
        count, zeros = table["instances"].iloc[0], table["zeros"].max()
        over = f"{count} instances" if count > 1 else "the episodes on one instance"
        lines.append(f"Means with 95% intervals over {over}; spend is in budgets.")
        if zeros:
            denominator = "bound" if (table["proved"] < count).any() else "optimum"
            lines.append(f"Instances left out of the ratios as their {denominator} is 0: {zeros}.")
    baseline = table.attrs.get("baseline", "the first policy")
    limit = "its limit" if table.attrs.get("fee") else "one budget"
    legend = {
        "to best": f"the ratio to each instance's best policy here that keeps to {limit}",
        "IQM": "the mean of the middle half of the ratios",
        "Δ ratio": f"the ratio minus that of {baseline}",
        "wins": f"the share of instances on which it beats {baseline}, with ties as half",
    }
    lines += [f"{heading}: {legend[heading]}." for heading in columns if heading in legend]
    left = 1 + sum(column in table for column in SETUP_COLUMNS)
    return Layout(columns, lines + routes_and_notes(table), left)


def _cells(table: pd.DataFrame) -> dict[str, list[str]]:
    def has(name: str) -> bool:
        return name in table and bool(table[name].notna().any())

    def plain(name: str, style: str) -> list[str]:
        return ["–" if math.isnan(number) else f"{number:{style}}" for number in table[name]]

    def estimates(name: str, style: str) -> list[str]:
        cells = zip(plain(name, style), table[name], table[f"{name}_high"], strict=True)
        return [text + _margin(mean, high, style) for text, mean, high in cells]

    columns = {
        name: list(map(str, table[name])) for name in (*SETUP_COLUMNS, "policy") if name in table
    }
    columns["β"] = ["∞" if math.isinf(limit) else f"{limit:g}" for limit in table["augmentation"]]
    digits = digits_apart(table["objective"], 4)
    figures = zip(table["objective"], table["objective_low"], table["objective_high"], strict=True)
    columns["objective"] = [
        "–" if math.isnan(mean) else with_margin(mean, max(high - mean, mean - low), digits)
        for mean, low, high in figures
    ]
    least = table["least_ratio"] if has("least_ratio") else pd.Series(math.nan, table.index)
    if has("ratio"):
        is_range = least < table["ratio"] * (1 - TIE)
        ends = zip(is_range, least, estimates("ratio", ".3f"), strict=True)
        columns["ratio"] = [f"{low:.3f} to " * is_open + high for is_open, low, high in ends]
    # A stored study may have a ratio to a bound, and none to the optimum.
    is_bounded = has("bound_ratio") and (table["ratio"].isna() & table["bound_ratio"].notna()).any()
    if is_bounded:
        columns["ratio to bound"] = estimates("bound_ratio", ".3f")
    is_wide = is_bounded or (has("ratio") and (table["ratio"] > WIDE * least).any())
    if is_wide and has("best_ratio"):
        columns["to best"] = estimates("best_ratio", ".3f")
    is_many = has("instances") and table["instances"].iloc[0] > 1
    if is_many and has("ratio_iqm") and not is_wide:
        columns["IQM"] = plain("ratio_iqm", ".3f")
    columns["spend"], columns["largest"] = plain("spend", ".2f"), plain("largest_spend", ".2f")
    if len(table) > 1 and has("ratio_difference") and not is_wide:
        columns["Δ ratio"] = estimates("ratio_difference", "+.3f")
    if len(table) > 1 and is_many and has("beats_baseline"):
        columns["wins"] = plain("beats_baseline", ".0%")
    if "microseconds" in table:
        columns["µs/step"] = plain("microseconds", ",.0f")
    return columns


def _margin(mean: float, high: float, style: str) -> str:
    if not high - mean > TIE * abs(mean):
        return ""
    return f" ± {high - mean:{style.replace('+', '')}}"
