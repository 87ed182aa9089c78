"""A stochastic beam over the decision tree: each layer is thinned to a few weighted histories.

Independent replicates walk side by side, so a history that several hold is decided once, and a
policy gets each layer as one batch.
"""

from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from policies.base import Policy
from policies.evaluation import Fork, Tally
from policies.sampling.outcomes import Outcomes
from policies.sampling.thinning import thin
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import History


class Ends(NamedTuple):
    weights: Floats  # ends × replicates
    objectives: Floats
    spends: Floats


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
        while self._probes:
            self._decide(*self._branch())
        return Ends(*map(np.array, zip(*self._ends, strict=True)))

    def _branch(self) -> tuple[list[Policy], list[History], Floats]:
        markov = self._players[0].markov
        outcomes = Outcomes.of(self._probes, merged=markov)
        drawn = []
        for replicate, width in enumerate(self._widths):
            held = np.flatnonzero((self._weights[:, replicate] > 0)[outcomes.probes])
            weights = self._weights[outcomes.probes[held], replicate] * outcomes.chances[held]
            chosen, weights = thin(weights, outcomes.losses[held], self._rng.random(width))
            drawn.append((held[chosen], weights))
        kept = np.unique(np.concatenate([chosen for chosen, _ in drawn]))
        places: dict[Hashable, int] = {}
        players, histories, rows = [], [], np.empty(len(kept), np.intp)
        pairs = zip(outcomes.probes[kept].tolist(), outcomes.values[kept].tolist(), strict=True)
        for index, (probe, value) in enumerate(pairs):
            (history, element), player = self._probes[probe], self._players[probe]
            child = history.after(element, value)
            key = (id(player), child.key) if markov else index
            rows[index] = place = places.setdefault(key, len(places))
            if place == len(histories):
                players.append(player)
                histories.append(child)
        layer = np.zeros((len(histories), len(self._widths)))
        for replicate, (chosen, weights) in enumerate(drawn):
            layer[:, replicate] = np.bincount(rows[kept.searchsorted(chosen)], weights, len(layer))
        return players, histories, layer

    def _decide(self, players: list[Policy], histories: list[History], weights: Floats) -> None:
        choices: list[int | None] = [None] * len(histories)
        is_first = not self._tally.decisions  # even with nothing legal, as in the exact walk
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
