"""Between a user's own values and the losses that the envs and solvers minimise.

A loss is at least 0, and lower is better. It is a value's distance from `origin`:

    loss = value − origin,   or with `maximize`,   loss = origin − value.

The origin is the best value there is, or 0 if that is better still. So costs and times need no
change, accuracies of 0.9 and 0.7 become the losses 0 and 0.2, and negating a table while turning
`maximize` on or off changes no loss.
"""

from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from probe_env.compiled.numeric import Floats

Numbers = TypeVar("Numbers", float, Floats)

DIGITS = 15  # that survive a subtraction and its inverse


@dataclass(frozen=True)
class Units:
    """Converts numbers, or arrays of them, between a user's values and losses."""

    maximize: bool = False
    origin: float = 0.0

    @classmethod
    def for_values(cls, values: Any, maximize: bool) -> "Units":
        """The units in which none of these values is a negative loss. Gaps and failures aside."""
        known = np.asarray(values, np.float64)
        known = known[np.isfinite(known)]
        return cls(maximize, float(known.max(initial=0) if maximize else known.min(initial=0)) + 0)

    @property
    def is_plain(self) -> bool:
        """Whether losses are the values themselves."""
        return not self.maximize and self.origin == 0

    @property
    def sign(self) -> int:
        """What a difference of losses is multiplied by, to give the difference of values."""
        return -1 if self.maximize else 1

    def loss(self, value: Numbers) -> Numbers:
        """The loss that stands for a user's value."""
        return self.origin - value if self.maximize else value - self.origin

    def value(self, loss: Numbers) -> Numbers:
        """The user's value of a loss. A value that was read as 0.7 comes back as exactly 0.7."""
        if self.is_plain:
            return loss
        raw = self.origin + self.sign * np.asarray(loss, np.float64)
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(raw), abs(self.origin))
            scale = 10.0 ** (DIGITS - 1 - np.floor(np.log10(size)))
            short = np.rint(raw * scale) / scale
            value = np.where(self.loss(short) == loss, short, raw) + 0.0
        return cast(Numbers, value if np.ndim(loss) else float(value))

    def interval(self, low: Numbers, high: Numbers) -> tuple[Numbers, Numbers]:
        """The values at the ends of an interval of losses, the lower one first."""
        ends = self.value(low), self.value(high)
        return (ends[1], ends[0]) if self.maximize else ends

    def of_sum(self, count: int) -> "Units":
        """The units of a sum of so many values. Those of a difference are `of_sum(0)`."""
        return Units(self.maximize, count * self.origin + 0.0)


PLAIN = Units()


def row_weights(values: Floats) -> Floats:
    """1 ÷ each row's scale, which is the median size of its values.

    Where that is 0 the mean size serves. A row of zeros or gaps gets the least of the weights.
    """
    sizes = np.abs(values)
    telling = (sizes > 0).any(axis=1)
    scales = np.ones(len(values))
    if telling.any():
        medians = np.nanmedian(sizes[telling], axis=1)
        scales[telling] = np.where(medians > 0, medians, np.nanmean(sizes[telling], axis=1))
        scales[~telling] = scales[telling].max()
    return 1 / scales
