"""Caution against scores that a policy's rare, unseen random choice could overturn.

N episodes cannot rule out a choice that is rarer than about 3/N, and such a choice may cost as much
as probing nothing. A score that this could move beyond its interval gets a caution, and its
interval is widened to hold that case.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from policies.measure.intervals import TIE, Estimate
from probe_env.compiled.numeric import Floats

UNSEEN = 3  # an event that is expected so often in a sample is still missed one time in twenty
MARK = "§"
CAUTION = (
    "It uses chance, and its episodes cannot rule out a rare, costly choice. "
    "The ratios may be far too low; play it without chance."
)


def at_worst(objectives: Floats, unprobed: Floats, episodes: int) -> Floats:
    """Raise objectives as if the policy stopped at once, as often as the episodes could miss."""
    return objectives + min(UNSEEN / episodes, 1) * np.maximum(unprobed - objectives, 0)


def is_overturned(score: Estimate, worst: float) -> bool:
    """Whether `worst` lies above a score's interval, or above the score if it has no interval."""
    return bool(worst > np.fmax(score.mean, score.high) + TIE * abs(score.mean))


def widened(row: Mapping[str, Any], *cases: Mapping[Any, Any]) -> dict[str, Any]:
    """Widen a table row's intervals to hold those that the row has in each of the other cases."""
    ends = {
        key: extreme(one[key] for one in (row, *cases) if key in one)
        for suffix, extreme in (("_low", min), ("_high", max))
        for key in row
        if key.endswith(suffix)
    }
    return {**row, **ends}


def difference_text(found: Estimate, is_terse: bool = True) -> str:
    """Write a paired difference with ±, or with both ends if its interval is lopsided."""
    if abs(found.high + found.low - 2 * found.mean) > 0.01 * found.margin + TIE:
        return found.as_span()
    return found.as_ratio("+.3f", is_terse=is_terse)
