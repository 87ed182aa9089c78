"""Solves the relaxed problem, from the last row back to the first.

    V[row, state] = min(stop[state], min over moves of fee + Σ weight × V[next row, next state])

Only the step from a state to the next one jumps about in memory, and all moves share it. So once a
row is final, its values are gathered for each outcome, and every move that leads to the row is
then a few multiplications of whole vectors. Rows that no move connects are treated as one block.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.exact.moves import GROUP, Moves
from policies.exact.sites import BARRED, NUDGE, OUTSIDE, Sites
from probe_env.compiled.jit import inline, kernel, routine
from probe_env.compiled.numeric import Floats, Ints, Singles, as_int64, fill

LANES = 16  # a row's length is a multiple of this
TILE = 512  # entries that are gathered at once, so that they stay in the processor's cache
SLICE = 2**20  # entries between two chances for Ctrl-C
LEAST_VALUE = 1e-20  # a smaller one becomes 0, since arithmetic near underflow is slow


class Plan(NamedTuple):
    """The order of the work, and its scratch space."""

    outcomes: Ints  # the rows of `inserted` that some move has
    outside: Ints  # the listed elements that stay at their site
    costs: Floats
    firsts: Ints  # per site, and one more: where its entries begin in the next two
    origins: Ints  # the sites that lead to it
    elements: Ints  # and by which probe
    block: int  # rows
    gathered: Singles  # outcome × TILE
    sums: Singles  # 3 × TILE: zeros, and two partial sums


def filled(
    sites: Sites, moves: Moves, inserted: NDArray[np.uint16], stops: Singles, costs: Floats
) -> Singles:
    """Solve the relaxed problem, and return its values as row × state, flattened.

    `inserted` is outcome × state, and `stops` has an entry per state.
    """
    is_outside = sites.columns[moves.listed] == OUTSIDE
    outside, tracked = moves.listed[is_outside], moves.listed[~is_outside]
    origins, places = np.nonzero(sites.after[:, sites.columns[tracked]] != BARRED)
    targets = sites.after[origins, sites.columns[tracked[places]]]
    order = targets.argsort(kind="stable")
    shortest = (costs[outside] / sites.step * NUDGE).min(initial=TILE)
    plan = Plan(
        np.unique(moves.outcomes[moves.listed]),
        outside,
        np.array(costs),
        targets[order].searchsorted(np.arange(len(sites.starts))).astype(np.int32),
        origins[order].astype(np.int32),
        tracked[places[order]],
        max(min(int(shortest), TILE // len(stops)), 1),
        np.zeros((len(inserted), TILE), np.float32),
        np.zeros((3, TILE), np.float32),
    )
    values = np.empty((sites.starts[-1], len(stops)), np.float32)
    values[:] = stops
    rows = max(SLICE // len(stops), 1)
    for first in reversed(range(0, len(values), rows)):
        _fill(values.reshape(-1), sites, moves, inserted, plan, (first, first + rows))
    for first in range(0, len(values) if len(moves.granted) else 0, rows):
        _grant(values[first : first + rows], moves, inserted, np.empty_like(stops))
    return values.reshape(-1)


@kernel
def _fill(
    values: Singles,
    sites: Sites,
    moves: Moves,
    inserted: NDArray[np.uint16],
    plan: Plan,
    rows: tuple[int, int],
) -> None:
    """Finish this range of rows, once all later ones are final."""
    states = inserted.shape[1]
    for site in range(len(sites.rooms) - 1, -1, -1):
        start = as_int64(sites.starts[site])
        lowest = max(rows[0] - start, 0)
        for high in range(min(sites.starts[site + 1], rows[1]) - start, lowest, -plan.block):
            low = max(high - plan.block, lowest)
            final = values[(start + low) * states : (start + high) * states]
            for entry in range(len(final)):
                final[entry] = final[entry] if final[entry] > LEAST_VALUE else np.float32(0)
            for tile in range(0, states, TILE):  # a block of several rows has one tile
                width = min(TILE, states - tile)
                _gather(final, inserted, plan, tile, width)
                for edge in range(plan.firsts[site], plan.firsts[site + 1]):
                    first = (sites.starts[plan.origins[edge]] + low) * states + tile
                    target = values[first : first + (high - low) * width]
                    _offer(target, moves, as_int64(plan.elements[edge]), plan, as_int64(0))
                for element in plan.outside:
                    cost = plan.costs[element]
                    steps = int(cost / sites.step * NUDGE)
                    affording = int((sites.rooms[site] - cost) / sites.step + 1)
                    begin, end = max(low - steps, 0), min(high - steps, affording)
                    if begin < end:
                        first = (start + begin) * states + tile
                        target = values[first : first + (end - begin) * width]
                        _offer(
                            target, moves, as_int64(element), plan, (begin + steps - low) * width
                        )


@routine
def _gather(
    final: Singles, inserted: NDArray[np.uint16], plan: Plan, tile: int, width: int
) -> None:
    states = inserted.shape[1]
    for outcome in plan.outcomes:
        following = inserted[outcome, tile : tile + width]
        for row in range(len(final) // states):
            source, target = final[row * states :], plan.gathered[outcome, row * width :]
            for state in range(len(following)):
                target[state] = source[following[state]]


@inline(fastmath=True)
def _offer(target: Singles, moves: Moves, element: int, plan: Plan, offset: int) -> None:
    """Lower `target` to the move's value, from what is gathered at `offset` and beyond."""
    outcomes, weights, fee = moves.outcomes[element], moves.weights[element], moves.fees[element]
    earlier = plan.sums[0]
    for term in range(0, moves.counts[element], GROUP):
        a, b = plan.gathered[outcomes[term], offset:], plan.gathered[outcomes[term + 1], offset:]
        c, d = (
            plan.gathered[outcomes[term + 2], offset:],
            plan.gathered[outcomes[term + 3], offset:],
        )
        p, q, r, s = weights[term], weights[term + 1], weights[term + 2], weights[term + 3]
        if term + GROUP < moves.counts[element]:
            partial = plan.sums[1 + term // GROUP % 2]
            for at in range(len(target)):
                partial[at] = earlier[at] + p * a[at] + q * b[at] + r * c[at] + s * d[at]
            earlier = partial
        else:
            for at in range(len(target)):
                value = fee + earlier[at] + p * a[at] + q * b[at] + r * c[at] + s * d[at]
                target[at] = value if value < target[at] else target[at]


@kernel
def _grant(values: Singles, moves: Moves, inserted: NDArray[np.uint16], means: Singles) -> None:
    """Replace each entry by its mean after a draw of every granted element."""
    for row in values:
        for element in moves.granted:
            fill(means, np.float32(0))
            for term in range(moves.counts[element]):
                following = inserted[moves.outcomes[element, term]]
                weight = moves.weights[element, term]
                for state in range(len(means)):
                    means[state] += weight * row[following[state]]
            for state in range(len(means)):
                row[state] = means[state] if means[state] > LEAST_VALUE else np.float32(0)
