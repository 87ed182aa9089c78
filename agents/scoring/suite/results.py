"""The tables that result files hold.

Every ratio is computed from the stored objectives and the suite's references, for old files and
new ones alike.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from agents.scoring.ratios import FLOORED, as_range, floored, geometric
from agents.scoring.suite import references
from agents.scoring.suite.origins import READS
from agents.scoring.suite.records import Record, key_of
from agents.scoring.suite.tracks import PROBLEMS, cell_of
from agents.support.tables import Layout, jsonable
from policies.measure.intervals import Estimate, crossed, margin_across_seeds
from probe_env.compiled.numeric import Floats

GEOMETRIC = ("geometric", "geometric_low", "geometric_high", "least_geometric")
RATIOS = (*GEOMETRIC, "ratio", "ratio_low", "ratio_high", "least_ratio", "bound_ratio")
FIGURES = (*RATIOS, "spend", "largest_spend", "microseconds")
COUNTS = ("instances", "episodes", "exact", "proved", "zeros", "floored", "seeds")
COLUMNS = ("track", "problem", *FIGURES, *COUNTS, "whole", "route", "reads", "teacher", "gap")
MEAN = "mean"  # stands for all problems


def figures(rows: list[Record], augmentation: float, family: str | None = None) -> Record:
    """The ratios of one row, or their mean over several of one track; perhaps of one family."""
    is_open = cell_of(*key_of(rows[0])).is_open
    to_bound, to_found = ([_ratios(row, to, family) for row in rows] for to in ("bound", "best"))
    upper = to_found if is_open else to_bound
    bounds, founds = _known(upper), _known(to_found)
    means = crossed(bounds).within(0), crossed(founds).within(0)
    is_within = augmentation == 1 and not is_open
    found = as_range("ratio", *means, is_within)
    found |= as_range("geometric", geometric(*bounds), geometric(*founds), is_within)
    found["bound_ratio"] = crossed(_known(to_bound)).mean
    stored = [one for row in rows for one in _references(row, family).values()]
    return {name: found[name] for name in RATIOS} | {
        "instances": len(stored),
        "proved": sum(one.by == references.PROVED for one in stored),
        "zeros": sum(one.bound == 0 for one in stored),
        "floored": floored(bounds),
        "seeds": min(map(len, bounds)),
    }


def _references(row: Record, family: str | None) -> dict[int, references.Reference]:
    """Of the instances that a row has played, by their places."""
    cell = cell_of(*key_of(row))
    played = enumerate(references.stored()[cell.name][: len(row["objectives"])])
    return {place: one for place, one in played if family in (None, cell.family_of(place))}


def _ratios(row: Record, to: str, family: str | None = None) -> Floats:
    """Seeds × instances. NaN where the denominator is 0."""
    stored = _references(row, family)
    objectives = np.array(row["seed_objectives"] or [row["objectives"]])[:, list(stored)]
    return np.asarray(objectives / [getattr(one, to) or np.nan for one in stored.values()])


def _known(blocks: list[Floats]) -> list[Floats]:
    return [block[:, ~np.isnan(block[0])] for block in blocks]


def _difference(rows: list[Record], baseline: Record) -> Record:
    """Paired on the instances that both have played. The seeds of both add to the margin."""
    others = {key_of(row): row for row in baseline["rows"] if not row["gap"]}
    if any(key_of(row) not in others for row in rows):
        return {"paired": 0}
    to, differences, theirs = "best" if cell_of(*key_of(rows[0])).is_open else "bound", [], []
    for row in rows:
        own, other = _ratios(row, to), _ratios(others[key_of(row)], to)
        shared = min(own.shape[1], other.shape[1])
        differences += _known([own[:, :shared] - other[:, :shared].mean(axis=0)])
        theirs += _known([other[:, :shared]])
    found = crossed(differences)
    found = Estimate.around(found.mean, np.hypot(found.margin, margin_across_seeds(theirs)))
    return found.columns("ratio_difference") | {"paired": sum(x.shape[1] for x in differences)}


def summed(rows: list[Record], augmentation: float, family: str | None = None) -> Record:
    """A table's row for one stored row, or for the mean of several of one track."""
    stored = pd.DataFrame(rows)
    found = {
        "track": rows[0]["track"],
        "problem": rows[0]["problem"] if len(rows) == 1 else MEAN,
        "episodes": stored["episodes"].min(),
        "whole": stored["whole"].any(),
        **{key: joined(row[key] for row in rows) for key in ("route", "reads", "teacher")},
    }
    if family is None:  # these are not stored by instance
        found |= {name: stored[name].astype(float).mean() for name in ("spend", "microseconds")}
        found |= {"largest_spend": stored["largest_spend"].max(), "exact": stored["exact"].sum()}
    return found | figures(rows, augmentation, family)


def joined(texts: Iterable[str | None]) -> str | None:
    """Each text once. If only some are known, that shows."""
    distinct = list(dict.fromkeys(texts))
    return " / ".join(one or "not stated" for one in distinct) if any(distinct) else None


def frame(rows: list[Record]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    table = table.reindex(columns=list(dict.fromkeys([*COLUMNS, *table])))
    table = table.astype(dict.fromkeys(FIGURES, float) | dict.fromkeys(COUNTS, "Int64"))
    return table.assign(whole=table["whole"].eq(True))


def table_of(record: Record, baseline: Record | None = None) -> pd.DataFrame:
    """`attrs["means"]` has a row for each track whose problems were all played."""

    def row_of(rows: list[Record]) -> Record:
        found = rows[0] if rows[0]["gap"] else summed(rows, float(record["augmentation"]))
        if baseline is None:
            return {"gap": None} | found
        found = {"gap": None} | found | Estimate.around(np.nan).columns("ratio_difference")
        return found | ({"paired": 0} if found["gap"] else _difference(rows, baseline))

    table = frame([row_of([row]) for row in record["rows"]])
    played = [row for row in record["rows"] if not row["gap"]]
    tracks = ([row for row in played if row["track"] == x] for x in table["track"].unique())
    means = [row_of(rows) for rows in tracks if len(rows) == len(PROBLEMS)]
    table.attrs["means"] = jsonable(means)
    return table


def overspends(table: pd.DataFrame) -> bool:
    return bool((table["largest_spend"] > 1 + 1e-9).any())


def ratio_text(row: Any, name: str = "geometric") -> str:
    """A range if some optima are not proved."""
    found = Estimate.from_columns(row, name)
    if name == "geometric" and found.high > 3 * found.mean:  # ± would hide the lower end
        return f"{found.mean:,.2f} ({found.low:,.2f} to {found.high:,.2f})"
    return found.as_ratio(least=row[f"least_{name}"], is_terse=False)


def origin_text(reads: Any, teacher: Any) -> tuple[str, str]:
    words = (READS.get(one, one) for one in reads.split(" / ")) if pd.notna(reads) else ()
    return " / ".join(words) or "not stated", teacher if pd.notna(teacher) else "not stated"


def layout_of(table: pd.DataFrame) -> Layout:
    lines = ["Means of the ratios to the optimum, with 95% intervals; spend is in budgets."]
    if (table["seeds"] > 1).any():
        lines.append(f"The intervals include the spread of {table['seeds'].max()} training seeds.")
    if has_deep := (table["track"] == "deep").any():
        lines.append("On deep, ratios are to the best known value.")
    if count := table["floored"].sum():
        lines.append(f"{FLOORED}: {count}.")
    if "paired" in table:
        least, most = table["paired"].min(), table["paired"].max()
        counts = f"{least}" if least == most else f"{least} to {most}"
        lines.append(f"Δ ratio: this minus the baseline, on {counts} shared instances.")
    if table["whole"].any():
        lines.append("It uses chance or memory, so it played whole episodes, with more noise.")
    if overspends(table):
        lines.append("This entry spends more than one budget, and the references do not.")
    for origin in table.dropna(subset="spend")[["reads", "teacher"]].drop_duplicates().to_numpy():
        lines.append("It reads {}. Teacher: {}.".format(*origin_text(*origin)))
    lines += table.attrs["notes"]
    means = frame(table.attrs["means"]).to_dict("records")
    rows: list[Any] = []
    for track, part in table.groupby("track", sort=False):
        rows += [*part.to_dict("records"), *(row for row in means if row["track"] == track)]

    def texts(template: str) -> list[str]:
        return ["–" if pd.isna(row["ratio"]) else template.format(**row) for row in rows]

    columns = {name: [row[name] for row in rows] for name in ("track", "problem")}
    columns |= {name: [ratio_text(row, name) for row in rows] for name in ("geometric", "ratio")}
    if "ratio_difference" in table:
        ends = [[row[f"ratio_difference{x}"] for x in ("", "_low", "_high")] for row in rows]
        differences = (Estimate(*one) for one in np.array(ends, float))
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
