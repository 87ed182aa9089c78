"""Summarise the rows of each policy's instances as one row, with 95% intervals."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from agents.play.contender import label
from agents.scoring.chance import CAUTION, MARK, at_worst, is_overturned, widened
from agents.scoring.ratios import as_range, floored, geometric
from agents.scoring.report import layout_of
from agents.scoring.units import in_losses
from agents.support.tables import PrintedTable
from policies.measure.intervals import TIE, Estimate, bootstrapped, student
from probe_env.compiled.numeric import Floats
from probe_env.errors import unknown
from probe_env.units import Units

DENOMINATORS = ("optimum", "bound", "found", "best")


def summarize(results: pd.DataFrame, baseline: str | None = None) -> pd.DataFrame:
    """Turn the rows of `evaluate` into the table of `compare`.

    Args:
        results: What `evaluate` returns, or the rows of some of its policies or instances.
        baseline: The policy that differences are paired against, perhaps with its augmentation as
            in "metamin@inf". By default, the one given to `evaluate`, or else the first.

    Returns:
        One row per policy, with the columns of `compare`.
    """
    grouped = results.groupby(["policy", "augmentation"], sort=False)
    keys = [(rows["policy"].iloc[0], rows["augmentation"].iloc[0]) for _, rows in grouped]
    groups = {label(*key): rows for key, (_, rows) in zip(keys, grouped, strict=True)}
    if baseline is None and results.attrs.get("baseline") in groups:
        baseline = results.attrs["baseline"]
    baseline = baseline_label(keys, baseline)
    feared = {name: with_unseen_choice(rows) for name, rows in groups.items()}
    worst = {name: rows for name, rows in feared.items() if rows is not None}
    summaries = []
    for name, rows in groups.items():
        cases = []
        if name in worst:
            cases.append(_row(worst[name], worst[name] if name == baseline else groups[baseline]))
        if baseline in worst and name != baseline:
            cases.append(_row(rows, worst[baseline]))
        row = widened(_row(rows, groups[baseline]), *cases)
        summaries.append(row | {"caution": CAUTION if name in worst else None})
    table, cautions = pd.DataFrame(summaries), [f"{MARK} {name}: {CAUTION}" for name in worst]
    table.attrs = {"notes": [*results.attrs.get("notes", []), *cautions], "baseline": baseline}
    if results.attrs.get("fee"):
        table.attrs["fee"] = results.attrs["fee"]
    return PrintedTable(table, layout_of)


def with_unseen_choice(rows: pd.DataFrame) -> pd.DataFrame | None:
    """Add the cost of a rare, unseen random choice to one policy's rows.

    Returns None if the policy uses no chance, or if that cost stays within its intervals.
    """
    by_instance = rows.drop_duplicates("instance")
    if "chance_episodes" not in rows or not (episodes := by_instance["chance_episodes"].sum()):
        return None
    losses = in_losses(rows)
    objectives = losses["objective"].to_numpy()
    raised = at_worst(objectives, losses["unprobed"].to_numpy(), episodes)
    worst = losses.assign(objective=raised)
    seen, feared = _row(losses, losses), _row(worst, worst)
    scores = ["objective"] if np.isnan(seen["ratio"]) else ["geometric", "ratio"]
    if not any(is_overturned(Estimate.from_columns(seen, x), feared[x]) for x in scores):
        return None
    sign = rows["sign"].fillna(1) if "sign" in rows else 1
    return rows.assign(objective=rows["objective"] + sign * (raised - objectives))


def denominator_of(rows: pd.DataFrame) -> str:
    """Name the column that one policy's ratios divide by: "optimum" or "bound"."""
    return "optimum" if "optimum" in rows and rows["optimum"].notna().all() else "bound"


def ratios(rows: pd.DataFrame) -> Floats:
    """Divide one policy's objectives by the optimum or its bound, wherever that is not 0."""
    return _known(_divided(in_losses(rows), denominator_of(rows)))


def per_instance(rows: pd.DataFrame) -> pd.DataFrame:
    """Average one policy's rows into one row of losses for each instance."""
    return _means(in_losses(rows), "instance")


def baseline_label(keys: list[tuple[str, float]], name: str | None) -> str:
    """Find the label of the policy that a user means by `name`, or else of the first one."""
    labels = {label(*key): label(*key) for key in keys}
    for key in keys:
        labels.setdefault(key[0], label(*key))
    if name is None:
        return label(*keys[0])
    if (found := labels.get(name, labels.get(name.removesuffix("@1")))) is None:
        raise unknown("baseline", name, labels)
    return found


def _row(rows: pd.DataFrame, base: pd.DataFrame) -> dict[str, Any]:
    """Summarise one policy's rows, with its paired differences from the baseline's rows."""
    sign, origins = 1, np.zeros(1)
    if "origin" in rows:
        sign = -1 if rows["sign"].iloc[0] < 0 else 1
        origins = rows.drop_duplicates("instance")["origin"].fillna(0).to_numpy()
    rows, base = in_losses(rows), in_losses(base)
    kind, by_instance = denominator_of(rows), rows.drop_duplicates("instance")
    # An interval is over independent units: instances, or the replicates on a single one.
    units, base_units = (_means(x, "replicate") if "replicate" in x else x for x in (rows, base))
    least, base_least = _least_margin(rows), _least_margin(base)

    def plain(denominator: str) -> Estimate:
        shares = _divided(units, denominator)
        return student(_known(shares), least * float(shares.mean())).within(0)

    def geometric_mean(denominator: str) -> Estimate:
        is_single = len(by_instance) == 1  # then it has one ratio, whatever its episodes were
        return plain(denominator) if is_single else geometric(_known(_divided(units, denominator)))

    def difference(own: Floats, other: Floats) -> Estimate:
        margin = max(least * own.mean(), base_least * other.mean()) * (own != other).any()
        return student(_known(own - other), float(margin))

    objectives = units["objective"].to_numpy()
    excess = difference(objectives, base_units["objective"].to_numpy())
    best, margin = sign * origins, least * float(objectives.mean())
    objective = student(best + objectives, margin).within(best.min())
    direction = Units(maximize=sign < 0)
    measures = objective.in_units(direction).columns("objective")
    is_within = kind == "bound" and rows["augmentation"].iloc[0] == 1
    for name, mean in ("geometric", geometric_mean), ("ratio", plain):
        measures |= as_range(name, mean(kind), mean("found"), is_within)
    measures |= plain("bound").columns("bound_ratio") | plain("best").columns("best_ratio")
    return {
        "policy": rows["policy"].iloc[0],
        "augmentation": rows["augmentation"].iloc[0],
        **measures,
        "spend": units["spend"].mean() if rows["spend"].notna().all() else np.nan,
        "largest_spend": rows["largest_spend"].max(skipna=False),
        **excess.in_units(direction).columns("difference"),
        **difference(_divided(units, kind), _divided(base_units, kind)).columns("ratio_difference"),
        "microseconds": 1e6 * rows["seconds"].sum() / rows["decisions"].sum(),
        "instances": len(by_instance),
        "exact": int(by_instance["exact"].sum()),
        "proved": int(by_instance["optimum"].notna().sum()) if "optimum" in rows else 0,
        "zeros": int((by_instance[kind] == 0).sum()),
        "floored": floored([_divided(units, kind)]) if len(by_instance) > 1 else 0,
        "route": rows["route"].iloc[0],
        **_robust(per_instance(rows), per_instance(base), kind),
    }


def _robust(rows: pd.DataFrame, base: pd.DataFrame, kind: str) -> dict[str, float]:
    """Compute the summaries that no single instance can dominate, such as the median ratio."""
    objectives, rivals = rows["objective"].to_numpy(), base["objective"].to_numpy()
    shares = ratios(rows)
    pairs = (objectives, rows[kind].to_numpy()) if len(shares) else (shares, shares)
    wins = np.where(np.isclose(objectives, rivals, rtol=TIE, atol=0), 0.5, objectives < rivals)
    of_ratios = {
        **bootstrapped(partial(np.median, axis=-1), shares).columns("ratio_median"),
        **bootstrapped(_interquartile_mean, shares).columns("ratio_iqm"),
        **bootstrapped(_ratio_of_means, *pairs).columns("ratio_of_means"),
    }
    return {
        **of_ratios,
        **{f"bound_{name}": figure for name, figure in of_ratios.items()},
        **bootstrapped(partial(np.mean, axis=-1), wins).columns("beats_baseline"),
    }


def _interquartile_mean(numbers: Floats) -> Floats:
    from scipy import stats  # slow to import

    return np.asarray(stats.trim_mean(numbers, 0.25, axis=-1))


def _ratio_of_means(objectives: Floats, denominators: Floats) -> Floats:
    """Divide the means along the last axis, where 0 ÷ 0 is 1 and x ÷ 0 is infinite."""
    above, below = objectives.mean(axis=-1), denominators.mean(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(above == below, 1.0, above / below)


def _least_margin(rows: pd.DataFrame) -> float:
    """The least relative margin of a sampled mean on a single instance: one episode's share.

    Replicates that hold nearly the whole tree can agree, and yet all lack the same small branch.
    """
    if "replicate" not in rows or rows["exact"].all():
        return 0.0
    return 1 / len(rows) if np.ptp(rows["objective"]) > TIE * rows["objective"].max() else 0


def _means(rows: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Average the figures of the rows that agree in the column `unit`."""
    if rows[unit].is_unique:
        return rows
    names = [name for name in ("objective", "spend", *DENOMINATORS) if name in rows]
    grouped = rows[names].groupby(rows[unit].to_numpy())
    return grouped.mean().where(grouped.min() != grouped.max(), grouped.min())  # no rounding


def _divided(rows: pd.DataFrame, denominator: str) -> Floats:
    """Divide each objective by a column, with NaN where that is missing or 0."""
    if denominator not in rows:
        return np.full(len(rows), np.nan)
    return np.asarray(rows["objective"] / rows[denominator].where(rows[denominator] > 0), float)


def _known(numbers: Floats) -> Floats:
    return numbers[~np.isnan(numbers)]
