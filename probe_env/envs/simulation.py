"""The batch of episodes behind both the single env and the vector env."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from probe_env.compiled.numeric import Floats
from probe_env.envs import dynamics, observation, sources
from probe_env.errors import InstanceError, amount, unknown
from probe_env.instance import Instance
from probe_env.rules.history import Game, History
from probe_env.rules.problem import checked_augmentation, make_problem
from probe_env.rules.state import make_state

RULE_OPTIONS = {"augmentation": 1, "reward": "dense", "on_invalid": "stop", "price": 0.0}
OPTIONS = (*RULE_OPTIONS, *sources.FAMILY_OPTIONS, *sources.GIVEN_OPTIONS)
ON_INVALID = ("stop", "raise")


class Simulation:
    """Checks an env's options, owns its arrays and runs the compiled step."""

    def __init__(self, name: str, lanes: int, options: Mapping[str, Any]) -> None:
        for option in options:
            if option not in OPTIONS:
                raise unknown("option", option, OPTIONS)
        given = {**RULE_OPTIONS, **options}
        rules = {option: given.pop(option) for option in RULE_OPTIONS}
        for option, known in ("reward", dynamics.REWARDS), ("on_invalid", ON_INVALID):
            if rules[option] not in known:
                raise unknown(option, rules[option], known)
        self.source = source = sources.make_source(name, given)
        self.augmentation = checked_augmentation(rules["augmentation"], source.constraint_type)
        self.raises = rules["on_invalid"] == "raise"
        self.n = source.shape.n
        # Once the values are drawn, only the expected reward reads an instance's distributions.
        # Keeping them for one lane at a time lets a large batch stay in the processor's cache.
        forgetful = not source.draws_in_python and rules["reward"] != "expected"
        self.world = dynamics.World(
            problem=make_problem(source.shape, lanes, shared_tables=forgetful),
            state=make_state(source.shape, lanes),
            shown=observation.make_view(source.shape, lanes),
            recipe=source.recipe,
            streams=np.zeros((lanes, 1), np.uint64),
            origins=np.zeros(lanes, np.uint64),
            hidden=np.zeros((lanes, self.n)),
            actions=np.zeros(lanes, np.int32),
            report=np.zeros((5, lanes)),
            queues=np.zeros((2, lanes), np.int32),
            reward_kind=dynamics.REWARDS.index(rules["reward"]),
            price=amount("price", rules["price"]),
        )
        source.prepare(self.world.problem, self.augmentation)
        self.world.streams[:, 0] = np.random.SeedSequence().generate_state(lanes, np.uint64)
        redraws = forgetful and lanes > 1 and not source.is_fixed
        self._redrawer = Simulation(name, 1, options) if redraws else None
        self._instances: dict[int, tuple[int, Instance]] = {}
        self._link()
        self.observation_space = observation.make_space(self.arrays, source.structure_bound)
        self.action_space: spaces.Discrete[np.int64] = spaces.Discrete(self.n + 1)

    def _link(self) -> None:
        """Set up what a copy cannot take over: views of the arrays."""
        world, source = self.world, self.source
        self.arrays = observation.exposed(
            world.shown, world.problem, source.shape, source.is_threshold
        )
        self.first_lane = [(key, array[0]) for key, array in self.arrays.items()]

    def __getstate__(self) -> dict[str, Any]:
        linked = ("arrays", "first_lane")
        return {key: value for key, value in vars(self).items() if key not in linked}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def seed(self, lane: int, seed: int) -> None:
        self.world.streams[lane] = np.random.SeedSequence(seed).generate_state(1, np.uint64)

    def advance(self) -> None:
        """Carry out `world.actions`."""
        world = self.world
        if self.source.draws_in_python:
            for lane in np.flatnonzero(world.actions == dynamics.RESTART).tolist():
                self.source.draw(world.problem, lane, world.streams[lane], self.augmentation)
        dynamics.advance(world)

    def require_legal(self, lane: int, action: int) -> None:
        if not self.world.shown.action_mask[lane, action]:
            reason = "is probed" if self.world.shown.probed[lane, action] else "does not fit"
            raise InstanceError(f"action {action} is masked: the element {reason}")

    def replayed_outcomes(self, options: Mapping[str, Any] | None) -> Floats | None:
        """The hidden values that reset's options ask for, for one lane or for each."""
        for option in options or ():
            if option != "outcomes":
                raise unknown("reset option", option, ["outcomes"])
        if not options:
            return None
        try:
            outcomes = np.array(options["outcomes"], np.float64)
        except (TypeError, ValueError, OverflowError):
            raise InstanceError("outcomes must be a list of numbers") from None
        if outcomes.shape not in ((self.n,), self.world.hidden.shape):
            raise InstanceError(f"outcomes needs {self.n} values, one per element")
        if not (np.isfinite(outcomes) & (outcomes >= 0)).all():
            raise InstanceError("outcomes must be finite numbers of at least 0")
        return outcomes

    def replay(self, outcomes: Floats) -> None:
        """Overwrite the hidden values of the lanes that have just restarted."""
        world = self.world
        m = world.problem.terms["max_value"][:, None]
        restarted = (world.actions == dynamics.RESTART)[:, None]
        if (restarted & (outcomes > m)).any():
            raise InstanceError(f"outcomes must not exceed max_value {m.min():g}")
        np.copyto(world.hidden, outcomes, where=restarted)

    def instance(self, lane: int) -> Instance:
        origin = int(self.world.origins[lane])
        if self._instances.get(lane, (None,))[0] != origin:
            self._instances[lane] = origin, self._read_instance(lane)
        return self._instances[lane][1]

    def _read_instance(self, lane: int) -> Instance:
        if self._redrawer is None:
            return self.source.instance(self.world.problem, lane)
        self._redrawer.world.streams[0] = self.world.origins[lane]
        self._redrawer.world.actions[0] = dynamics.RESTART
        self._redrawer.advance()
        return self._redrawer.instance(0)

    def seen(self, lane: int) -> dict[int, float]:
        usage = self.world.state.usage
        probed = usage.order[lane, : usage.totals["count"][lane]]
        values = self.world.state.outcomes[lane, probed]
        return dict(zip(probed.tolist(), values.tolist(), strict=True))

    def history(self, lane: int) -> History:
        return History(Game(self.instance(lane), self.augmentation), self.seen(lane))
