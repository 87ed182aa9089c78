"""The stage of a step that applies a user's own objective and constraint.

The kernels step a built-in stand-in for the instance, and this stage overwrites their results.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from probe_env.envs import rewards
from probe_env.envs.options import EXPECTED, EnvOptions
from probe_env.envs.world import (
    EARLIER_SPEND,
    ENDED,
    EXPECTED_DROP,
    IDLE,
    OBJECTIVE,
    RESTART,
    REWARD,
    SPEND,
    World,
)
from probe_env.errors import OutOfReach
from probe_env.functions import refuse
from probe_env.instance import Instance
from probe_env.rules.general import GeneralGame, GeneralHistory


def refuse_learning_options(options: EnvOptions) -> None:
    """Refuse the options that need a built-in objective, for an env with a user's functions."""
    needs = {"observation": "ladder", "reward": "scaled", "draws": "tilted", "contraction": True}
    for option, value in needs.items():
        if getattr(options, option) == value:
            refuse(f"preset={options.preset!r}" if options.preset else f"{option}={value!r}")


class FunctionStage:
    """Applies a user's objective and constraint after each step, and keeps each lane's history."""

    def __init__(self, options: EnvOptions, histories: list[Any]) -> None:
        self.options, self.histories = options, histories

    def fork(self, lane: int, count: int) -> "FunctionStage":
        return FunctionStage(self.options, [self.histories[lane]] * count)

    def apply(self, world: World, instance_at: Callable[[int], Instance]) -> None:
        lanes = np.flatnonzero(world.actions != IDLE)
        try:
            for lane, action in zip(lanes.tolist(), world.actions[lanes].tolist(), strict=True):
                if action == RESTART:
                    self._show(world, lane, self._game(lane, instance_at(lane)).history())
                else:
                    self._step(world, lane, action)
        except BaseException:  # the stand-in's figures must not be taken for the real ones
            world.report[ENDED, lanes] = True
            raise

    def _game(self, lane: int, instance: Instance) -> GeneralGame:
        for history in self.histories[lane], self.histories[lane - 1]:
            if history is not None and history.game.instance is instance:
                return cast(GeneralGame, history.game)
        return GeneralGame(instance, self.options.augmentation, self.options.fee)

    def _step(self, world: World, lane: int, action: int) -> None:
        before: GeneralHistory = self.histories[lane]
        if action < len(before.legal) and before.legal[action]:
            history = before.checked_after(action, float(world.hidden[lane, action]))
            self._show(world, lane, history)
            world.report[ENDED, lane] = not history.legal.any()
            if world.reward_kind == EXPECTED:
                drop = before.expected_drop(action) - before.game.charges[action]
                world.report[EXPECTED_DROP, lane] = drop
        spend = self.histories[lane].spend
        if not world.price:  # a spend of NaN must not reach the reward
            world.report[EARLIER_SPEND, lane] = world.report[SPEND, lane] = 0
        elif math.isnan(spend):
            raise OutOfReach("the spend is out of reach, so it has no price; charge a fee instead")
        world.report[REWARD, lane] = rewards.reward_given(world, lane, before._game.f(()))
        world.report[SPEND, lane] = spend

    def _show(self, world: World, lane: int, history: Any) -> None:
        self.histories[lane] = history
        world.state.usage.legal[lane] = world.shown.action_mask[lane, :-1] = history.legal
        world.report[OBJECTIVE, lane], world.report[SPEND, lane] = history.objective, history.spend
