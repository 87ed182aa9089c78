"""The columns of the ladder observation. Their number, order and meaning are fixed.

"Of the best" means as a share of the largest among the elements that are worth probing.
"""

BANDS = 6
WEIGHTINGS = ("now", "early", "middle", "late")

COLUMNS: list[str] = []


def _add(*names: str) -> int:
    """Append columns, and return the index of the first."""
    COLUMNS.extend(names)
    return len(COLUMNS) - len(names)


USEFUL = _add("useful")
COST = _add("cost")
LOG_COST = _add("log_cost")
TO_BEAT = _add("to_beat")
DROP = _add("drop")
MEAN = _add("mean")
WORST = _add("worst")
WORTH = _add(*(f"worth_{name}" for name in WEIGHTINGS))
DENSITY = _add(*(f"density_{name}" for name in WEIGHTINGS))
REGRET = _add("regret")
RELATIVE_REGRET = _add("relative_regret")
RELIANCE = _add("reliance")
RELATIVE_RELIANCE = _add("relative_reliance")
HIT = _add(*(f"hit_{band}" for band in range(BANDS)))
SURPLUS = _add(*(f"surplus_{band}" for band in range(BANDS)))
BLOCKS_BEST = _add("blocks_best")
BLOCKS_SHARE = _add("blocks_share")
LEAVES_BEST = _add("leaves_best")
REPLACES_BEST = _add("replaces_best")
REPLACES_SHARE = _add("replaces_share")
RESERVATION = _add("reservation")
NET_GAIN = _add("net_gain")
SHIFT = _add("shift")
EXPLAINED = _add("explained")
# The same in every useful row.
PROBES_LEFT = _add("probes_left")
SLOTS_OPEN = _add("slots_open")
HEADROOM = _add("headroom")
TAIL = _add("tail")
PROGRESS = _add("progress")

SPECIAL = (RESERVATION, NET_GAIN, SHIFT, EXPLAINED)
"""They are 0 without a fee and without occasions."""
