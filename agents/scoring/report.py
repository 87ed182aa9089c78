"""Lay out the table of a comparison or a study for a person to read."""

import math

import numpy as np
import pandas as pd

from agents.scoring.chance import MARK, difference_text
from agents.scoring.ratios import FLOORED
from agents.support.tables import Layout, limit_text, routes_and_notes
from policies.measure.intervals import Estimate
from probe_env.files.text import digits_apart

SETUP_COLUMNS = ("env", "n")  # a study's table starts with these
WIDE = 1.05  # beside a range of ratios that is wider than this, the best policy is the yardstick


def layout_of(table: pd.DataFrame) -> Layout:
    """Choose and format the columns of a comparison, and explain them in footnotes."""
    lines, columns = [], _cells(table)
    if "instances" in table and "env" not in table:
        count, zeros = table["instances"].iloc[0], table["zeros"].max()
        over = f"{count} instances" if count > 1 else "the episodes on one instance"
        lines.append(f"Means with 95% intervals over {over}; spend is in budgets.")
        if zeros:
            denominator = "bound" if (table["proved"] < count).any() else "optimum"
            lines.append(f"Instances left out of the ratios as their {denominator} is 0: {zeros}.")
    if "floored" in table and (count := table["floored"].sum()):
        lines.append(f"{FLOORED}: {count}.")
    baseline = table.attrs.get("baseline", "the first policy")
    limit = "its limit" if table.attrs.get("fee") else "one budget"
    legend = {
        "geometric": "the geometric mean of the ratios to the optimum; ratio is their plain mean",
        "to best": f"the ratio to each instance's best policy here that keeps to {limit}",
        "Δ ratio": f"the ratio minus that of {baseline}",
        "wins": f"the share of instances on which it beats {baseline}, with ties as half",
    }
    lines += [f"{heading}: {legend[heading]}." for heading in columns if heading in legend]
    left = 1 + sum(column in table for column in SETUP_COLUMNS)
    return Layout(columns, lines + routes_and_notes(table), left)


def _cells(table: pd.DataFrame) -> dict[str, list[str]]:
    """Format the columns that are worth showing, under their printed headings."""

    def has(name: str) -> bool:
        return name in table and bool(table[name].notna().any())

    def plain(name: str, style: str) -> list[str]:
        return ["–" if math.isnan(number) else f"{number:{style}}" for number in table[name]]

    def estimates(name: str) -> list[Estimate]:
        return [Estimate.from_columns(row, name) for row in table.to_dict("records")]

    columns = {
        name: list(map(str, table[name])) for name in (*SETUP_COLUMNS, "policy") if name in table
    }
    columns["β"] = [limit_text(limit) for limit in table["augmentation"]]
    is_many = has("instances") and table["instances"].iloc[0] > 1
    if has("geometric") and (is_many or "env" in table):  # on one instance, it is the ratio
        ends = zip(estimates("geometric"), table["least_geometric"], strict=True)
        columns["geometric"] = [one.as_ratio(least=low) for one, low in ends]
    digits = digits_apart(table["objective"], 4)
    columns["objective"] = [one.written(digits) for one in estimates("objective")]
    least = table["least_ratio"] if has("least_ratio") else pd.Series(math.nan, table.index)
    if has("ratio"):
        ends = zip(estimates("ratio"), least, strict=True)
        columns["ratio"] = [one.as_ratio(least=low) for one, low in ends]
    # A stored study may have a ratio to a bound, and none to the optimum.
    is_bounded = has("bound_ratio") and (table["ratio"].isna() & table["bound_ratio"].notna()).any()
    if is_bounded:
        columns["ratio to bound"] = [one.as_ratio() for one in estimates("bound_ratio")]
    is_wide = is_bounded or (has("ratio") and (table["ratio"] > WIDE * least).any())
    if is_wide and has("best_ratio"):
        columns["to best"] = [one.as_ratio() for one in estimates("best_ratio")]
    columns["spend"], columns["largest"] = plain("spend", ".2f"), plain("largest_spend", ".2f")
    if len(table) > 1 and has("ratio_difference") and not is_wide:
        columns["Δ ratio"] = [difference_text(one) for one in estimates("ratio_difference")]
    if len(table) > 1 and is_many and has("beats_baseline"):
        columns["wins"] = plain("beats_baseline", ".0%")
    if "microseconds" in table:
        columns["µs/step"] = plain("microseconds", ",.0f")
    for place in np.flatnonzero(table["caution"].notna()) if "caution" in table else ():
        columns["policy"][place] += f" {MARK}"
        for name in columns.keys() & {"geometric", "objective", "ratio"}:
            columns[name][place] = estimates(name)[place].as_span()
    return columns
