"""What can be learned by trying every legal set of probes, with every outcome."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import cast

import numpy as np

from policies.general.optimum import MOST_STATES, TIE, out_of_reach
from policies.measure.evaluation import outcomes_of
from probe_env.rules.general import GeneralGame
from probe_env.rules.history import Game, History

LOOKED_AHEAD = 10_000  # histories, by greedy


def every_history(history: History) -> Iterator[tuple[History, float]]:
    """Yield a history and each legal way to go on from it, with the chance of the new values."""
    pending = [(history, 1.0, 0)]
    while pending:
        history, chance, first = pending.pop()
        yield history, chance
        for element in (first + np.flatnonzero(history.legal[first:]))[::-1].tolist():
            for value, odds in reversed([*outcomes_of(history, element, merged=True)]):
                pending.append((history.after(element, value), chance * odds, element + 1))


def best_set(game: Game) -> list[int]:
    """The set with the least expected objective and, among equals, the fewest elements."""
    means = defaultdict[tuple[int, ...], float](float)
    for count, (history, chance) in enumerate(every_history(game.history())):
        if count == MOST_STATES:
            raise out_of_reach("the best fixed set", MOST_STATES)
        means[tuple(history.seen)] += chance * history.objective
    least = min(means.values())
    best = min((probed for probed in means if means[probed] * TIE <= least), key=len)
    return list(best)


def opening(history: History) -> int | None:
    """Find some probes that together could lower the objective, and return the first of them.

    None means that there are none. Where there are too many sets to try, it is the first
    worthwhile probe.
    """
    if not history.worthwhile.any():
        return None
    ways = every_history(history)
    for later, _ in islice(ways, LOOKED_AHEAD):
        if later.objective < history.objective * TIE:
            return _first_needed(history, later)
    return None if next(ways, None) is None else int(history.worthwhile.argmax())


def _first_needed(history: History, later: History) -> int:
    """Drop the plan's first probes while the rest still lower f, and return the next one."""
    f, seen = cast(GeneralGame, history.game).f, [*history.seen.items()]
    plan = [*later.seen.items()][len(seen) :]
    while f(tuple(sorted(seen + plan[1:]))) < history.f * TIE:
        del plan[0]
    return plan[0][0]
