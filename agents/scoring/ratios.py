"""The geometric mean of ratios, and ratios to optima that are not all proved."""

from collections.abc import Sequence

import numpy as np

from policies.measure.intervals import Agents, Estimate, crossed
from probe_env.compiled.numeric import Floats

FLOOR = 1e-6  # or one objective of 0, which overspending can reach, would make the mean 0
FLOORED = "Ratios below 1e-6, which count as 1e-6 in the geometric mean"


def geometric(*blocks: Floats, agents: Agents = ()) -> Estimate:
    """Estimate the geometric mean of ratios, given in blocks of seeds × instances, or as lists."""
    logarithms = [np.log(np.maximum(np.atleast_2d(one), FLOOR)) for one in blocks]
    with np.errstate(over="ignore"):
        return Estimate(*np.exp(crossed(logarithms, agents)).tolist())


def floored(blocks: Sequence[Floats]) -> int:
    """Count the ratios that are so small that the geometric mean raises them to `FLOOR`."""
    return sum(int((one < FLOOR).sum()) for one in blocks)


def as_range(
    name: str, to_bound: Estimate, to_found: Estimate, is_within_budget: bool
) -> dict[str, float]:
    """Make the columns of a ratio to an unproved optimum, from the ratios to its two bounds."""
    if is_within_budget:  # then it cannot beat the optimum
        to_found = Estimate(*np.maximum(to_found, min(to_bound.mean, 1.0)).tolist())
    whole = to_bound._replace(low=float(np.fmin(to_bound.low, to_found.low)))
    return whole.columns(name) | to_found.columns(f"least_{name}")
