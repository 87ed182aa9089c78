"""Choosing a probe on all occasions, each weighted by how like the present one it is.

Likeness is a Student kernel on the values seen. Its distance is Mahalanobis's, so a difference in
which element led counts for more than one in how hard the occasion was for all of them. Its tails
are heavy, so an ordinary occasion listens to most rows, and an odd one to the few that are as odd.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from policies.joint.bands import at_most, rank_among
from policies.joint.scenarios import Scenarios
from policies.joint.sets import Limits, SetSearch, is_clear
from probe_env.compiled.numeric import Flags, Floats
from probe_env.rules.history import History

WIDTHS = (1, 1 / 4, 1 / 16, 1 / 64)  # of the kernel, in variances
FREEDOM = 4  # the kernel's degrees of freedom
RIDGE = 0.1  # of the variance within rows, so that near copies of an element do not rule
EVEN = 0.02  # the share of the weight that is spread over all rows
TRIED_STEPS, TRIED_ROWS = 4, 500  # on which the widths are compared
PLANNED_ROWS = 500  # the heaviest ones, where a whole plan is needed
MOST_REMEMBERED = 10_000_000  # cells


class Whitened(NamedTuple):
    """The rows' values at some elements, in coordinates in which they are uncorrelated."""

    centre: Floats
    whitening: Floats
    points: Floats

    @classmethod
    def of(cls, columns: Floats) -> "Whitened":
        centre = columns.mean(axis=0)
        size = np.abs(columns - centre).max() or 1.0
        centred = (columns - centre) / size
        ridge = RIDGE * centred.var(axis=1).mean() + 1e-9
        covariance = centred.T @ centred / len(centred) + ridge * np.eye(len(centre))
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        return cls(centre, whitening / size, centred @ whitening)

    def distances(self, values: Floats) -> Floats:
        """The squared distance from each row of `values` to each of the `points`."""
        asked = np.clip((values - self.centre) @ self.whitening, -1e100, 1e100)
        squares = (asked**2).sum(axis=1)[:, None] + np.einsum("ij,ij->i", self.points, self.points)
        return np.asarray(np.maximum(squares - 2 * asked @ self.points.T, 0))


class Step(NamedTuple):
    """What the rows say once a set has been probed."""

    gains: Floats  # per row and element
    by_value: Whitened
    by_rank: Whitened  # among all values of the table, which tames heavy tails


class Likeness:
    """Chooses probes on weighted occasions. `width` is None unless the weights help here."""

    def __init__(self, scenarios: Scenarios, limits: Limits, plan: list[int]) -> None:
        """`plan` is what would be probed if nothing were learned."""
        self._all, self._limits, self._plan = scenarios, limits, plan
        self._ordered = np.sort(scenarios.rows, axis=None)
        self._steps: dict[tuple[int, ...], Step] = {}
        self.width = self._best_width()

    def choice(self, history: History, hopeful: Flags) -> int | None:
        """The probe that gains most or, if costs differ, the first of the best plan."""
        if np.ptp(history.game.instance.costs[hopeful]) > 0:
            search = self._search(history, probed := list(history.seen))
            kept = search.adjusted(history.game.affordable(probed + self._plan)[len(probed) :])
            plan = min(search.best(0), kept, key=lambda one: float(search.losses(one).mean()))
            return next((element for element in plan if hopeful[element]), None)
        gains = self.gains(history) * hopeful
        return int(gains.argmax()) if gains.any() else None

    def gains(self, history: History) -> Floats:
        """What each element gains on the weighted rows."""
        return self._weights(history) @ self._step(sorted(history.seen)).gains

    def value(self, history: History, element: int) -> float:
        """The mean loss on the weighted rows if an element is probed next."""
        search = self._search(history, [*history.seen, element])
        return float(search.losses(search.best(0)).mean() / search.scenarios.weights.mean())

    def _search(self, history: History, probed: list[int]) -> SetSearch:
        weights = self._weights(history) * self._all.weights
        rows = np.argsort(-weights, kind="stable")[:PLANNED_ROWS]
        scenarios = Scenarios(self._all.game, self._all.rows[rows], weights[rows])
        return SetSearch(scenarios, self._limits, probed)

    def _weights(self, history: History) -> Floats:
        assert self.width is not None
        probed = sorted(history.seen)
        values = np.array([[history.seen[element] for element in probed]])
        weights: Floats = _kernel(self._distances(probed, values), len(probed), self.width)[0]
        return weights

    def _distances(self, probed: Sequence[int], values: Floats) -> list[Floats]:
        _, by_value, by_rank = self._step(probed)
        return [by_value.distances(values), by_rank.distances(rank_among(self._ordered, values))]

    def _step(self, probed: Sequence[int]) -> Step:
        if (key := tuple(probed)) not in self._steps:
            if len(self._steps) * self._all.rows.size > MOST_REMEMBERED:
                del self._steps[next(iter(self._steps))]
            columns = self._all.rows[:, probed]
            views = Whitened.of(columns), Whitened.of(rank_among(self._ordered, columns))
            self._steps[key] = Step(_winsorized(self._all.gains_by_row(probed)), *views)
        return self._steps[key]

    def _best_width(self) -> float | None:
        """Choose the widest kernel, or a clearly better one. None if even weights do as well."""
        steps = range(1, min(len(self._plan), TRIED_STEPS + 1))
        if not steps or len(self._all.rows) < 2:
            return None
        even, *gains = np.sum([list(self._trials(self._plan[:step])) for step in steps], axis=0)
        best = 0
        for place in range(1, len(WIDTHS)):
            best = place if is_clear(gains[place] - gains[best]) else best
        return WIDTHS[best] if (gains[best] - even).sum() > 0 else None

    def _trials(self, probed: list[int]) -> Iterator[Floats]:
        """Each row's gain from the probe that the others choose: unweighted, and at each width.

        A filled gap is a copy of a value in a similar row, so it counts as no evidence here.
        """
        rows, instance = self._all.rows, self._all.game.instance
        assert instance.occasions is not None
        tried, probed = at_most(TRIED_ROWS, np.arange(len(rows))), sorted(probed)
        is_other = tried[:, None] != np.arange(len(rows))
        known = 1.0 - np.isnan(instance.occasions)
        worth = self._limits.legal(probed) / np.maximum(instance.costs, 1e-9)
        gains = self._step(probed).gains * known * worth
        distances = self._distances(probed, rows[tried][:, probed])
        distances = [np.where(is_other, one, np.inf) for one in distances]
        kernels = (_kernel(distances, len(probed), width) for width in WIDTHS)
        for kernel in 1.0, *kernels:
            weights = kernel * is_other
            means = weights @ gains / (1 if known.all() else np.maximum(weights @ known, 1e-300))
            chosen = means.argmax(axis=1)
            yield gains[tried, chosen] / np.maximum(known.mean(axis=0)[chosen], 1 / len(rows))


def _winsorized(gains: Floats) -> Floats:
    """Cap the gains of the √r ÷ 2 best of r rows at the next row's, lest a fluke decide."""
    tops = np.sort(gains.max(axis=1))
    tops = tops[tops > 0]
    cap = tops[max(len(tops) - 1 - math.isqrt(len(gains)) // 2, 0)] if len(tops) else 0
    return np.minimum(gains, cap, out=gains)


def _kernel(distances: list[Floats], dimensions: int, width: float) -> Floats:
    """Turn distances into weights that sum to 1 in each row, with a little for every occasion."""
    total = np.zeros(distances[0].shape)
    for squares in distances:
        bases = width + squares
        weights = (bases.min(axis=1, keepdims=True) / bases) ** ((FREEDOM + dimensions) / 2)
        total += weights / weights.sum(axis=1, keepdims=True)
    return np.asarray((1 - EVEN) * total / len(distances) + EVEN / np.size(total, 1))
