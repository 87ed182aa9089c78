"""Computing the plan network's features, from observations or from histories."""

from collections.abc import Sequence

import numpy as np
from gymnasium import spaces

from agents.learning.frozen import features
from agents.learning.frozen.features import NOW, PLANNED, PlanFeatures
from policies.planning.search import make_findings
from policies.planning.stack import make_stack
from probe_env.compiled.numeric import Floats, Ints
from probe_env.envs.observation import Observation
from probe_env.envs.reading import read
from probe_env.rules.history import Game, History
from probe_env.rules.problem import Problem, Shape
from probe_env.rules.state import State

RESOLUTION = 32
LONGEST_PLAN = 32
MOST_FLATS = 128
INPUTS = PlanFeatures._fields[:4]


def search_effort(n: int) -> int:
    return 60 * min(n, 200)


class Describer:
    """Computes the plan network's features for instances of one shape.

    With a price, one budget is worth `price` times E[f] of the plan for one budget at the start.
    """

    def __init__(self, shape: Shape, price: float = 0.0) -> None:
        self.shape, self.price = shape, price
        self._stack = make_stack(shape, min(shape.n, LONGEST_PLAN), RESOLUTION, MOST_FLATS)
        self._horizon = len(self._stack.path)
        self._found = make_findings(shape.n, self._horizon)
        self._effort = search_effort(shape.n)

    @property
    def space(self) -> spaces.Dict:
        blank, bound = self._blank(1)._asdict(), max(self.shape.n, 12)
        return spaces.Dict({key: spaces.Box(-bound, bound, blank[key].shape[1:]) for key in INPUTS})

    def of_observations(
        self, batch: Observation, augmentation: float, inherited: Ints | None = None
    ) -> tuple[PlanFeatures, Floats]:
        """Return each lane's features, and the price of one budget there in units of m."""
        prices = np.zeros(len(batch["probed"]))
        if self.price > 0:
            fresh = {**batch, "probed": 0 * batch["probed"], "slots": np.ones_like(batch["slots"])}
            fresh["action_mask"] = np.pad(batch["costs"] <= 1, [(0, 0), (0, 1)])
            if "constraint_spanned" in batch:
                fresh["action_mask"][:, :-1] = batch["action_mask"][:, :-1] | batch["probed"]
            prices = self._prices(*read(fresh, self.shape, 1.0))
        out = self._blank(len(prices))
        self._fill(*read(batch, self.shape, augmentation), prices, out, inherited)
        return out, prices

    def of_histories(self, histories: Sequence[History]) -> PlanFeatures:
        """Return the features of some histories, which must be of one game."""
        game, prices, out = histories[0].game, np.zeros(1), self._blank(len(histories))
        if self.price > 0:
            one_budget = Game(game.instance)
            prices = self._prices(one_budget.problem, one_budget.history().state)
        for lane, history in enumerate(histories):
            rows = PlanFeatures._make(array[lane : lane + 1] for array in out)
            self._fill(game.problem, history.state, prices, rows)
        return out

    def _prices(self, problems: Problem, states: State) -> Floats:
        out = self._blank(len(problems.terms))
        self._fill(problems, states, np.zeros(len(problems.terms)), out)
        return self.price * np.maximum(out.values[:, PLANNED], 1e-9 * out.values[:, NOW])

    def _fill(
        self,
        problems: Problem,
        states: State,
        prices: Floats,
        out: PlanFeatures,
        inherited: Ints | None = None,
    ) -> None:
        if inherited is None:
            inherited = np.zeros((len(prices), 0), np.int32)
        features.describe(
            self._stack, self._found, problems, states, self._effort, prices, inherited, out
        )

    def _blank(self, lanes: int) -> PlanFeatures:
        n = self.shape.n
        return PlanFeatures(
            elements=np.zeros((lanes, n, features.ELEMENT_FEATURES), np.float32),
            whole=np.zeros((lanes, features.WHOLE_FEATURES), np.float32),
            leaders=np.zeros((lanes, features.LEADERS), np.float32),
            relations=np.zeros((lanes, len(features.RELATIONS), n, features.LEADERS), np.float32),
            mask=np.zeros((lanes, n + 1), np.bool_),
            values=np.zeros((lanes, n + 2)),
            plans=np.full((lanes, n, self._horizon), -1, np.int32),
            inherited=np.zeros(lanes),
        )


def inputs(description: PlanFeatures) -> Observation:
    return dict(zip(INPUTS, description, strict=False))
