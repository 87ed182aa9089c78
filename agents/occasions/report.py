"""A backtest's table as a person reads it."""

import math

import pandas as pd

from agents.play.contender import label
from agents.scoring.report import Layout, routes_and_notes
from policies.measure.intervals import Expectation
from probe_env.files.text import in_digits


def layout_of(table: pd.DataFrame) -> Layout:
    single, everything = table[["best_single", "probing_all"]].iloc[0]
    free = " without fees" if table.attrs.get("fee") else ""
    legend = [
        "Means on held-out occasions with 95% intervals; spend is in budgets."
        + " Higher is better." * is_maximized(table),
        f"The gap is from the best single choice ({in_digits(single, 5)}) to probing "
        f"everything{free} ({in_digits(everything, 5)}); the regret is what remains of it.",
        "joint promises a held-out estimate, and best_fixed_set its training mean. The other "
        "promises assume independent values.",
    ]
    return Layout(_cells(table), legend + routes_and_notes(table))


def _cells(table: pd.DataFrame) -> dict[str, list[str]]:
    def estimates(name: str, digits: int = 4) -> list[str]:
        figures = table[[name, f"{name}_low", f"{name}_high"]].itertuples(index=False)
        return [Expectation(*figure).written(digits) for figure in figures]

    cells = {
        "policy": list(map(label, table["policy"], table["augmentation"])),
        "promised": [in_digits(one, 4) for one in table["promised"]],
        "got" if is_maximized(table) else "paid": estimates("objective"),
        "over the fixed set": estimates("difference"),
        **({"regret": estimates("regret", 3)} if "regret" in table else {}),
        "spend": [f"{spend:.2f}" for spend in table["spend"]],
        "gap closed": ["–" if math.isnan(one) else f"{one:.0%}" for one in table["gap_closed"]],
    }
    if "filled" in table and table["filled"].any():
        cells["filled"] = [f"{share:.0%}" for share in table["filled"]]
    return cells


def is_maximized(table: pd.DataFrame) -> bool:
    """A stored table may lack this column, as it may `regret` and `filled`."""
    return "maximize" in table and bool(table["maximize"].any())
