"""Summaries that one instance cannot decide, with percentile bootstrap intervals."""

import math
from collections.abc import Callable

import numpy as np

from probe_env.compiled.numeric import Floats

RESAMPLES = 2000
AT_ONCE = 2_000_000  # resampled numbers in memory
TIE = 1e-9  # objectives this close, relatively, differ by rounding alone


def bootstrapped(name: str, statistic: Callable[..., Floats], *columns: Floats) -> dict[str, float]:
    """A statistic along the last axis. All columns and all policies are resampled alike."""
    count = len(columns[0])
    value = float(statistic(*columns)) if count else math.nan
    low = high = math.nan
    if count > 1:
        rng, batches = np.random.default_rng(0), math.ceil(RESAMPLES * count / AT_ONCE)
        picks = (rng.integers(count, size=(RESAMPLES // batches, count)) for _ in range(batches))
        values = [statistic(*(column[rows] for column in columns)) for rows in picks]
        ordered = np.sort(np.concatenate(values))
        low, high = ordered[[len(ordered) // 40, -1 - len(ordered) // 40]].tolist()
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def median(numbers: Floats) -> Floats:
    return np.asarray(np.median(numbers, axis=-1))


def mean(numbers: Floats) -> Floats:
    return np.asarray(numbers.mean(axis=-1))


def interquartile_mean(numbers: Floats) -> Floats:
    """The mean without the lowest and the highest quarter."""
    count = numbers.shape[-1]
    return mean(np.sort(numbers)[..., count // 4 : count - count // 4])


def ratio_of_means(objectives: Floats, denominators: Floats) -> Floats:
    """Infinite if the denominators are all 0, as a resample's may be, and 1 if both are."""
    above, below = mean(objectives), mean(denominators)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(above == below, 1.0, above / below)


def wins(objectives: Floats, rivals: Floats) -> Floats:
    """1 where the objective is the lower one, 0 where it is the higher, and a half for a tie."""
    return np.where(np.isclose(objectives, rivals, rtol=TIE, atol=0), 0.5, objectives < rivals)
