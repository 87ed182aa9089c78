"""What the rules cost, in steps of about a nanosecond, so that effort is counted and not timed."""

from probe_env.matroids.matroid import Matroid
from probe_env.rules.constraint import most_probes
from probe_env.rules.history import Game

ALLOWANCE = 1e9  # for each stage that ends an unproved solve, however small its effort


def span_work(matroid: Matroid | None) -> float:
    """The work of finding what a set spans. Each member has to reduce every row."""
    if matroid is None:
        return 0.0
    rows = matroid.encoding.rows
    return float(rows.size * min(matroid.rank, rows.shape[1]))


def matroid_work(game: Game) -> float:
    """The work that costly matroids add to a probe. It is 0 for ordinary ones."""
    instance, outer = game.instance, game.instance.constraint.matroid
    parts = 1 if outer is None else min(game.augmentation, instance.n / max(outer.rank, 1))
    work = span_work(instance.objective.matroid) + span_work(outer) * (3 * parts - 2)
    return max(work - 100 * instance.n, 0.0)


def episode_work(game: Game) -> float:
    """The work of the longest episode, played from Python."""
    return max(most_probes(game.problem), 1) * (1e4 + 5 * game.shape.n + matroid_work(game))
