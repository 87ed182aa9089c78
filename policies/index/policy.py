"""Weitzman's rule, as Singla (2018) extends it to k slots and to matroid bases."""

import math

import numpy as np

from policies.base import Policy, Traits
from policies.planning.reservation import reservations
from policies.planning.stopping import can_improve
from probe_env import Instance
from probe_env.compiled.numeric import Flags
from probe_env.functions import require_built_in
from probe_env.rules.history import Game, History


class Index(Policy, traits=Traits()):
    """Probes the element with the least reservation value, among those that are worth their fee."""

    markov = True

    def __init__(self, instance: Instance, augmentation: float = 1, fee: float = 0) -> None:
        super().__init__(instance, augmentation, fee)
        require_built_in(self.instance, "index")
        self.reservations = reservations(self.game)

    def decide(self, history: History) -> int | None:
        if not can_improve(history):
            return None
        candidates = np.flatnonzero(history.worthwhile)
        return int(candidates[self.reservations[candidates].argmin()])


def is_index_optimal(game: Game) -> bool:
    """Whether the index policy is optimal: there is no limit, and no need for several hits."""
    return math.isinf(game.augmentation) and (game.instance.objective.target or 1) == 1


def all_fit(history: History, elements: Flags) -> bool:
    """Whether all the flagged elements can still be probed, so that no limit binds on them."""
    game = history.game
    is_budget = game.instance.constraint.matroid is None
    return math.isinf(game.limit) or (
        is_budget and game.instance.costs[elements].sum() <= history.unspent
    )
