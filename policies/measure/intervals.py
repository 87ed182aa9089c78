"""95% intervals for a mean."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from probe_env.compiled.numeric import Floats
from probe_env.files.text import with_margin
from probe_env.units import Units


class Expectation(NamedTuple):
    mean: float
    low: float  # of a 95% interval; NaN if there is too little to tell
    high: float

    @classmethod
    def exactly(cls, value: float) -> "Expectation":
        return cls(value, value, value)

    @classmethod
    def of(cls, numbers: Sequence[float] | Floats) -> "Expectation":
        return cls(*interval("mean", numbers, least=0.0).values())

    def within(self, least: float, most: float) -> "Expectation":
        return Expectation(self.mean, *np.clip([self.low, self.high], least, most).tolist())

    def in_units(self, units: Units) -> "Expectation":
        """An expected loss as the user's own value."""
        return Expectation(units.value(self.mean), *units.interval(self.low, self.high))

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.mean, f"{name}_low": self.low, f"{name}_high": self.high}

    def written(self, digits: int = 4) -> str:
        """The mean and its margin, which is the distance to the further end of the interval."""
        return with_margin(self.mean, max(self.high - self.mean, self.mean - self.low), digits)


def interval(
    name: str, numbers: Any, least: float = -math.inf, margin: float = 0.0
) -> dict[str, float]:
    """The mean and Student's interval for it, of at least ± `margin`. One number has none."""
    numbers = np.asarray(numbers, np.float64)
    count = len(numbers)
    mean, reach = float(numbers.mean()) if count else math.nan, math.nan
    if count > 1 and (numbers == numbers[0]).all():
        mean, reach = float(numbers[0]), 0.0
    elif count > 1:
        reach = float(special.stdtrit(count - 1, 0.975) * numbers.std(ddof=1) / math.sqrt(count))
    reach = max(reach, margin)  # NaN stays
    low = least if mean - reach < least else mean - reach
    return Expectation(mean, low, mean + reach).columns(name)


def cautious(
    numbers: Floats, weights: Floats, count: float, inflation: float, ends: Sequence[float] = ()
) -> Expectation:
    """A weighted mean, with an interval that also holds where the numbers are skewed or 0/1.

    They are worth `count` independent numbers, and the mean's variance is `inflation` times what
    those would give. `ends` are values that they could have taken, even if none did.
    """
    mean = float(numbers[0] if np.ptp(numbers) == 0 else np.average(numbers, weights=weights))
    if count < 1.5:
        reach = math.inf if len(numbers) > 1 else math.nan
        return Expectation(mean, mean - reach, mean + reach)
    errors = (numbers - mean) * weights / weights.mean()
    evenness = 1 / np.mean((weights / weights.mean()) ** 2)  # Kish's share of them that counts
    student = float(special.stdtrit(max(evenness * count, min(count, 2)) - 1, 0.975))
    reach = student * math.sqrt(inflation * errors.var() / (count - 1))
    extremes = np.array([errors.min(), errors.max(), *(end - mean for end in ends)])
    below, above = (
        _reach_up(side * errors, count / inflation, side * extremes) for side in (-1, 1)
    )
    return Expectation(mean, mean - float(max(reach, below)), mean + float(max(reach, above)))


def _reach_up(errors: Floats, count: float, extremes: Floats) -> float:
    """The upper end for the mean of `errors`, allowing for one more at the largest extreme.

    It is a quantile of the Bayesian bootstrap of those numbers, by the Beta distribution with the
    same mean and variance. For 0/1 numbers that is exactly the bound of Clopper and Pearson.
    """
    least, span = extremes.min(), np.ptp(extremes)
    shares = (errors - least) / (span or 1)
    mean, square = ((count * (shares**power).mean() + 1) / (count + 1) for power in (1, 2))
    if span == 0 or square - mean**2 < 1e-15:
        return 0.0
    size = mean * (1 - mean) * (count + 2) / (square - mean**2) - 1
    return float(least + span * special.betaincinv(mean * size, (1 - mean) * size, 0.975))
