"""Convert the rows of a comparison between losses and the user's own values.

Where the two differ, rows hold the user's values, and two more columns that lead back:

    loss = sign × (value − origin).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from probe_env import Instance

FIGURES = ("objective", "optimum", "bound", "found", "best", "unprobed")


def in_own_units(results: pd.DataFrame, instances: Sequence[Instance]) -> pd.DataFrame:
    units = [instance.objective_units for instance in instances]
    if all(one.is_plain for one in units):
        return results
    sign, origins = units[0].sign, np.array([one.origin for one in units])[results["instance"]]
    figures = {name: origins + sign * results[name] for name in FIGURES if name in results}
    return results.assign(**figures, sign=sign, origin=origins)


def in_losses(rows: pd.DataFrame) -> pd.DataFrame:
    if "origin" not in rows:
        return rows
    sign, origin = rows["sign"].fillna(1), rows["origin"].fillna(0)
    figures = {name: sign * (rows[name] - origin) + 0.0 for name in FIGURES if name in rows}
    return rows.assign(**figures).drop(columns=["sign", "origin"])


def units_notes(instances: Sequence[Instance]) -> list[str]:
    if all(instance.objective_units.is_plain for instance in instances):
        return []
    better = "higher" if instances[0].units.maximize else "lower"
    return [
        f"A {better} objective is better. Ratios compare the distances from the best value in the "
        "instance, so a lower ratio is better."
    ]
