"""The tables that result files hold."""

import math
from typing import Any

import numpy as np
import pandas as pd

from agents.scoring.suite.records import Record, key_of
from agents.scoring.suite.tracks import PROBLEMS
from agents.support.tables import Layout
from policies.measure.intervals import Estimate, student

RATIOS = ("ratio", "ratio_low", "ratio_high", "least_ratio", "bound_ratio")
FIGURES = (*RATIOS, "spend", "largest_spend", "microseconds")
COUNTS = ("instances", "episodes", "exact", "proved", "zeros")
COLUMNS = ("track", "problem", *FIGURES, *COUNTS, "whole", "route", "gap")


def table_of(rows: list[Record], baseline: list[Record] | None = None) -> pd.DataFrame:
    """With a baseline, also the paired differences, on the instances that both have played."""
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    table = table.astype(dict.fromkeys(FIGURES, float) | dict.fromkeys(COUNTS, "Int64"))
    table["whole"] = table["whole"].eq(True)
    if baseline is None:
        return table
    others, differences = {key_of(row): row for row in baseline}, []
    for row in rows:
        pairs = zip(_ratios(row), _ratios(others.get(key_of(row), {})), strict=False)
        known = [own - other for own, other in pairs if not math.isnan(own - other)]
        differences.append(student(known).columns("ratio_difference") | {"paired": len(known)})
    return table.join(pd.DataFrame(differences))


def _ratios(row: Record) -> list[float]:
    return [math.nan if ratio is None else ratio for ratio in row.get("ratios", [])]


def with_means(table: pd.DataFrame) -> pd.DataFrame:
    """After each track whose problems were all played, their mean, as the problem "mean"."""
    parts = []
    for track, rows in table.groupby("track", sort=False):
        parts.append(rows)
        if rows["ratio"].count() < len(PROBLEMS):
            continue
        mean: Record = {"track": track, "problem": "mean"}
        mean |= {x: rows[x].sum() for x in COUNTS} | {x: rows[x].mean() for x in FIGURES}
        mean |= {"largest_spend": rows["largest_spend"].max(), "episodes": rows["episodes"].min()}
        for name, start in ("ratio", "least_ratio"), ("ratio_difference", "ratio_difference"):
            if name in rows:  # the problems are independent, so their margins add as squares
                mean[name], mean[start] = (rows[one].mean(skipna=False) for one in (name, start))
                above, below = rows[f"{name}_high"] - rows[name], rows[start] - rows[f"{name}_low"]
                mean[f"{name}_high"] = mean[name] + np.linalg.norm(above) / len(rows)
                mean[f"{name}_low"] = mean[start] - np.linalg.norm(below) / len(rows)
        parts.append(pd.DataFrame([mean]))
    return pd.concat(parts, ignore_index=True)


def overspends(table: pd.DataFrame) -> bool:
    return bool((table["largest_spend"] > 1 + 1e-9).any())


def ratio_text(row: Any) -> str:
    """A range if some optima are not proved."""
    style = ".3f" if row["ratio"] < 10 else ",.1f"
    return Estimate.from_columns(row, "ratio").as_ratio(style, row["least_ratio"], is_terse=False)


def layout_of(table: pd.DataFrame) -> Layout:
    lines = ["Mean ratios to the optimum, with 95% intervals; spend is in budgets."]
    if has_deep := (table["track"] == "deep").any():
        lines.append("On deep, ratios are to the best known value.")
    if "paired" in table:
        least, most = table["paired"].min(), table["paired"].max()
        counts = f"{least}" if least == most else f"{least} to {most}"
        lines.append(f"Δ ratio: this minus the baseline, on {counts} shared instances.")
    if table["whole"].any():
        lines.append("It uses chance or memory, so it played whole episodes, with more noise.")
    if overspends(table):
        lines.append("This entry spends more than one budget, and the references do not.")
    lines += table.attrs["notes"]
    table = with_means(table)
    rows = [row for _, row in table.iterrows()]

    def texts(template: str) -> list[str]:
        return ["–" if pd.isna(row["ratio"]) else template.format(**row) for row in rows]

    columns = {name: table[name].tolist() for name in ("track", "problem")}
    columns["ratio"] = [ratio_text(row) for row in rows]
    if "ratio_difference" in table:
        differences = (Estimate.from_columns(row, "ratio_difference") for row in rows)
        columns["Δ ratio"] = [one.as_ratio("+.3f", is_terse=False) for one in differences]
    if has_deep:
        columns["to bound"] = texts("{bound_ratio:.3f}")
    columns |= {
        "proved": texts("{proved}/{instances}"),
        "spend": texts("{spend:.2f}"),
        "largest": texts("{largest_spend:.2f}"),
        "µs/step": texts("{microseconds:,.0f}"),
    }
    return Layout(columns, lines, left=2)


def gaps_of(table: pd.DataFrame) -> list[str]:
    """A line for each reason that the entry could not play."""
    lines = []
    for reason, rows in table.groupby("gap", sort=False):
        places = [
            track if len(problems) == len(PROBLEMS) else f"{track} {', '.join(problems)}"
            for track, problems in rows.groupby("track", sort=False)["problem"]
        ]
        lines.append(f"Not played on {'; '.join(map(str, places))}: {reason}")
    return lines
