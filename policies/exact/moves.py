"""The elements as a table sees them: with their values on its levels, and the dominated left out.

A value between two levels is split between them, with its mean kept. With levels at 10 and 20, a
value of 12 becomes 10 with chance 0.8 and 20 with chance 0.2.
"""

from typing import NamedTuple

import numpy as np

from policies.exact.sites import OUTSIDE, Sites
from probe_env.compiled.jit import inline, kernel
from probe_env.compiled.numeric import Flags, Floats, Indices, Ints, Singles
from probe_env.rules.history import Game

GROUP = 4  # terms are added so many at a time
LEAST_WEIGHT = 1e-20  # a smaller one is dropped, which only lowers the bound
ROUNDING = 2.0**-24  # of one operation in single precision


class Moves(NamedTuple):
    """A table's moves. Each one's value is its fee plus weights times the values after outcomes."""

    outcomes: Ints  # element × term: its row of `inserted`, by the element's kind and the level
    weights: Singles  # element × term; 0 past its last term
    counts: Ints  # per element: the number of terms
    fees: Singles
    stand_ins: Ints  # per element: a listed one that is at least as good, or else itself
    listed: Ints  # the elements that the table chooses among
    granted: Ints  # those that cost less than a step. Their values are given away for nothing


def make_moves(
    game: Game,
    useful: Flags,
    kinds: Ints,
    levels: Floats,
    sites: Sites,
    has_core: bool,
    unit: float,
) -> Moves:
    """The moves of the useful elements. Fees are in multiples of `unit`, like the table."""
    costs, chances = game.instance.costs, _split(game, levels)
    is_outside = sites.columns == OUTSIDE
    granted = useful & is_outside & (costs < sites.step)
    replaceable = useful & ~granted & (is_outside | (not has_core))
    tails = chances[:, :0:-1].cumsum(axis=1)[:, ::-1]
    means = (tails * np.diff(levels)).cumsum(axis=1)  # E[min(X, level)], less the lowest level
    groups = kinds.astype(np.intp) * (len(costs) + 1) + sites.columns
    order = np.lexsort((means.sum(axis=1), costs, groups))
    stand_ins = np.arange(len(costs), dtype=np.int32)
    _find_stand_ins(order[replaceable[order]], groups, means, stand_ins, np.empty_like(stand_ins))
    listed = useful & ~granted & (stand_ins == np.arange(len(costs)))

    elements, places = np.nonzero(chances >= LEAST_WEIGHT)
    counts = np.bincount(elements, minlength=len(costs)).astype(np.int32)
    terms = np.arange(len(elements)) - (counts.cumsum() - counts)[elements]
    shape = len(costs), -(-counts.max() // GROUP) * GROUP
    outcomes, weights = np.full(shape, len(levels) - 1, np.int32), np.zeros(shape, np.float32)
    outcomes[elements, terms] = places + len(levels) * kinds[elements] * (places < len(levels) - 1)
    shrink = 1 - (counts + 4) * ROUNDING  # so that rounding can never lift a sum
    weights[elements, terms] = chances[elements, places] * shrink[elements]
    # Only an element that is not worth its fee has values below the lowest level. They count as
    # that level, so what they could gain beyond it comes off the fee, which it never exceeds.
    beyond = (game.instance.probs * np.maximum(levels[0] - game.instance.support, 0)).sum(axis=1)
    fees = np.clip((game.charges - beyond) / unit * shrink, 0, 1e30).astype(np.float32)
    lists = (np.flatnonzero(flags).astype(np.int32) for flags in (listed, granted))
    return Moves(outcomes, weights, counts, fees, stand_ins, *lists)


def _split(game: Game, levels: Floats) -> Floats:
    """Each element's chance of each level. Under a threshold, a hit is level 0 and a miss 1."""
    instance, threshold = game.instance, game.instance.objective.threshold
    values = instance.support if threshold is None else 1.0 * (instance.support > threshold)
    values = values.clip(levels[0], levels[-1])
    bands = levels[1:-1].searchsorted(values, "right")
    density = instance.probs / np.diff(levels)[bands]
    cells, size = (bands + len(levels) * np.arange(instance.n)[:, None]).ravel(), len(levels)
    down = np.bincount(cells, (density * (levels[bands + 1] - values)).ravel(), instance.n * size)
    up = np.bincount(cells + 1, (density * (values - levels[bands])).ravel(), instance.n * size)
    return np.asarray(down + up, np.float64).reshape(instance.n, size)


@kernel
def _find_stand_ins(
    order: Indices, groups: Indices, means: Floats, stand_ins: Ints, kept: Ints
) -> None:
    """Give each element an earlier one of its group in `order` that is at least as good, if any."""
    count = 0
    for element in order:
        if count > 0 and groups[kept[0]] != groups[element]:
            count = 0
        for place in range(count - 1, -1, -1):
            if _is_below(means[kept[place]], means[element]):
                stand_ins[element] = kept[place]
                break
        if stand_ins[element] == element:
            kept[count] = element
            count += 1


@inline
def _is_below(one: Floats, other: Floats) -> bool:
    level = 0
    while level < len(one) and one[level] <= other[level]:
        level += 1
    return level == len(one)
