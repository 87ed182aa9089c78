"""An easier problem than the true one, and how it is made harder where that pays.

It has three dials: the elements in the core, the steps of spend, and the number of levels.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from policies.exact import filling, walks
from policies.exact.lattice import Lattice, counting, lattice_of
from policies.exact.levels import Levels
from policies.exact.moves import ROUNDING, Moves, make_moves
from policies.exact.sites import BARRED, OUTSIDE, Sites, common_step, core_sites, flat_sites
from policies.exact.slots import Chains
from policies.exact.table import NO_TABLE, BoundTable
from policies.planning.work import matroid_work
from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.matroids.matroid import Independence
from probe_env.rules.history import History
from probe_env.rules.problem import TOLERANCE

MOST_ENTRIES = 2**27  # 512 MiB
MOST_CORE, MOST_SITES, MOST_FREE = 40, 2**17, 4
MOST_LEVELS, MOST_STEPS = 256, 4096
MOST_INNER_FLATS, MOST_OUTER_FLATS, MOST_JOINS = 256, 5000, 2_000_000
FEWEST_LEVELS = 6  # a matroid whose chains allow fewer gives way to the uniform one
FIRST_STATES, FIRST_LEVELS, FIRST_STEPS = 130, 16, 32
GUESS_UP_TO, FIRST_CORE = 20, 5  # with few elements, the first core is guessed
LARGEST_VALUE = 1e18  # in the table, which leaves 38 powers of ten below it
WORK_PER_POINT = 60  # of the supports, to put them on the levels
GROWTH = 3  # of the entries, from one table to the next


@dataclass(frozen=True)
class Design:
    core: tuple[int, ...]
    step: float
    levels: int


class Relaxation:
    """Tables for the states that follow a history, each finer than the one before."""

    def __init__(self, history: History) -> None:
        game, instance = history.game, history.game.instance
        self.history, self._useful = history, np.array(history.worthwhile)
        self._chains, self._levels, self._most_levels = _chains(instance), None, 2
        if instance.objective.threshold is None:
            self._levels = Levels(history, self._useful)
            self._most_levels = min(MOST_LEVELS, len(self._levels.values))
        self._allowed, self._flats = _allowance(history)

        costs = instance.costs[self._useful]
        self._costs = np.array(instance.costs)
        self._costs[list(history.seen)] = 0.0
        self._room = history.unspent + 3 * TOLERANCE * game.limit
        if self._room > (total := costs.sum() * (1 + 3 * TOLERANCE)):
            self._room, self._costs = total, self._costs * self._useful
        self._exact_step = common_step(costs)
        self._usage: Floats = np.where(self._useful, min(self._room / max(total, 1e-300), 1), 0.0)
        self.design, self.is_finest = self._first_design(), False
        self.table, self.work = NO_TABLE, 0.0  # the latest, and what it took
        self._built: Design | None = None

    def build(self, most_work: float) -> bool:
        """Make the table of the present design, unless that would take more work than this."""
        if self.design is self._built:
            return True
        game, design, lattice = self.history.game, self.design, self._chains.lattice
        instance, target = game.instance, game.instance.objective.target
        levels = np.array([0.0, 1.0])
        if self._levels is not None:
            levels = self._levels.choose(design.levels, self._usage)
        ranks, inserted = self._chains.states(len(levels))
        stops = 1.0 * (ranks[0] < target) if target else np.diff(levels) @ (instance.k - ranks)
        unit = stops[0] / LARGEST_VALUE
        padding = -len(stops) % filling.LANES
        stops = np.append(stops / unit * (1 - 2 * ROUNDING), np.zeros(padding)).astype(np.float32)
        inserted = np.pad(inserted.reshape(-1, ranks.shape[1]), ((0, 0), (0, padding)))
        sites = self._sites(design)
        moves = make_moves(game, self._useful, lattice.kinds, levels, sites, not self._flats, unit)
        work = _work(sites, moves, inserted.shape) + WORK_PER_POINT * instance.support.size
        work += len(sites.rooms) * matroid_work(game)
        if work > most_work:
            return False
        self.table, self.work = NO_TABLE, work  # the old one makes room
        values = filling.filled(sites, moves, inserted, stops, instance.costs)
        self.table = BoundTable(values, float(unit), levels, lattice.kinds, inserted, sites, moves)
        self._built = design
        return True

    def refine(self, findings: walks.Totals, episodes: int) -> None:
        """Make the design finer, by the dials that would gain the most for what they cost."""
        self._usage = 0.8 * findings.usage / episodes + 0.2 * self._usage
        repeats = np.maximum(findings.repeats, 0) + 1e-5 * findings.usage
        grids, before = np.maximum(findings.grids, 1e-5 * episodes), self.design
        entries = self._entries(before)
        goal = GROWTH * entries
        while entries < goal or self.design is before:
            options = []
            for finer, gains, dial, share in self._options(repeats, grids):
                if (size := self._entries(finer)) <= MOST_ENTRIES:
                    worth = gains[dial] * share / math.log(max(size / entries, 1.2))
                    options.append((worth, finer, size, gains, dial, share))
            if not options:
                break
            _, self.design, entries, gains, dial, share = max(options, key=lambda one: one[0])
            gains[dial] *= 1 - share
        self.is_finest = self.design is before

    def _options(self, repeats: Floats, grids: Floats) -> list[tuple[Design, Floats, int, float]]:
        """List each finer design, where its loss is kept, and the share of it that it removes."""
        design, options = self.design, []
        count = self._more_levels(design.levels, 2 * self._chains.count(design.levels))
        if count > design.levels:
            share = 1 - ((design.levels - 1) / (count - 1)) ** 2
            options.append((replace(design, levels=count), grids, walks.LEVELS, share))
        if self._flats is None:
            outside = self._useful & (repeats > 0)
            outside[list(design.core)] = False
            if outside.any() and len(design.core) < MOST_CORE:
                element = int(np.where(outside, repeats, 0).argmax())
                finer = replace(design, core=(*design.core, element))
                options.append((finer, repeats, element, 1.0))
            if design.step > max(self._exact_step, self._room / MOST_STEPS) > 0:
                finer = replace(design, step=self._rounded(design.step / 2))
                options.append((finer, grids, walks.STEPS, 0.5))
        return options

    def _more_levels(self, levels: int, states: float) -> int:
        """The most levels that have at most so many states, but at least one more if allowed."""
        count, chains = levels, self._chains
        while count < self._most_levels and (count == levels or chains.count(count + 1) <= states):
            if not chains.allows(count + 1):
                break
            count += 1
        return count

    def _first_design(self) -> Design:
        states = min(self._chains.count(FIRST_LEVELS), FIRST_STATES)
        levels = self._more_levels(2, max(states, min(self._chains.count(5), 8 * FIRST_STATES)))
        costs = np.where(self._useful, self._costs, math.inf)
        cheapest = np.argsort(costs, kind="stable")
        step = self._room / FIRST_STEPS or 1.0
        if len(costs) > MOST_FREE:  # up to that many elements below one step can join the core
            step = max(min(step, costs[cheapest[MOST_FREE]]), step / 8)
        step = self._rounded(step)
        core = [int(one) for one in cheapest[:MOST_FREE] if costs[one] < step and not self._flats]
        if self._flats is None and len(costs) <= GUESS_UP_TO:  # a poor guess costs little here
            densities = self.history.gains / np.maximum(costs, step)
            guesses = np.argsort(-densities, kind="stable")[:FIRST_CORE].tolist()
            core += [one for one in guesses if self._useful[one] and one not in core]
        return Design(tuple(core), step, levels)

    def _rounded(self, step: float) -> float:
        """Replace a step by the one that divides all costs, if that is at least half as large."""
        return self._exact_step if step <= 2 * self._exact_step else step

    def _sites(self, design: Design) -> Sites:
        if self._flats is None:
            return core_sites(design.core, self._costs, self._room, design.step, self._allowed)
        sites = flat_sites(self._flats)
        sites.columns[list(self.history.seen)] = OUTSIDE
        return sites

    def _entries(self, design: Design) -> float:
        """An upper bound on the table's size."""
        states = -(-self._chains.count(design.levels) // filling.LANES) * filling.LANES
        if self._flats is not None:
            return len(self._flats.ranks) * states
        rooms = np.array([self._room])
        for cost in self._costs[list(design.core)]:
            rooms = np.append(rooms, rooms[rooms >= cost] - cost)
        if len(rooms) > (MOST_SITES if self._allowed is None else MOST_SITES / 16):
            return math.inf
        return float((rooms // design.step + 1).sum() * states)


def _chains(instance: Instance) -> Chains:
    """Make the chains of the objective's matroid or, if they are too many, of a uniform one."""
    matroid, target = instance.objective.matroid, instance.objective.target
    if matroid is not None and matroid.type != "uniform":
        lattice = lattice_of(matroid, MOST_INNER_FLATS)
        levels = 2 if target else FEWEST_LEVELS
        if lattice is not None and (chains := Chains(lattice)).allows(levels):
            return chains
    return Chains(counting(instance.n, target or instance.k))


def _allowance(history: History) -> tuple[Independence | None, Lattice | None]:
    """What a matroid constraint still allows, and the flats of that if they are few."""
    game, matroid = history.game, history.game.instance.constraint.matroid
    if matroid is None or matroid.type == "uniform" or math.isinf(game.augmentation):
        return None, None
    if game.augmentation > 1:
        copies = int(min(game.augmentation, game.instance.n))
        return matroid.union(copies).contract(history.seen), None
    most = min(MOST_OUTER_FLATS, MOST_JOINS // matroid.n)
    return matroid.contract(history.seen), lattice_of(matroid, most, history.seen)


def _work(sites: Sites, moves: Moves, inserted: tuple[int, ...]) -> float:
    """About the nanoseconds that a table takes, with those of the Python around it."""
    rows, (outcomes, states) = int(sites.starts[-1]), inserted
    is_outside = sites.columns[moves.listed] == OUTSIDE
    open_share = (sites.after != BARRED).mean() if sites.after.size else 0.0
    terms = moves.counts[moves.listed] @ np.where(is_outside, 0.5, open_share)
    gathers = len(np.unique(moves.outcomes[moves.listed])) + moves.counts[moves.granted].sum()
    return float(1.5e6 + 20 * outcomes * states + rows * states * (3 + 0.5 * gathers + 0.1 * terms))
