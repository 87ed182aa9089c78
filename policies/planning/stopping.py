"""Whether any further probes could lower the objective."""

import numpy as np

from policies.planning.reservation import reservations
from probe_env.matroids.matroid import Independence
from probe_env.rules.history import History


def can_improve(history: History) -> bool:
    """Whether further probes could lower the objective by more than their fees.

    If it says no, stopping is optimal. So is going on if it says yes, except where there is a fee
    and a target needs several hits: then only a search can tell.
    """
    useful = np.flatnonzero(history.worthwhile)
    if history.needed <= 1 or len(useful) == 0:
        return len(useful) > 0
    if history.game.fee > 0 and least_fees_per_success(history) >= 1:
        return False
    instance, augmentation = history.game.instance, history.game.augmentation
    inner, outer = instance.objective.matroid, instance.constraint.matroid
    if inner is not None and outer is not None:
        hits = history.members[history.slots <= (instance.objective.threshold or 0)].tolist()
        allowed = outer.union(int(min(augmentation, instance.n))).contract(history.seen)
        return _common_rank(inner.contract(hits), allowed, useful.tolist()) >= history.needed
    for element in useful[np.argsort(instance.costs[useful], kind="stable")].tolist():
        if history.gains[element] > 0:  # with one matroid, the cheapest hits are the best case
            history = history.after(element, 0.0)
            if history.needed == 0:
                return True
    return False


def least_fees_per_success(history: History) -> float:
    """A lower bound on any policy's further fees, divided by its chance of reaching the target.

    On average an element's fees are its reservation value for each time that it hits.
    """
    per_hit = np.sort(reservations(history.game)[history.gains > 0])
    return float(per_hit[: history.needed].sum()) if len(per_hit) >= history.needed else np.inf


def _common_rank(first: Independence, second: Independence, elements: list[int]) -> int:
    """The size of a largest set that is independent in both, by shortest augmenting paths."""
    chosen: set[int] = set()
    while True:
        outside = [element for element in elements if element not in chosen]
        sources, sinks = first.extensions(chosen), second.extensions(chosen)
        paths = [[element] for element in outside if sources[element]]
        reached = {path[0] for path in paths}
        for path in paths:  # breadth first: the list grows as it is read
            last = path[-1]
            if last in chosen:
                freed = first.extensions(chosen - {last})
                steps = [element for element in outside if freed[element]]
            elif sinks[last]:
                chosen ^= set(path)
                break
            else:
                steps = [one for one in chosen if second.extensions(chosen - {one})[last]]
            paths += [[*path, step] for step in steps if step not in reached]
            reached.update(steps)
        else:
            return len(chosen)
