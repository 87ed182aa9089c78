"""95% intervals for a mean."""

import math
from typing import Any

import numpy as np
from scipy import special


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
    return {name: mean, f"{name}_low": low, f"{name}_high": mean + reach}
