"""What the values seen say about the others, where past occasions show that they move together.

A value's score is its mid-rank in its element's distribution, less one half. The columns hold the
best linear prediction of each element's score from those seen, and the variance that it explains.
"""

import math

import numpy as np

from probe_env.compiled.jit import inline, routine
from probe_env.compiled.numeric import Flags, Floats, Singles
from probe_env.instance import Instance
from probe_env.ladder import columns
from probe_env.rules.problem import Problem
from probe_env.rules.state import State

MOST_PROBES = 32  # later ones are not taken into account
NOISE = 0.05 / 12  # a twentieth of the variance of a score without ties
SHIFTS, VARIANCES = -2, -1  # the last rows of the scratch array


def covariance_of(instance: Instance) -> Floats:
    """The covariance of the elements' scores, where a gap scores 0. All 0 without occasions."""
    if instance.occasions is None:
        return np.zeros((instance.n, instance.n))
    scores = np.zeros(instance.occasions.shape)
    for index, (_, _, values, probs) in enumerate(instance.elements):
        below, column = np.append(0, probs.cumsum()), instance.occasions[:, index]
        ends = (below[np.searchsorted(values, column, side)] for side in ("left", "right"))
        scores[:, index] = np.where(np.isnan(column), 0, (sum(ends) - 1) / 2)
    return scores.T @ scores / len(scores)


def make_factors(n: int) -> Floats:
    return np.zeros((MOST_PROBES + 2, n))


@routine
def write(
    covariance: Floats,
    factors: Floats,
    problem: Problem,
    state: State,
    useful: Flags,
    rows: Singles,
) -> None:
    """Write the two columns, by conditioning on each probe in turn, as Cholesky's method does."""
    n, shifts, variances = len(rows), factors[SHIFTS], factors[VARIANCES]
    for element in range(n):
        shifts[element], variances[element] = 0.0, covariance[element, element]
    for step in range(min(state.usage.totals.count, MOST_PROBES)):
        probed, factor = state.usage.order[step], factors[step]
        spread = math.sqrt(max(variances[probed], 0.0) + NOISE)
        surprise = (_score(problem, probed, state.outcomes[probed]) - shifts[probed]) / spread
        for element in range(n):
            shared = covariance[probed, element]
            for earlier in range(step):
                shared -= factors[earlier, probed] * factors[earlier, element]
            factor[element] = shared / spread
            shifts[element] += factor[element] * surprise
            variances[element] -= factor[element] ** 2
    for element in range(n):
        if useful[element] and covariance[element, element] > 0:
            rows[element, columns.SHIFT] = min(max(2 * shifts[element], -1.0), 1.0)
            explained = 1 - variances[element] / covariance[element, element]
            rows[element, columns.EXPLAINED] = min(max(explained, 0.0), 1.0)


@inline
def _score(problem: Problem, element: int, value: float) -> float:
    score = -0.5
    for point in range(problem.support.shape[1]):
        known = problem.support[element, point]
        score += problem.probs[element, point] * ((known < value) + 0.5 * (known == value))
    return score
