"""A stochastic beam over the decision tree: each layer is thinned to a few weighted histories.

Independent replicates walk side by side, so a history that several hold is decided once, and a
policy gets each layer as one batch.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from policies.base import Policy
from policies.measure.evaluation import Fork, Tally
from policies.measure.outcomes import Probes, Strata
from policies.measure.thinning import thin
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import History


class Ends(NamedTuple):
    weights: Floats  # ends × replicates
    objectives: Floats
    spends: Floats


class Drawn(NamedTuple):
    """What one replicate keeps of a layer."""

    pairs: list[tuple[int, float]]  # a probe's place in the layer before, and its value
    weights: Floats


class Beam:
    """`widths` has the most histories that each replicate may hold in a layer."""

    def __init__(self, widths: Sequence[int], rng: np.random.Generator, tally: Tally) -> None:
        self._widths, self._rng, self._tally = widths, rng, tally
        self._ends = [(np.full(len(widths), weight), *end) for weight, *end in tally.ends]
        self._players: list[Policy] = []
        self._probes: list[tuple[History, int]] = []
        self._weights = np.zeros((0, len(widths)))

    def resume(self, policy: Policy, forks: Sequence[Fork]) -> Ends:
        """Go on from where the exact walk had to stop."""
        self._players = [policy] * len(forks)
        self._probes = [(fork.history, fork.element) for fork in forks]
        self._weights = np.outer([fork.weight for fork in forks], np.ones(len(self._widths)))
        return self._finish()

    def start(self, players: Sequence[Policy]) -> Ends:
        """Begin with one player, a reseeded policy, for each place in each replicate."""
        weights = np.repeat(np.diag(1 / np.array(self._widths)), self._widths, axis=0)
        self._decide(list(players), [players[0].game.history()] * len(players), weights)
        return self._finish()

    def _finish(self) -> Ends:
        if self._probes:
            strata = Strata(self._players[0].instance, self._rng.spawn(1)[0])
        while self._probes:
            self._decide(*self._merge(self._draw(strata)))
        return Ends(*map(np.array, zip(*self._ends, strict=True)))

    def _draw(self, strata: Strata) -> Iterator[Drawn]:
        probes = Probes(self._probes, merged=self._players[0].markov)
        for column, width in zip(self._weights.T, self._widths, strict=True):
            held = np.flatnonzero(column)
            outcomes = probes.outcomes(held, *strata.draw(probes.elements[held]))
            weights = column[outcomes.probes] * outcomes.chances
            chosen, weights = thin(weights, outcomes.losses, self._rng.random(width))
            pairs = outcomes.probes[chosen].tolist(), outcomes.values[chosen].tolist()
            yield Drawn(list(zip(*pairs, strict=True)), weights)

    def _merge(self, replicates: Iterable[Drawn]) -> tuple[list[Policy], list[History], Floats]:
        """The next layer, with each history once, and each player's histories together."""
        drawn = list(replicates)
        places: dict[Hashable, int] = {}
        players, histories, rows = [], list[History](), {}
        for probe, value in sorted({pair for one in drawn for pair in one.pairs}):
            (history, element), player = self._probes[probe], self._players[probe]
            child = history.after(element, value)
            key = (id(player), child.key) if player.markov else len(places)
            rows[probe, value] = place = places.setdefault(key, len(places))
            if place == len(histories):
                players.append(player)
                histories.append(child)
        layer = np.zeros((len(histories), len(drawn)))
        for column, (pairs, weights) in zip(layer.T, drawn, strict=True):
            np.add.at(column, np.array([rows[pair] for pair in pairs], np.intp), weights)
        return players, histories, layer

    def _decide(self, players: list[Policy], histories: list[History], weights: Floats) -> None:
        choices: list[int | None] = [None] * len(histories)
        is_first = not self._tally.decisions  # a policy is asked once even if nothing is legal
        asked = [row for row, one in enumerate(histories) if is_first or one.legal.any()]
        for _, group in groupby(asked, lambda row: id(players[row])):
            rows = list(group)
            made = self._tally.decide(players[rows[0]], [histories[row] for row in rows])
            for row, choice in zip(rows, made, strict=True):
                choices[row] = choice
        self._players, self._probes = [], []
        for player, history, choice, row in zip(players, histories, choices, weights, strict=True):
            if choice is None:
                self._ends.append((row.copy(), history.objective, history.spend))
            else:
                self._players.append(player)
                self._probes.append((history, choice))
        self._weights = weights[np.array([choice is not None for choice in choices], bool)]
