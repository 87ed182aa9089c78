"""Turn the rows of result files into tables of ratios.

Every ratio is computed from the stored objectives and the suite's references, for old files and
new ones alike.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from agents.scoring import chance
from agents.scoring.ratios import FLOORED, as_range, floored, geometric
from agents.scoring.suite import references
from agents.scoring.suite.origins import FACTS, READS
from agents.scoring.suite.records import Record, key_of
from agents.scoring.suite.tracks import PROBLEMS, cell_of
from agents.support.tables import Layout, jsonable, limit_text
from policies.measure.intervals import Agents, Estimate, crossed, margin_across_seeds
from probe_env.compiled.numeric import Floats

GEOMETRIC = ("geometric", "geometric_low", "geometric_high", "least_geometric")
RATIOS = (*GEOMETRIC, "ratio", "ratio_low", "ratio_high", "least_ratio", "bound_ratio")
FIGURES = (*RATIOS, "spend", "largest_spend", "microseconds")
COUNTS = ("instances", "episodes", "exact", "proved", "zeros", "floored", "seeds")
REMARKS = ("whole", "chance_episodes", "caution", "route", *FACTS, "gap")
COLUMNS = ("track", "problem", *FIGURES, *COUNTS, *REMARKS)
MEAN = "mean"  # stands for all problems


def figures(rows: list[Record], augmentation: float, family: str | None = None) -> Record:
    """Compute the mean ratios over some stored rows of one track, or over one family in them.

    They get a `caution` if an unseen rare choice could overturn them, or those of any of the rows.
    """
    found = _figures(rows, augmentation, family)
    if any(row["chance_episodes"] for row in rows):
        worst = _figures([_at_worst(row) for row in rows], augmentation, family)
        if _is_overturned(found, worst) or any(map(_needs_caution, rows)):
            return chance.widened(found, worst) | {"caution": chance.CAUTION}
    return found | {"caution": None}


def _figures(rows: list[Record], augmentation: float = 1, family: str | None = None) -> Record:
    is_open, agents = cell_of(*key_of(rows[0])).is_open, _agents(rows)
    to_bound, to_found = ([_ratios(row, to, family) for row in rows] for to in ("bound", "best"))
    upper = to_found if is_open else to_bound
    bounds, founds = _without_nan(upper), _without_nan(to_found)
    means = crossed(bounds, agents).within(0), crossed(founds, agents).within(0)
    is_within = augmentation == 1 and not is_open
    found = as_range("ratio", *means, is_within)
    means = geometric(*bounds, agents=agents), geometric(*founds, agents=agents)
    found |= as_range("geometric", *means, is_within)
    found["bound_ratio"] = crossed(_without_nan(to_bound)).mean
    stored = [one for row in rows for one in _references(row, family).values()]
    return {name: found[name] for name in RATIOS} | {
        "instances": len(stored),
        "proved": sum(one.by == references.PROVED for one in stored),
        "zeros": sum(one.bound == 0 for one in stored),
        "floored": floored(bounds),
        "seeds": min(map(len, bounds)),
    }


def _agents(rows: list[Record]) -> Agents:
    """Identify each row's training seeds, so that rows with the same weights can be paired."""
    # Code has no digest, so any two rows of it may share some seeds.
    return [
        tuple(row["digests"]) if all(row["digests"]) else (*row["digests"], row["problem"])
        for row in rows
    ]


def _at_worst(row: Record) -> Record:
    """Raise a row's objectives by the cost of a rare choice that its episodes could have missed."""
    if not row["chance_episodes"]:
        return row
    unprobed = np.array(references.unprobed(*key_of(row), len(row["objectives"])))
    objectives = np.array(row["seed_objectives"] or [row["objectives"]])
    raised = chance.at_worst(objectives, unprobed, row["chance_episodes"])
    return row | {"seed_objectives": raised.tolist()}


def _needs_caution(row: Record) -> bool:
    uses_chance = bool(row["chance_episodes"])
    return uses_chance and _is_overturned(_figures([row]), _figures([_at_worst(row)]))


def _is_overturned(found: Record, worst: Record) -> bool:
    names = "geometric", "ratio"
    return any(chance.is_overturned(Estimate.from_columns(found, x), worst[x]) for x in names)


def _references(row: Record, family: str | None) -> dict[int, references.Reference]:
    """Look up the references of the instances that a row has played, keyed by their index."""
    cell = cell_of(*key_of(row))
    played = enumerate(references.stored()[cell.name][: len(row["objectives"])])
    return {place: one for place, one in played if family in (None, cell.family_of(place))}


def _ratios(row: Record, to: str, family: str | None = None) -> Floats:
    """Divide a row's objectives, seeds × instances, by the reference `to`; NaN where that is 0."""
    stored = _references(row, family)
    objectives = np.array(row["seed_objectives"] or [row["objectives"]])[:, list(stored)]
    return np.asarray(objectives / [getattr(one, to) or np.nan for one in stored.values()])


def _without_nan(blocks: list[Floats]) -> list[Floats]:
    return [block[:, ~np.isnan(block[0])] for block in blocks]


def _difference(rows: list[Record], baseline: Record) -> Record:
    """Compute the paired difference from a baseline, widened if either side has a caution."""
    stored = {key_of(row): row for row in baseline["rows"] if not row["gap"]}
    if any(key_of(row) not in stored for row in rows):
        return {"paired": 0}
    others = [stored[key_of(row)] for row in rows]
    worst, their_worst = (
        [_at_worst(row) if _needs_caution(row) else row for row in side] for side in (rows, others)
    )
    cases = _paired(worst, others), _paired(rows, their_worst)
    return chance.widened(_paired(rows, others), *cases)


def _paired(rows: list[Record], others: list[Record]) -> Record:
    """Estimate the difference of two methods' ratios, on the instances that both have played."""
    to, differences, theirs = "best" if cell_of(*key_of(rows[0])).is_open else "bound", [], []
    for pair in zip(rows, others, strict=True):
        own, other = (_ratios(row, to) for row in pair)
        shared = min(own.shape[1], other.shape[1])
        differences += _without_nan([own[:, :shared] - other[:, :shared].mean(axis=0)])
        theirs += _without_nan([other[:, :shared]])
    found = crossed(differences, _agents(rows))
    margin = np.hypot(found.margin, margin_across_seeds(theirs, _agents(others)))
    paired = sum(one.shape[1] for one in differences)
    return Estimate.around(found.mean, margin).columns("ratio_difference") | {"paired": paired}


def summed(rows: list[Record], augmentation: float, family: str | None = None) -> Record:
    """Make a table's row from one stored row, or from the mean of several of one track."""
    stored = pd.DataFrame(rows)
    found = {
        "track": rows[0]["track"],
        "problem": rows[0]["problem"] if len(rows) == 1 else MEAN,
        "episodes": stored["episodes"].min(),
        "whole": stored["whole"].any(),
        "chance_episodes": stored["chance_episodes"].sum(),
        **{key: joined(row[key] for row in rows) for key in ("route", "reads", "teacher")},
        "search": joined(row["search"] for row in rows if row["search"]),
        "model_based": max(stored["model_based"].dropna().map(bool), default=None),
    }
    if family is None:  # these are not stored by instance
        found |= {name: stored[name].astype(float).mean() for name in ("spend", "microseconds")}
        found |= {"largest_spend": stored["largest_spend"].max(), "exact": stored["exact"].sum()}
    return found | figures(rows, augmentation, family)


def joined(texts: Iterable[str | None]) -> str | None:
    """Join the distinct texts with slashes, writing "not stated" for None unless all are None."""
    distinct = list(dict.fromkeys(texts))
    return " / ".join(one or "not stated" for one in distinct) if any(distinct) else None


def frame(rows: list[Record]) -> pd.DataFrame:
    """Put rows into a table that has all of `COLUMNS`, each with its proper type."""
    table = pd.DataFrame(rows)
    table = table.reindex(columns=list(dict.fromkeys([*COLUMNS, *table])))
    counts = *COUNTS, "chance_episodes"
    table = table.astype(dict.fromkeys(FIGURES, float) | dict.fromkeys(counts, "Int64"))
    return table.assign(whole=table["whole"].eq(True))


def table_of(record: Record, baseline: Record | None = None) -> pd.DataFrame:
    """Make a result file's table, with the mean of each complete track in `attrs["means"]`."""
    limit = float(record["augmentation"])

    def row_of(rows: list[Record]) -> Record:
        found = rows[0] if rows[0]["gap"] else summed(rows, limit) | {"gap": None}
        if baseline is None:
            return found
        found = found | Estimate.around(np.nan).columns("ratio_difference")
        return found | ({"paired": 0} if found["gap"] else _difference(rows, baseline))

    table = frame([row_of([row]) for row in record["rows"]])
    played = [row for row in record["rows"] if not row["gap"]]
    tracks = ([row for row in played if row["track"] == x] for x in table["track"].unique())
    means = [row_of(rows) for rows in tracks if len(rows) == len(PROBLEMS)]
    table.attrs["means"] = jsonable(means)
    if baseline is not None:
        theirs = limit_text(float(baseline["augmentation"]))
        table.attrs["baseline"] = f"{baseline['name']}, whose limit is {theirs}"
    return table


def ratio_text(row: Any, name: str = "geometric") -> str:
    """Write a row's ratio with its interval, as a range if some optima are not proved."""
    found = Estimate.from_columns(row, name)
    if pd.notna(row["caution"]):
        return found.as_span() + chance.MARK
    if name == "geometric" and found.high > 3 * found.mean:  # ± would hide the lower end
        return found.as_span()
    return found.as_ratio(least=row[f"least_{name}"], is_terse=False)


def origin_text(rows: pd.DataFrame) -> tuple[str, str]:
    """Say what an entry reads, as in "the plain state, model-based, search", and its teacher."""

    def distinct(key: str) -> list[str]:
        parts = (x.split(" / ") if isinstance(x, str) else ["not stated"] for x in rows[key])
        return list(dict.fromkeys(part for listed in parts for part in listed))

    reads = " / ".join(READS.get(one, one) for one in distinct("reads"))
    reads += ", model-based" * bool(rows["model_based"].eq(True).any())
    reads += ", search" * bool(rows["search"].notna().any())
    return reads, " / ".join(distinct("teacher"))


def layout_of(table: pd.DataFrame) -> Layout:
    """Lay out the table of `benchmark` for printing, with each track's mean below its rows."""
    means = frame(table.attrs["means"]).to_dict("records")
    rows: list[Any] = []
    for track, part in table.groupby("track", sort=False):
        rows += [*part.to_dict("records"), *(row for row in means if row["track"] == track)]
    lines = [
        "Means of the ratios to the optimum, with 95% intervals; limit and spend are in budgets."
    ]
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
        lines.append(f"The baseline is {table.attrs['baseline']}.")
    if table["gap"].notna().any():
        lines.append("– It could not play this row; the table's column gap says why.")
    if table["whole"].any():
        lines.append("It uses chance or memory, so it played whole episodes, with more noise.")
    if any(pd.notna(row["caution"]) for row in rows):
        lines.append(f"{chance.MARK} {chance.CAUTION}")
    if (table["largest_spend"] > 1 + 1e-9).any():
        lines.append("This entry spends more than one budget, and the references do not.")
    for _, alike in table.dropna(subset="spend").groupby(list(FACTS), dropna=False, sort=False):
        reads, teacher = origin_text(alike)
        search = "".join(f" ({one})" for one in alike["search"].dropna().unique())
        lines.append(f"It reads {reads}{search}. Teacher: {teacher}.")

    def texts(template: str) -> list[str]:
        return ["–" if pd.isna(row["ratio"]) else template.format(**row) for row in rows]

    columns = {name: [row[name] for row in rows] for name in ("track", "problem")}
    columns |= {name: [ratio_text(row, name) for row in rows] for name in ("geometric", "ratio")}
    if "ratio_difference" in table:
        ends = [[row[f"ratio_difference{x}"] for x in ("", "_low", "_high")] for row in rows]
        differences = (Estimate(*one) for one in np.array(ends, float))
        columns["Δ ratio"] = [chance.difference_text(one, is_terse=False) for one in differences]
    if has_deep:
        columns["to bound"] = texts("{bound_ratio:.3f}")
    columns |= {
        "proved": texts("{proved}/{instances}"),
        "limit": texts(limit_text(float(table.attrs["augmentation"]))),
        "spend": texts("{spend:.2f}"),
        "largest": texts("{largest_spend:.2f}"),
        "µs/step": texts("{microseconds:,.0f}"),
    }
    return Layout(columns, lines + table.attrs["notes"], left=2)
