"""What a table of occasions says of figures that assume independent values."""

import numpy as np

from policies import Policy
from policies.joint.bands import at_most
from policies.joint.dependence import dependence
from policies.joint.gaps import filled
from policies.measure.evaluation import play_each
from policies.measure.intervals import Expectation
from probe_env import Instance

MOST_ROWS = 2000


def replayed(policy: Policy, most_rows: int = MOST_ROWS) -> Expectation:
    """What a policy pays on the occasions of its own instance, in the user's units."""
    instance = policy.instance
    assert instance.occasions is not None
    chosen = at_most(most_rows, np.arange(len(instance.occasions)))
    ends = play_each(policy, filled(instance.occasions, instance)[chosen])
    paid = np.array([end.objective for end in ends])
    if instance.relative:  # numbers with the weighted mean, and with its standard error
        weights = instance.weights[chosen] / instance.weights[chosen].mean()
        mean = (weights * paid).mean()
        paid = mean + weights * (paid - mean)
    return Expectation.of(paid).in_units(instance.objective_units)


def verdict(instance: Instance) -> str:
    """One line on whether the instance's occasions bear independence out."""
    found, start = dependence(instance), "These figures assume independent values"
    if found.is_ruled_out:
        return f"{start}, and the table's occasions show nothing against that."
    advice = "`probe-env backtest` shows what policies pay on held-out occasions."
    if not found.is_found:
        return f"{start}, and the table has too few occasions to confirm that. {advice}"
    first, second = (instance.names[element] for element in found.pair)
    example = f" (rank correlation of {first} and {second}: {found.correlation:.2f})"
    example = example if abs(found.correlation) >= 0.2 else ""
    return f"{start}, but the table's values move together{example}. {advice}"
