"""The search's stack and memory, and the loops that call its kernels."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from policies.exact import search, walks
from policies.exact.expansion import ANY, DRIFT, make_search
from policies.exact.memo import STOP, make_memo, resized
from policies.exact.table import NO_TABLE, BoundTable, exists
from policies.planning.reservation import reservations
from policies.planning.work import matroid_work
from probe_env.compiled.numeric import Floats, Record
from probe_env.rules.history import Game, History

SLICE = 2e8  # of work, between two chances for Ctrl-C
FEW_ELEMENTS, BRIEF_WORK = 10, 300_000  # what is done sooner than the search could be compiled
FIRST_MEMO, LARGEST_MEMO, LARGEST_TREE = 2**12, 2**25, 2**22  # 1 GiB and 128 MiB


@dataclass
class Bounds:
    """What is known of the value of a history, without the fees that it has paid."""

    history: History
    first: int = ANY  # the probe that must come next
    lower: float = 0.0
    upper: float = math.inf
    move: int = STOP  # the first move of a policy that does as well as `upper`
    work: float = 0.0  # so far
    most_work: float = math.inf

    @property
    def is_exact(self) -> bool:
        return self.lower >= self.upper


def uncrossed(lower: float, upper: float, history: History) -> float:
    """Clip a lower bound to the upper one, and raise if it passes that by more than rounding."""
    if lower > upper * (1 + DRIFT) + 1e-300 * history.f:
        raise RuntimeError(
            f"a bug in probe-env: the lower bound {lower!r} exceeds the upper bound {upper!r} on "
            f"{history.game.instance!r}; please report it with the instance"
        )
    return min(lower, upper)


class MoveTree(NamedTuple):
    """A policy as its move in every state that it can reach, and its exact value."""

    value: float
    moves: Record  # a memo


class Searcher:
    """Runs the search. A method that takes `end` gives up once `bounds.work` has reached it."""

    def __init__(self, game: Game, depth: int) -> None:
        self.game = game
        self._search = make_search(game.shape, depth, reservations(game))
        self._search.counts["per_probe"] = per_probe = matroid_work(game)
        self._longest_batch = int(np.clip(SLICE / (1 + depth * per_probe), 1, 256))  # of episodes
        self._memo, self._tree = make_memo(FIRST_MEMO), make_memo(1)

    def narrow(self, bounds: Bounds, table: BoundTable, end: float) -> None:
        """Narrow the bounds by visits with ever less slack, so both move even without a proof."""
        root = self._search.frames[0]
        while not bounds.is_exact:
            slack = _slack(bounds.lower, min(bounds.upper, bounds.history.f)) * exists(table)
            is_done = self._visit(bounds, table, (bounds.first, slack, False, 0.0), end)
            if is_done:
                bounds.upper, bounds.move = float(root["upper"]), int(root["best"])
            lower = max(bounds.lower, float(root["lower"]))
            bounds.lower = uncrossed(lower, bounds.upper, bounds.history)
            if not is_done:
                return

    def follow(self, bounds: Bounds, table: BoundTable, end: float) -> MoveTree | None:
        """Build and value the tree of a good policy, or return None if `end` comes first.

        It takes the search's move where that is nearly proved, and else the one with the least
        bound. The search keeps its values as upper bounds.
        """
        trust = 1.001 if bounds.upper > 1.05 * bounds.lower else 2 * bounds.upper / bounds.lower - 1
        self._tree = make_memo(FIRST_MEMO)
        is_done = self._visit(bounds, table, (ANY, 0.0, True, trust), end)
        moves, self._tree, self._search.counts["tree_states"] = self._tree, make_memo(1), 0
        if not is_done:
            return None
        root = self._search.frames[0]
        if root["upper"] < bounds.upper:
            bounds.upper, bounds.move = float(root["upper"]), int(root["best"])
        bounds.lower = uncrossed(bounds.lower, bounds.upper, bounds.history)
        return MoveTree(float(root["upper"]), moves)

    def move_in(self, tree: MoveTree, history: History) -> int | None:
        """The tree's move, which may be STOP. None if the tree does not reach this state."""
        counts, root = self._search.counts[0], self._search.frames[0]
        counts["depth"], counts["work"], counts["most_work"] = search.FRESH, 0, 0
        query = np.array([(ANY, 0.0, True, 0.0)], search.QUERY)
        memos = self._memo, tree.moves
        search.visit(self._search, NO_TABLE, *memos, self.game.problem, history.state, query)
        return int(root["best"]) if root["lower"] >= root["upper"] else None

    def walk(
        self, bounds: Bounds, table: BoundTable, episodes: int, end: float, seed: int
    ) -> tuple[walks.Totals, Floats]:
        """Play episodes that always take the least bound, and return their findings and values."""
        findings, stream = walks.no_findings(self.game.shape.n), np.array([seed], np.uint64)
        counts, values, played = self._search.counts[0], np.zeros(episodes), 0
        while played < episodes and (played == 0 or bounds.work < end):
            batch, counts["work"] = values[played:][: min(16 + played // 2, self._longest_batch)], 0
            where = self.game.problem, bounds.history.state, bounds.first
            walks.walk(self._search, table, *where, stream, findings, batch)
            played, bounds.work = played + len(batch), bounds.work + int(counts["work"])
        return findings, values[:played]

    def least_bound_move(self, table: BoundTable, history: History) -> int:
        """The first move of `walk`'s policy, which may be STOP."""
        self.walk(Bounds(history), table, 1, 0.0, 0)
        root = self._search.frames[0]
        return int(root["best"] if root["element"] == STOP else root["element"])

    def _visit(
        self, bounds: Bounds, table: BoundTable, terms: tuple[int, float, bool, float], end: float
    ) -> bool:
        """Search from the root once, with `terms` as the query. Returns whether that ended."""
        counts, query = self._search.counts[0], np.array([terms], search.QUERY)
        counts["depth"], self._search.frames["lower"][0] = search.FRESH, 0.0
        while bounds.work < end:
            is_brief = self.game.shape.n <= FEW_ELEMENTS and bounds.work < BRIEF_WORK
            most = min(end - bounds.work, BRIEF_WORK if is_brief else SLICE)
            counts["work"], counts["most_work"] = 0, most
            where = self.game.problem, bounds.history.state, query
            visit = search.visit_briefly if is_brief else search.visit
            status = visit(self._search, table, self._memo, self._tree, *where)
            bounds.work += int(counts["work"])
            if status == search.DONE:
                return True
            if status == search.TREE_IS_FULL:
                if len(self._tree) >= LARGEST_TREE:
                    break
                self._tree = resized(self._tree, 4 * len(self._tree))
            elif status == search.MEMO_IS_FULL:
                if (size := len(self._memo)) >= LARGEST_MEMO:  # the end of this query
                    self._memo, counts["states"], bounds.work = make_memo(FIRST_MEMO), 0, math.inf
                    break
                self._memo = resized(self._memo, size * (4 if size < LARGEST_MEMO // 8 else 2))
        return False


def _slack(lower: float, upper: float) -> float:
    """The gap that the next visit may leave: a share of the present one, or 0 near the end."""
    gap = upper - lower
    return gap / 4 if gap > 0.02 * upper else gap / 16 if gap > 0.001 * upper else 0.0
