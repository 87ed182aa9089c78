"""From one row per instance to one row per policy, with 95% intervals."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from probe_env.errors import unknown


def summarize(results: pd.DataFrame, baseline: str | None = None) -> pd.DataFrame:
    """The table that `compare` returns, from the rows that `evaluate` returns.

    Differences are paired, and against `baseline`: a policy's name, perhaps with its
    augmentation as in "metamin@inf". The default is the first policy.
    """
    grouped = results.groupby(["policy", "augmentation"], sort=False)
    keys = [(rows["policy"].iloc[0], rows["augmentation"].iloc[0]) for _, rows in grouped]
    groups = {label(*key): rows for key, (_, rows) in zip(keys, grouped, strict=True)}
    if baseline is None and results.attrs.get("baseline") in groups:
        baseline = results.attrs["baseline"]
    baseline = baseline_label(keys, baseline)
    table = pd.DataFrame([_row(rows, groups[baseline]) for rows in groups.values()])
    table.attrs = {"notes": list(results.attrs.get("notes", [])), "baseline": baseline}
    return table


def label(policy: str, augmentation: float) -> str:
    return policy if augmentation == 1 else f"{policy}@{augmentation:g}"


def ratios(rows: pd.DataFrame) -> np.ndarray:
    """Objective over the optimum or the bound, where that is not 0."""
    denominators = rows["optimum" if "optimum" in rows else "bound"].to_numpy()
    return np.asarray(
        rows["objective"].to_numpy()[denominators > 0] / denominators[denominators > 0]
    )


def interval(name: str, numbers: Any, least: float = -math.inf) -> dict[str, float]:
    """The mean and Student's interval for it. One number has no interval."""
    numbers = np.asarray(numbers, np.float64)
    count = len(numbers)
    mean, reach = float(numbers.mean()) if count else math.nan, math.nan
    if count > 1 and (numbers == numbers[0]).all():
        mean, reach = float(numbers[0]), 0.0
    elif count > 1:
        reach = float(special.stdtrit(count - 1, 0.975) * numbers.std(ddof=1) / math.sqrt(count))
    low = least if mean - reach < least else mean - reach
    return {name: mean, f"{name}_low": low, f"{name}_high": mean + reach}


def baseline_label(keys: list[tuple[str, float]], name: str | None) -> str:
    """Which of these policies, each with its augmentation, a user means by `name`."""
    labels = {label(*key): label(*key) for key in keys}
    for key in keys:
        labels.setdefault(key[0], label(*key))
    if name is not None and name.removesuffix("@1") not in labels:
        raise unknown("baseline", name, labels)
    return label(*keys[0]) if name is None else labels[name.removesuffix("@1")]


def _row(rows: pd.DataFrame, base: pd.DataFrame) -> dict[str, Any]:
    has_optimum = "optimum" in rows
    by_instance = rows.drop_duplicates("instance")
    return {
        "policy": rows["policy"].iloc[0],
        "augmentation": rows["augmentation"].iloc[0],
        **interval("objective", rows["objective"], least=0.0),
        **interval("ratio", ratios(rows) if has_optimum else [], least=0.0),
        **({} if has_optimum else interval("bound_ratio", ratios(rows), least=0.0)),
        "spend": rows["spend"].mean(),
        "largest_spend": rows["largest_spend"].max(),
        **interval("difference", rows["objective"].to_numpy() - base["objective"].to_numpy()),
        **interval("ratio_difference", ratios(rows) - ratios(base)),
        "microseconds": 1e6 * rows["seconds"].sum() / rows["decisions"].sum(),
        "instances": len(by_instance),
        "exact": int(by_instance["exact"].sum()),
        "zeros": int((by_instance["optimum" if has_optimum else "bound"] == 0).sum()),
        "route": rows["route"].iloc[0],
    }
