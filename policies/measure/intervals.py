"""Compute 95% intervals, and write figures with them."""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from probe_env.compiled.numeric import Floats
from probe_env.files.text import in_digits, with_margin
from probe_env.units import Units

TIE = 1e-9  # figures this close, relatively, differ by rounding alone
RESAMPLES = 2000
AT_ONCE = 2_000_000  # resampled numbers in memory

Agents = Sequence[tuple[Hashable, ...]]  # for each block, what identifies the agents of its rows


class Estimate(NamedTuple):
    """A figure with the ends of its 95% interval."""

    mean: float
    low: float  # NaN if there is too little to tell
    high: float

    @classmethod
    def around(cls, mean: float, margin: float = 0.0) -> "Estimate":
        return cls(mean, mean - margin, mean + margin)

    @classmethod
    def from_columns(cls, row: Any, name: str) -> "Estimate":
        return cls(row[name], row[f"{name}_low"], row[f"{name}_high"])

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.mean, f"{name}_low": self.low, f"{name}_high": self.high}

    @property
    def margin(self) -> float:
        """The distance to the further end of the interval."""
        return max(self.high - self.mean, self.mean - self.low)

    def within(self, least: float, most: float = math.inf) -> "Estimate":
        """Clip the interval to the range that the figure can have."""
        return Estimate(self.mean, *np.clip([self.low, self.high], least, most).tolist())

    def in_units(self, units: Units) -> "Estimate":
        """Convert an estimated loss to the user's own units."""
        return Estimate(units.value(self.mean), *units.interval(self.low, self.high))

    def written(self, digits: int = 4) -> str:
        """Write the figure as in "24.83 ± 2.9", with at least so many significant digits."""
        return "–" if math.isnan(self.mean) else with_margin(self.mean, self.margin, digits)

    def as_span(self) -> str:
        """Write the figure as in "1.002 (0.996 to 6.8e+06)", which suits a lopsided interval."""
        mean, low, high = (in_digits(x, 4) if 0.1 < abs(x) < 1e6 else f"{x:.2g}" for x in self)
        return mean if math.isnan(self.high) else f"{mean} ({low} to {high})"

    def as_ratio(self, style: str = "", least: float = math.nan, is_terse: bool = True) -> str:
        """Write a ratio as in "1.012 ± 0.003", or as a range from `least` if that is lower.

        `is_terse` leaves out a margin of 0. Without a `style`, the decimals suit the size.
        """
        if math.isnan(self.mean):
            return "–"
        if not style:
            size = math.floor(math.log10(self.mean)) if 0 < self.mean < math.inf else 0
            style = ",.1f" if size > 0 else f".{min(max(1 - size, 3), 7)}f"
        text, start, above = f"{self.mean:{style}}", f"{least:{style}}", self.high - self.mean
        if least < self.mean and start != text:
            text = f"{start} to {text}"
        is_shown = above > TIE * abs(self.mean) if is_terse else not math.isnan(above)
        return f"{text} ± {above:{style.lstrip('+')}}" if is_shown else text


class Sampled(float):
    """A float that was estimated from draws, and whose 95% interval is ± `margin`."""

    margin: float

    def __new__(cls, value: float, margin: float = 0.0) -> Self:
        number = super().__new__(cls, value)
        number.margin = margin
        return number

    def __repr__(self) -> str:
        return f"{float(self):.6g} ± {self.margin:.2g} (sampled)"

    __str__ = __repr__


def margin_of(value: float) -> float:
    """The 95% margin of a `Sampled` number, or 0 for any other."""
    return value.margin if isinstance(value, Sampled) else 0.0


def student(numbers: Any, margin: float = 0.0) -> Estimate:
    """Estimate a mean with Student's interval, widened to at least ± `margin`."""
    numbers = np.asarray(numbers, np.float64)
    count = len(numbers)
    mean, reach = float(numbers.mean()) if count else math.nan, math.nan
    if count > 1 and (numbers == numbers[0]).all():
        mean, reach = float(numbers[0]), 0.0
    elif count > 1:
        reach = float(special.stdtrit(count - 1, 0.975) * numbers.std(ddof=1) / math.sqrt(count))
    return Estimate.around(mean, max(reach, margin))  # a single number keeps its NaN


def crossed(blocks: Sequence[Floats], agents: Agents = ()) -> Estimate:
    """Estimate the mean of the blocks' means, allowing for new instances and new training seeds.

    A block holds a number for each seed (row) on each instance (column), and no two blocks share
    an instance. Student's margins across the instances and across the seeds add as squares. That
    counts the interplay of seed and instance twice, so the interval errs on the wide side.
    """
    parts = [student(block.mean(axis=0)) for block in blocks]
    across_instances = math.hypot(*(one.margin for one in parts)) / len(parts)
    mean = float(np.mean([one.mean for one in parts]))
    return Estimate.around(mean, math.hypot(across_instances, margin_across_seeds(blocks, agents)))


def margin_across_seeds(blocks: Sequence[Floats], agents: Agents = ()) -> float:
    """The margin that the choice of training seeds gives to the mean of the blocks' means.

    Blocks of the same agents, which is the default, are summed row by row. Agents that were trained
    apart are independent, so their margins add as squares. Where blocks have only some agents in
    common, their margins add in full, which holds for any correlation.
    """
    sums: dict[tuple[Hashable, ...], Floats] = {}
    for block, own in zip(blocks, agents or [tuple(range(len(x))) for x in blocks], strict=True):
        if len(block) > 1 and block.size:
            sums[own] = sums.get(own, 0.0) + block.mean(axis=1)
    margins = [(set(own), student(one).margin) for own, one in sums.items()]
    pairs = itertools.product(margins, repeat=2)
    return math.sqrt(sum(x * y for (own, x), (other, y) in pairs if own & other)) / len(blocks)


def bootstrapped(statistic: Callable[..., Any], *columns: Floats) -> Estimate:
    """Compute a statistic of paired columns, with its percentile bootstrap interval.

    The statistic must work along the last axis of its arguments.
    """
    count = len(columns[0])
    value = float(statistic(*columns)) if count else math.nan
    if count < 2:
        return Estimate.around(value, math.nan)
    rng, batches = np.random.default_rng(0), math.ceil(RESAMPLES * count / AT_ONCE)
    picks = (rng.integers(count, size=(RESAMPLES // batches, count)) for _ in range(batches))
    values = [statistic(*(column[rows] for column in columns)) for rows in picks]
    ordered = np.sort(np.concatenate(values))
    return Estimate(value, *ordered[[len(ordered) // 40, -1 - len(ordered) // 40]].tolist())


def cautious(
    numbers: Floats, weights: Floats, count: float, inflation: float, ends: Sequence[float] = ()
) -> Estimate:
    """Estimate a weighted mean, with an interval that holds even for skewed or 0/1 numbers.

    The numbers are worth `count` independent ones, and the mean's variance is `inflation` times
    what those would give. `ends` are values that they could have taken, even if none did.
    """
    mean = float(numbers[0] if np.ptp(numbers) == 0 else np.average(numbers, weights=weights))
    if count < 1.5:
        return Estimate.around(mean, math.inf if len(numbers) > 1 else math.nan)
    errors = (numbers - mean) * weights / weights.mean()
    evenness = 1 / np.mean((weights / weights.mean()) ** 2)  # Kish's share of them that counts
    quantile = float(special.stdtrit(max(evenness * count, min(count, 2)) - 1, 0.975))
    reach = quantile * math.sqrt(inflation * errors.var() / (count - 1))
    extremes = np.array([errors.min(), errors.max(), *(end - mean for end in ends)])
    below, above = (
        _upper_bound(side * errors, count / inflation, side * extremes) for side in (-1, 1)
    )
    return Estimate(mean, mean - float(max(reach, below)), mean + float(max(reach, above)))


def _upper_bound(errors: Floats, count: float, extremes: Floats) -> float:
    """Bound the mean of `errors` from above, as if one more lay at the largest of `extremes`.

    The bound is a quantile of their Bayesian bootstrap, by the Beta distribution with the same mean
    and variance. For 0/1 numbers that is exactly the bound of Clopper and Pearson.
    """
    least, span = extremes.min(), np.ptp(extremes)
    shares = (errors - least) / (span or 1)
    mean, square = ((count * (shares**power).mean() + 1) / (count + 1) for power in (1, 2))
    if span == 0 or square - mean**2 < 1e-15:
        return 0.0
    size = mean * (1 - mean) * (count + 2) / (square - mean**2) - 1
    return float(least + span * special.betaincinv(mean * size, (1 - mean) * size, 0.975))
