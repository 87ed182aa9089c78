"""What a teacher shows on an instance: some states, and how much each action would lose there."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from policies import OutOfReach
from policies.exact.estimates import near_value, near_values
from policies.exact.searcher import Bounds
from policies.exact.solver import ExactSolver
from policies.lookahead import Lookahead
from policies.measure.evaluation import outcomes_of
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import Game, History

LESSON_EFFORT = 3e6  # of the solver, per instance
WIDEST_GAP = 1.15  # between its bounds; a coarser table is a worse teacher than lookahead
MANY = 24  # elements; beyond that a table is dear, so more is drawn from each
WALKS, WALKS_WITH_MANY, LOOKAHEAD_WALKS = 6, 18, 3
STRAYING = 0.05  # walks choose a probe with a chance that falls by e for each 5% of regret
LARGEST_REGRET = 1.0


class Lesson(NamedTuple):
    history: History
    regrets: Floats  # per action, as a share of the best one's value; infinite where masked


class Teacher(NamedTuple):
    action_values: Callable[[History], Floats]
    value: Callable[[History], float] = lambda _: 1.0  # only to choose which outcomes to visit


def shown_by(name: str, game: Game, seed: int, walks: int | None = None) -> list[Lesson]:
    """Let the named teacher play some episodes of a game, and return its lessons."""
    if name == "optimal":
        with suppress(OutOfReach):  # then `lookahead` stands in
            usual = WALKS if game.shape.n <= MANY else WALKS_WITH_MANY
            return _walks(_solver(game), walks or usual, game, seed)
    lookahead = Teacher(Lookahead(game.instance, game.augmentation, game.fee).estimates)
    return _walks(lookahead, walks or (LOOKAHEAD_WALKS if name == "optimal" else 1), game, seed)


def _solver(game: Game) -> Teacher:
    solver, bounds = ExactSolver(game, LESSON_EFFORT), Bounds(game.history())
    for _ in solver.narrow(bounds):
        pass
    if bounds.upper > WIDEST_GAP * bounds.lower:
        raise OutOfReach("the bounds are too far apart to teach from")
    return Teacher(partial(near_values, solver), partial(near_value, solver))


def _walks(teacher: Teacher, count: int, game: Game, seed: int) -> list[Lesson]:
    """Play episodes that stray a little from the teacher, and make a lesson of each real choice.

    An outcome is drawn by its chance times the value that follows. Rare, bad states then come up
    as often as they matter, and regrets that are shares of the value need no further weights.
    """
    rng, states = np.random.default_rng(seed), dict[object, Lesson]()
    for _ in range(count):
        history = game.history()
        while np.count_nonzero(history.gains > game.charges) > 1:
            if history.key not in states:
                states[history.key] = Lesson(history, _regrets(teacher, history))
            element = _draw(np.exp(-states[history.key].regrets[:-1] / STRAYING), rng)
            values, chances = zip(*outcomes_of(history, element, merged=True), strict=True)
            children = [history.after(element, value) for value in values]
            losses = np.array([teacher.value(child) for child in children]) + 1e-200
            history = children[_draw(losses * chances, rng)]
    return list(states.values())


def _regrets(teacher: Teacher, history: History) -> Floats:
    """How much each action loses against the teacher's best, as a share of the best's value."""
    values = teacher.action_values(history)
    best = min(values.min(), history.objective) + 1e-12 * history.objective
    regrets = (values / best - 1).clip(0, LARGEST_REGRET)
    return np.append(  # any useful probe is better than stopping, however slightly
        np.where(history.gains > history.game.charges, regrets, np.inf), LARGEST_REGRET
    )


def _draw(weights: Floats, rng: np.random.Generator) -> int:
    return int(np.searchsorted(weights.cumsum(), rng.random() * weights.sum(), side="right"))
