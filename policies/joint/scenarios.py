"""What a set of probes would have cost on each of many occasions."""

from collections.abc import Sequence

import numpy as np

from policies.joint.gaps import filled
from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Floats, Indices, Ints
from probe_env.rules import objective
from probe_env.rules.history import Game
from probe_env.rules.objective import Basis, basis_at, make_basis
from probe_env.rules.problem import Problem, problem_at

# In a threshold problem each missing hit costs this much more, so that a search sees progress.
NUDGE = 1e-9


class Scenarios:
    """Scores sets of probes on occasions without gaps. A set is quickest after a prefix of it.

    Each row's losses and gains are multiplied by its weight, if there are weights.
    """

    def __init__(self, game: Game, rows: Floats, weights: Floats | None = None) -> None:
        self.game, self.rows = game, np.require(rows, np.float64, ["C", "W"])
        self.weights = np.ones(len(rows)) if weights is None else np.array(weights)
        self._bases = make_basis(len(rows), game.shape.n, game.shape.slots)
        self._probed: list[int] | None = None

    @classmethod
    def of(cls, game: Game) -> "Scenarios":
        """The occasions of the game's own instance."""
        instance = game.instance
        assert instance.occasions is not None
        return cls(game, filled(instance.occasions, instance), instance.weights)

    def part(self, rows: Indices) -> "Scenarios":
        return Scenarios(self.game, self.rows[rows], self.weights[rows])

    def after(self, probed: Sequence[int]) -> tuple[Floats, Floats]:
        """Each row's f with its fees, and the mean drop in f that each element would add.

        Where a target needs several more hits, a hit counts as part of a drop.
        """
        losses, gains = self._measure(probed, 1)
        return losses, gains[0] / len(self.rows)

    def gains_by_row(self, probed: Sequence[int]) -> Floats:
        return self._measure(probed, len(self.rows))[1]

    def losses(self, probed: Sequence[int]) -> Floats:
        return self._measure(probed, 0)[0]

    def objectives(self, probed: Sequence[int]) -> Floats:
        """`losses` as an episode would be charged, without the nudge."""
        exact: Floats = self.losses(probed) - NUDGE * self._bases.score["needed"] * self.weights
        return exact

    def _measure(self, probed: Sequence[int], lines: int) -> tuple[Floats, Floats]:
        """Return each row's loss, and the gains summed into no line, one, or one for each row."""
        known, self._probed = self._probed, list(probed)
        resumes = known is not None and known == self._probed[: len(known)]
        new = np.array(probed[len(known or []) if resumes else 0 :], np.int32)
        losses, gains = np.empty(len(self.rows)), np.zeros((lines, self.game.shape.n))
        problem = self.game.problem
        _add(problem, self._bases, not resumes, self.rows, self.weights, new, losses, gains)
        if self.game.fee:
            losses += self.game.fee * self.game.instance.costs[self._probed].sum()
        return losses * self.weights, gains


@kernel
def _add(
    problems: Problem,
    bases: Basis,
    from_start: bool,
    rows: Floats,
    weights: Floats,
    elements: Ints,
    losses: Floats,
    gains: Floats,
) -> None:
    problem = problem_at(problems, 0)
    for row in range(len(rows)):
        basis, values = basis_at(bases, row), rows[row]
        if from_start:
            objective.start(problem, basis)
            objective.refresh(problem, basis)
        for element in elements:
            prefix = basis.spanned_at[element]
            if objective.belongs(basis, prefix, values[element]):
                objective.insert(basis, element, prefix, values[element])
                objective.refresh(problem, basis)
        needed = basis.score.needed
        losses[row] = basis.score.value + NUDGE * needed
        if len(gains) == 0:
            continue
        line, weight = gains[row % len(gains)], weights[row]
        if problem.terms.target == 0:
            for other in range(len(line)):
                line[other] += weight * max(basis.to_beat[other] - values[other], 0.0)
        elif needed > 0:
            for other in range(len(line)):
                line[other] += weight * (values[other] < basis.to_beat[other]) / needed**2
