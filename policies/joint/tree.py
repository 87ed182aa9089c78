"""A decision tree over bands of values, grown where it is visited.

The root holds the best fixed set of all occasions. Each later node looks at the occasions that
resemble what has been seen, and keeps its parent's plan unless they clearly favour another. So
where the table has little to say, the tree plays the best fixed set.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from policies.joint.bands import MOST_BANDS, REPEATS, Bands, distances_to, nearest, rank_among
from policies.joint.scenarios import Scenarios
from policies.joint.sets import SLACK, Limits, SetSearch, is_clear
from probe_env.compiled.numeric import Floats, Indices
from probe_env.rules.history import History

FEWEST_NEIGHBOURS = 12
ROOT_EFFORT, ROOT_CELLS = 1000, 250_000_000  # sets evaluated, and the cells that they may read
SMALL, SMALL_EFFORT = 8, 60  # with so few elements, every node can afford a search
BRANCHES = 3000  # that a look ahead may visit below its first level
CANDIDATES = 32
LOOK_EFFORT = 10_000  # candidates × bands × planned probes


class Choice(NamedTuple):
    element: int | None
    losses: Floats  # on each row
    values: dict[int, float]  # the mean loss of each candidate that was looked into


@dataclass
class Node:
    path: dict[int, int]  # the band of each probed element, in order
    rows: Indices  # the occasions that resemble it
    plan: list[int]  # what to probe if nothing more were learned
    children: dict[tuple[int, int], "Node"] = field(default_factory=dict)
    choice: Choice | None = None


class Tree:
    def __init__(self, scenarios: Scenarios, limits: Limits) -> None:
        game, rows = scenarios.game, scenarios.rows
        self.game, self._all, self._limits = game, scenarios, limits
        self._neighbours = max(round(2 * math.sqrt(len(rows))), FEWEST_NEIGHBOURS)
        count = min(max(len(rows) // self._neighbours, 2), MOST_BANDS)
        threshold = game.instance.objective.threshold
        self._bands = [Bands.of(column, count, threshold) for column in rows.T]
        self._codes = [
            bands.edges.searchsorted(column)
            for bands, column in zip(self._bands, rows.T, strict=True)
        ]
        is_discrete = np.concatenate([bands.single for bands in self._bands]).mean() > 0.75
        self._fewest_to_split = 2 * (REPEATS if is_discrete else self._neighbours)
        self._effort = SMALL_EFFORT if game.shape.n <= SMALL else 0
        plan = SetSearch(self._all, self._limits, []).best(
            min(ROOT_EFFORT, ROOT_CELLS // rows.size)
        )
        self._root = Node({}, np.arange(len(rows)), plan)

    def node(self, history: History) -> Node:
        node = self._root
        for element, value in history.seen.items():
            step = element, self._bands[element].band_of(value)
            if step not in node.children:
                path = node.path | dict([step])
                kept = self._carried(node.rows, list(node.path), node.plan, element)
                rows, plan = self._resembling(path), kept
                if self._limits.legal(list(path)).any():
                    plan = self._revised(self._search(rows, list(path)), kept)
                node.children[step] = Node(path, rows, plan)
            node = node.children[step]
        return node

    def choice(self, node: Node) -> Choice:
        if node.choice is None:
            node.choice = self._choose(node.rows, list(node.path), node.plan, BRANCHES, True)
        return node.choice

    def value(self, node: Node, element: int) -> float:
        """The mean loss on the node's rows if an element is probed next."""
        value = self.choice(node).values.get(element)
        if value is None:
            value = float(self._look(node.rows, list(node.path), node.plan, element, 0).mean())
        return value / float(self._all.weights[node.rows].mean())

    def opening(self) -> list[int]:
        """The first probe, and the plan that follows if its value says nothing."""
        root, first = self._root, self.choice(self._root).element
        return [] if first is None else [first, *self._carried(root.rows, [], root.plan, first)]

    def _search(self, rows: Indices, probed: list[int]) -> SetSearch:
        return SetSearch(self._all.part(rows), self._limits, probed)

    def _resembling(self, path: dict[int, int]) -> Indices:
        """The rows nearest to a path, in the ranks of its values and of the f that they make."""
        bands = {element: self._bands[element] for element in path}
        distances = distances_to(
            [bands[element].ranks[band] for element, band in path.items()],
            [bands[element].ranks[self._codes[element]] for element in path],
        )
        same = np.flatnonzero(distances == 0)
        is_exact = all(bands[element].single[band] for element, band in path.items())
        if len(same) >= (REPEATS if is_exact else self._neighbours):
            return same
        if len(path) > 1:
            typical = np.zeros((1, self.game.shape.n))
            typical[0, list(path)] = [bands[one].middles[band] for one, band in path.items()]
            own = Scenarios(self.game, typical).losses(list(path))
            losses = self._all.losses(list(path)) / self._all.weights
            ordered = np.sort(losses)
            distances += (rank_among(ordered, losses) - rank_among(ordered, own)) ** 2
        return nearest(distances, self._neighbours)

    def _carried(
        self, rows: Indices, probed: list[int], plan: list[int], element: int
    ) -> list[int]:
        """The plan after a probe, before its value is known."""
        if element in plan:
            return [other for other in plan if other != element]
        search = self._search(rows, [*probed, element])
        kept = self.game.affordable([*probed, element, *plan])[len(probed) + 1 :]
        plans = search.adjusted(kept), search.best(self._effort)
        return min(plans, key=lambda one: float(search.losses(one).mean()))

    def _revised(self, search: SetSearch, plan: list[int]) -> list[int]:
        plan, rival = search.adjusted(plan), search.best(self._effort)
        if set(rival) == set(plan) or not _is_clear(search.losses(plan), search.losses(rival)):
            return plan
        return rival

    def _choose(
        self, rows: Indices, probed: list[int], plan: list[int], effort: float, is_top: bool = False
    ) -> Choice:
        """The probe after which revising the plan does best. It may be one that only informs."""
        losses, gains = self._all.part(rows).after(probed + plan)
        best = Choice(plan[0] if plan else None, losses, {})
        legal = np.flatnonzero(self._limits.legal(probed))
        is_last = plan and not any(self._limits.legal([*probed, one]).any() for one in plan[:2])
        if len(rows) < self._fewest_to_split or (is_last and len(legal) > SMALL):
            return best
        others = [one for one in legal[np.argsort(-gains[legal], kind="stable")] if one not in plan]
        most = min(CANDIDATES, LOOK_EFFORT // (MOST_BANDS * (len(plan) + 1)))
        candidates = [int(one) for one in (plan + others)[:most]]
        parts = {one: len(self._parts(rows, one)) for one in candidates}
        branches = sum(parts.values())
        if branches == len(parts) or (branches > effort and not is_top):
            return best
        looks = {one: self._look(rows, probed, plan, one, effort / branches) for one in candidates}
        values = {one: float(looks[one].mean()) for one in candidates}
        if plan and plan[0] in looks:
            best = Choice(plan[0], looks[plan[0]], {})
        for one in sorted(candidates, key=values.__getitem__):
            if _is_clear(best.losses, looks[one], len(candidates)):
                return Choice(one, looks[one], values)
        return best._replace(values=values)

    def _look(
        self, rows: Indices, probed: list[int], plan: list[int], element: int, effort: float
    ) -> Floats:
        """Each row's loss if an element is probed and the plan is then revised."""
        kept, probed = self._carried(rows, probed, plan, element), [*probed, element]
        remaining = np.count_nonzero(self._limits.legal(probed))
        if remaining == 0:
            return self._search(rows, probed).losses([])
        losses = np.empty(len(rows))
        for part in self._parts(rows, element):
            search = self._search(rows[part], probed)
            revised = self._revised(search, kept)
            if effort > remaining:
                losses[part] = self._choose(rows[part], probed, revised, effort).losses
            else:
                losses[part] = search.losses(revised)
        return losses

    def _parts(self, rows: Indices, element: int) -> list[Indices]:
        """Places in `rows`, by the element's band. Thin bands join their neighbours."""
        codes, single = self._codes[element][rows], self._bands[element].single
        ends, start, end = [], 0, 0
        for band, count in enumerate(np.bincount(codes).tolist()):
            end += count
            is_own = single[band] and count >= REPEATS
            if is_own and end - count - start >= REPEATS:
                ends.append(end - count)
            if is_own or end - start >= 0.8 * self._neighbours:
                ends.append(start := end)
        return np.split(np.argsort(codes, kind="stable"), ends[:-1])


def _is_clear(losses: Floats, others: Floats, rivals: int = 1) -> bool:
    """Whether one of so many rivals wins by more than rounding, and by more than luck."""
    return bool(others.sum() < SLACK * losses.sum()) and is_clear(losses - others, rivals)
