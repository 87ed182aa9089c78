"""What a table of occasions says of figures that assume independent values."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from agents.occasions.folds import Fold
from agents.occasions.replay import episodes
from agents.play.contender import Contender, label
from policies import OutOfReach, Policy
from policies.exact.solver import EFFORT
from policies.joint.bands import at_most
from policies.joint.dependence import dependence
from policies.measure.intervals import Estimate, student
from probe_env import Instance
from probe_env.functions import has_functions

FEWEST_ROWS, MOST_ROWS = 100, 2000
MOST_VALUES = 20_000  # rows × elements, for a line-up: a decision takes longer among more elements


def replayed(policy: Policy, most_rows: int = MOST_ROWS) -> Estimate:
    """Estimate what a policy pays on the occasions of its own instance, in the user's units."""
    instance = policy.instance
    assert instance.occasions is not None
    chosen = at_most(most_rows, np.arange(len(instance.occasions)))
    fold = Fold.of(instance, instance.occasions).only(chosen)
    paid = np.array([one.paid for one in episodes(policy, fold)])
    if instance.relative:  # numbers with the weighted mean, and with its standard error
        weights = instance.weights[chosen] / instance.weights[chosen].mean()
        mean = (weights * paid).mean()
        paid = mean + weights * (paid - mean)
    return student(paid).within(0).in_units(instance.objective_units)


def verdict(instance: Instance) -> str:
    """Say in one line whether an instance's occasions support independent values."""
    found, start = dependence(instance), "These figures assume independent values"
    if found.is_ruled_out:
        return f"{start}, and the table's occasions show nothing against that."
    advice = "`probe-env backtest` shows what policies pay on held-out occasions."
    advice *= not has_functions(instance)
    if not found.is_found:
        return f"{start}, and the table has too few occasions to confirm that. {advice}".strip()
    first, second = (instance.names[element] for element in found.pair)
    example = f" (rank correlation of {first} and {second}: {found.correlation:.2f})"
    example = example if abs(found.correlation) >= 0.2 else ""
    return f"{start}, but the table's values move together{example}. {advice}".strip()


def independence_notes(
    instance: Instance, contenders: Sequence[Contender], fee: float = 0, effort: float = EFFORT
) -> list[str]:
    """Write a table's notes on independence, and on what the contenders pay on the occasions."""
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
