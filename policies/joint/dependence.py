"""Whether a table of occasions contradicts the independence of its elements."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from policies.joint.bands import column_ranks
from probe_env import Instance
from probe_env.compiled.numeric import Floats

FALSE_ALARMS = 0.002  # for each of the tests
ENOUGH_ROWS = 50  # with fewer, finding nothing says little
MOST_ELEMENTS = 300


class Dependence(NamedTuple):
    is_found: bool
    is_ruled_out: bool  # none was found, in enough rows
    pair: tuple[int, int]  # the elements that move together most clearly
    correlation: float  # of their ranks


def dependence(instance: Instance) -> Dependence:
    """Test the occasions for one pair that moves together, many weak ones, and rows that recur."""
    assert instance.occasions is not None
    means = [element.values @ element.probs for element in instance.elements]
    tested = np.sort(np.argsort(means, kind="stable")[:MOST_ELEMENTS])
    rows, n = instance.occasions[:, tested], len(tested)
    is_enough = bool(np.median((~np.isnan(rows)).sum(axis=0)) >= ENOUGH_ROWS)
    if n == 1:
        return Dependence(False, True, (0, 0), 0.0)
    ranks = column_ranks(rows)
    # The distance from the middle shows what ranks alone do not, as when extremes go together.
    scores = _standardized(np.hstack([ranks, abs(ranks - 0.5)]))
    known = 1.0 - np.isnan(rows)
    shared = np.tile(np.maximum(known.T @ known, 1), (2, 2))
    correlations = scores.T @ scores / shared
    surprises = correlations * np.sqrt(shared - 1) * np.tile(1 - np.eye(n), (2, 2))
    first, second = np.triu_indices(n, 1)
    pairs = surprises[first, second]
    bar = -NormalDist().inv_cdf(FALSE_ALARMS / 2)
    is_found = bool(
        abs(surprises).max() > -NormalDist().inv_cdf(FALSE_ALARMS / (8 * len(pairs)))
        or abs(pairs.sum()) > bar * math.sqrt(len(pairs))
        or pairs @ pairs > len(pairs) + bar * math.sqrt(2 * len(pairs)) + bar**2
        or _rows_recur(rows[known.all(axis=1)])
    )
    one, other = first[abs(pairs).argmax()], second[abs(pairs).argmax()]
    correlation = float(np.clip(correlations[one, other], -1, 1))
    pair = int(tested[one]), int(tested[other])
    return Dependence(is_found, is_enough and not is_found, pair, correlation)


def _standardized(scores: Floats) -> Floats:
    """Scale each column that varies to mean 0 and variance 1. Gaps become 0."""
    counts = np.maximum((~np.isnan(scores)).sum(axis=0), 1)
    centred = np.nan_to_num(scores - np.nansum(scores, axis=0) / counts)
    spreads = np.sqrt((centred**2).sum(axis=0) / counts)
    return np.asarray(centred / np.where(spreads > 1e-9, spreads, np.inf))


def _rows_recur(rows: Floats) -> bool:
    """Whether whole rows repeat more often than by chance, which no pair of elements need show."""
    if len(rows) < 2:
        return False

    def equal_pairs(items: Floats) -> float:
        repeats = np.unique(items, return_counts=True)[1]
        return float(repeats @ (repeats - 1)) / 2

    pairs = math.comb(len(rows), 2)
    expected = pairs * math.prod(equal_pairs(column) / pairs for column in rows.T)
    whole = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}")
    return equal_pairs(whole) > 1.2 * expected + 5 * math.sqrt(expected) + 5
