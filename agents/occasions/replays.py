"""What the contenders pay on a table's occasions, beside figures that assume independence."""

from collections.abc import Sequence
from contextlib import suppress

from agents.occasions.independence import MOST_ROWS, replayed, verdict
from agents.play.contender import Contender, label
from policies import OutOfReach
from policies.exact.solver import EFFORT
from probe_env import Instance

MOST_VALUES = 20_000  # rows × elements, for a line-up: a decision takes longer among more elements
FEWEST_ROWS = 100


def independence_notes(
    instance: Instance, contenders: Sequence[Contender], fee: float = 0, effort: float = EFFORT
) -> list[str]:
    """Lines for a table of figures that assume independence; none without occasions."""
    if instance.occasions is None:
        return []
    rows = min(max(MOST_VALUES // instance.n, FEWEST_ROWS), len(instance.occasions), MOST_ROWS)
    figures = []
    for contender in contenders:
        with suppress(OutOfReach):
            paid = replayed(contender.policy(instance, fee, effort), rows)
            figures.append(f"{label(*contender[:2])} {paid.written()}")
    verb = "get" if instance.objective_units.maximize else "pay"
    lines = [f"Replayed on {rows:,} of its occasions, they {verb}: {'; '.join(figures)}."]
    return [verdict(instance), *(lines if figures else [])]
