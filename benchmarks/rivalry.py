"""Set the shipped agents against MetaMin, for the leaderboard and the README."""

from typing import Any, NamedTuple

import pandas as pd

from agents.scoring.suite.layouts import is_apart, overall
from agents.scoring.suite.results import MEAN
from benchmarks.entries import SHIPPED

METAMIN = "metamin@inf"
CLOSE = 0.02  # on `adaptive` both come near what probing everything pays, and differ by noise


class Match(NamedTuple):
    """A shipped agent at one limit beside MetaMin, on one track."""

    agent: Any  # its row of the report
    metamin: Any
    matched: int  # the problems on which it pays at most `CLOSE` more than MetaMin
    cheaper: int  # those on which it also spends less on average
    alike: Any  # the row of MetaMin when it is cut off at the agent's limit
    beaten: int  # the problems on which the agent pays less than that

    @property
    def holds(self) -> bool:
        """Whether the agent matches MetaMin in the mean over the problems."""
        return bool(self.agent["geometric"] <= (1 + CLOSE) * self.metamin["geometric"])


def is_shipped(table: pd.DataFrame) -> pd.Series:
    return table["policy"].str.partition("+")[0].isin(SHIPPED)


def matches(table: pd.DataFrame, track: str) -> list[Match]:
    """Compare the best shipped agent on a track with MetaMin, at each of its limits above 1."""
    rows = table[(table["track"] == track) & ~table["short"] & ~is_apart(table)]
    by_entry = {entry: part.set_index("problem") for entry, part in rows.groupby("entry")}
    metamin, found = by_entry[METAMIN], []
    for agent in overall(rows[is_shipped(rows)]).query("augmentation > 1").to_dict("records"):
        own = by_entry[agent["entry"]].drop(MEAN)
        alike = by_entry[f"metamin@{agent['augmentation']:g}"]
        theirs = metamin.loc[own.index]
        is_matched = own["geometric"] <= (1 + CLOSE) * theirs["geometric"]
        is_cheaper = is_matched & (own["spend"] < theirs["spend"])
        counts = is_matched.sum(), is_cheaper.sum()
        beaten = (own["geometric"] < alike.loc[own.index, "geometric"]).sum()
        found.append(Match(agent, metamin.loc[MEAN], *counts, alike.loc[MEAN], beaten))
    chosen = [one for one in found if one.agent["policy"] == best(found).agent["policy"]]
    return sorted(chosen, key=lambda one: one.agent["augmentation"])


def best(found: list[Match]) -> Match:
    """Choose the match at the least limit. Ties, or the lack of any match, go by the ratio."""
    if held := [one for one in found if one.holds]:
        return min(held, key=lambda one: (one.agent["augmentation"], one.agent["geometric"]))
    return min(found, key=lambda one: one.agent["geometric"])
