"""Sample a decision tree by thinning each layer to a few weighted histories.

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
    """The outcomes that one replicate keeps of a layer, with their weights."""

    pairs: list[tuple[int, float]]  # a probe's place in the layer before, and its value
    weights: Floats


class Beam:
    """Samples a policy's decision tree, in one replicate for each of `widths`.

    A replicate's width is the most histories that it may keep in a layer.
    """

    def __init__(self, widths: Sequence[int], rng: np.random.Generator, tally: Tally) -> None:
        self._widths, self._rng, self._tally = widths, rng, tally
        self._ends = [(np.full(len(widths), weight), *end) for weight, *end in tally.ends]
        self._policies: list[Policy] = []
        self._probes: list[tuple[History, int]] = []
        self._weights = np.zeros((0, len(widths)))

    def resume(self, policy: Policy, forks: Sequence[Fork]) -> Ends:
        """Sample the rest of a deterministic policy's tree, below the probes in `forks`."""
        self._policies = [policy] * len(forks)
        self._probes = [(fork.history, fork.element) for fork in forks]
        self._weights = np.outer([fork.weight for fork in forks], np.ones(len(self._widths)))
        return self._finish()

    def start(self, policies: Sequence[Policy]) -> Ends:
        """Sample a policy that uses chance, given a reseeded copy for each unit of width."""
        weights = np.repeat(np.diag(1 / np.array(self._widths)), self._widths, axis=0)
        self._decide(list(policies), [policies[0].game.history()] * len(policies), weights)
        return self._finish()

    def _finish(self) -> Ends:
        if self._probes:
            strata = Strata(self._policies[0].instance, self._rng.spawn(1)[0])
        while self._probes:
            self._decide(*self._merge(self._draw(strata)))
        return Ends(*map(np.array, zip(*self._ends, strict=True)))

    def _draw(self, strata: Strata) -> Iterator[Drawn]:
        """Yield, for each replicate, the outcomes of the pending probes that it keeps."""
        probes = Probes(self._probes, merged=self._policies[0].markov)
        for column, width in zip(self._weights.T, self._widths, strict=True):
            held = np.flatnonzero(column)
            outcomes = probes.outcomes(held, *strata.draw(probes.elements[held]))
            weights = column[outcomes.probes] * outcomes.chances
            chosen, weights = thin(weights, outcomes.losses, self._rng.random(width))
            pairs = outcomes.probes[chosen].tolist(), outcomes.values[chosen].tolist()
            yield Drawn(list(zip(*pairs, strict=True)), weights)

    def _merge(self, replicates: Iterable[Drawn]) -> tuple[list[Policy], list[History], Floats]:
        """Join the replicates' draws into one layer: its policies, histories and weights."""
        drawn = list(replicates)
        places: dict[Hashable, int] = {}
        policies, histories, rows = [], list[History](), {}
        # Sorting keeps each policy's histories together, so that it decides them as one batch.
        for probe, value in sorted({pair for one in drawn for pair in one.pairs}):
            (history, element), policy = self._probes[probe], self._policies[probe]
            child = history.after(element, value)
            key = (id(policy), child.key) if policy.markov else len(places)
            rows[probe, value] = place = places.setdefault(key, len(places))
            if place == len(histories):
                policies.append(policy)
                histories.append(child)
        layer = np.zeros((len(histories), len(drawn)))
        for column, (pairs, weights) in zip(layer.T, drawn, strict=True):
            np.add.at(column, np.array([rows[pair] for pair in pairs], np.intp), weights)
        return policies, histories, layer

    def _decide(self, policies: list[Policy], histories: list[History], weights: Floats) -> None:
        """Decide a layer of histories, and sort them into ends and pending probes."""
        choices: list[int | None] = [None] * len(histories)
        is_first = not self._tally.decisions  # a policy is asked once even if nothing is legal
        asked = [row for row, one in enumerate(histories) if is_first or one.legal.any()]
        means = weights.mean(axis=1).tolist()
        for _, group in groupby(asked, lambda row: id(policies[row])):
            rows = list(group)
            made = self._tally.decide(policies[rows[0]], [histories[row] for row in rows])
            for row, choice in zip(rows, made, strict=True):
                choices[row] = choice
                self._tally.record(histories[row], choice, means[row], is_exact=False)
        self._policies, self._probes = [], []
        for policy, history, choice, row in zip(policies, histories, choices, weights, strict=True):
            if choice is None:
                self._ends.append((row.copy(), history.objective, history.spend))
            else:
                self._policies.append(policy)
                self._probes.append((history, choice))
        self._weights = weights[np.array([choice is not None for choice in choices], bool)]
