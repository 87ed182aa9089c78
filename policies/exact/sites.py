"""What a table remembers of the probes made: a site, and at each site a row per step of spend.

Under a budget, a site is the probed part of the core, a few elements that are tracked exactly. Its
rows are what the other elements have cost, rounded down to whole steps. Under a matroid with few
flats, a site is the flat that the probes span, and it has one row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from policies.exact.lattice import Lattice
from probe_env.compiled.numeric import Floats, Ints
from probe_env.matroids.matroid import Independence

OUTSIDE = -1  # the column of an element that leaves the site as it is
BARRED = -1  # in `after`
NUDGE = 1 + 1e-12  # so that 0.3 makes three steps of 0.1. The room has slack for it


class Sites(NamedTuple):
    """A table's sites. Site 0 is the start, and no probe leads to an earlier one."""

    columns: Ints  # per element: its column of `after`, or OUTSIDE
    spends: Floats  # per element: what it adds to the spend that the rows count
    after: Ints  # site × column: the next site, or BARRED
    rooms: Floats  # per site: what is left for the elements outside
    starts: Ints  # per site, and one more: the number of rows before it
    step: float


def core_sites(
    core: Sequence[int], costs: Floats, room: float, step: float, allowed: Independence | None
) -> Sites:
    """Make a site of each subset of the core that fits `room` and is independent in `allowed`."""
    subsets, rooms = np.zeros(1, np.int64), np.array([room])
    for column, element in enumerate(core):
        fits = rooms >= costs[element]
        if allowed is not None:
            for site in np.flatnonzero(fits):
                members = [one for bit, one in enumerate(core) if subsets[site] >> bit & 1]
                fits[site] = allowed.extensions(members)[element]
        subsets = np.append(subsets, subsets[fits] | 1 << column)
        rooms = np.append(rooms, rooms[fits] - costs[element])
    grown = subsets[:, None] | 1 << np.arange(len(core))
    places = subsets.searchsorted(grown).clip(max=len(subsets) - 1)
    after = np.where((subsets[places] == grown) & (grown != subsets[:, None]), places, BARRED)
    columns = np.full(len(costs), OUTSIDE, np.int32)
    columns[list(core)] = np.arange(len(core))
    starts = np.append(0, (rooms // step + 1).cumsum()).astype(np.int32)
    spends = np.where(columns == OUTSIDE, costs, 0.0)
    return Sites(columns, spends, after.astype(np.int32), rooms, starts, step)


def flat_sites(lattice: Lattice) -> Sites:
    flats = np.arange(len(lattice.ranks) + 1, dtype=np.int32)
    after = np.where(lattice.joined == flats[:-1, None], BARRED, lattice.joined).astype(np.int32)
    return Sites(
        lattice.kinds, np.zeros(len(lattice.kinds)), after, np.zeros(len(after)), flats, 1.0
    )


def common_step(costs: Floats) -> float:
    """The largest step that divides all the costs, if they have at most three decimals; else 0."""
    thousandths = np.rint(costs * 1000)
    is_round = (np.abs(costs * 1000 - thousandths) <= 1e-13 * thousandths).all()
    if not is_round or thousandths.max(initial=0) > 1e15:
        return 0.0
    return float(np.gcd.reduce(thousandths.astype(np.int64))) / 1000
