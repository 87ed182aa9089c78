"""The settings of a training run. Flags, TOML files and run folders all use these names."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from agents.support.seeds import LARGEST_SEED
from probe_env import InstanceError
from probe_env.files.schema import plain, validated

Positive = Annotated[int, Field(ge=1)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    algorithm: Literal["maskable_ppo", "ppo", "a2c", "dqn"] = Field(
        "maskable_ppo", description="maskable_ppo with the element network, or a stock reference"
    )
    teacher: Literal["none", "optimal", "lookahead"] = Field(
        "none", description="warm-start from this policy's action values, with RL after it"
    )
    seed: int = Field(0, ge=0, le=LARGEST_SEED, description="the same seed gives the same run")
    steps: int = Field(500_000, ge=0, description="env steps of RL, rounded up to whole rollouts")
    rounds: Positive = Field(6, description="validations and checkpoints during RL")
    lanes: Positive = Field(256, description="episodes played side by side")
    rollout: Positive = Field(16, description="steps per lane between updates")
    batch: int = Field(512, ge=2, description="steps per gradient step")
    epochs: Positive = Field(2, description="passes over each rollout")
    learning_rate: float = Field(1e-3, gt=0, description="at first; it falls linearly")
    entropy: float = Field(0.01, ge=0, description="weight of the entropy bonus")
    width: int = Field(64, ge=2, description="units per layer of the element network")
    shaping: bool = Field(True, description="remove luck from the reward with the plan's value")
    lessons: Positive = Field(4000, description="instances that the teacher solves")
    lesson_epochs: Positive = Field(12, description="passes over the teacher's lessons")
    also_teach: list[dict[str, Any]] = Field(
        [], description="further lessons: tables of env options, each with its own `lessons`"
    )
    validation_instances: Positive = Field(100, description="they choose the best checkpoint")
    test_instances: int = Field(200, ge=0, description="for the final table; 0 for none")
    threads: Positive = Field(1, description="torch threads; results depend on their number")

    @classmethod
    def tuned(cls, k: int, n: int, price: float, chosen: Mapping[str, Any]) -> Self:
        """The chosen settings, over defaults that suit the problem's size and the route."""
        defaults: dict[str, Any] = {"lanes": min(256, max(8192 // n, 8))}
        if k > 1:  # larger decision trees make each validation dearer
            defaults |= {"validation_instances": 60, "rounds": 4}
        if n > 32:
            defaults |= {"steps": 20_000_000 // n, "batch": max(16_384 // n, 32)}
            defaults |= {"validation_instances": 8, "test_instances": 20, "lessons": 20_000 // n}
        if chosen.get("teacher", "none") != "none" and not price:
            defaults |= {"steps": 100_000, "rounds": 2, "learning_rate": 5e-5, "entropy": 0.0}
        settings = validated(cls, plain({**defaults, **chosen}), "settings")
        if settings.algorithm != "maskable_ppo" and settings.teacher != "none":
            raise InstanceError(f"settings: a teacher needs maskable_ppo, not {settings.algorithm}")
        if settings.steps == 0 and settings.teacher == "none":
            raise InstanceError("settings: steps is 0 and there is no teacher to learn from")
        if (settings.lanes * settings.rollout) % settings.batch == 1:
            raise InstanceError("settings: lanes × rollout would leave a batch of one step")
        return settings

    def route(self, steps: int) -> str:
        """How an agent was trained that has had this many steps of RL."""
        if self.algorithm != "maskable_ppo":
            return f"stock {self.algorithm.upper()}"
        if self.teacher == "none":
            return "RL alone"
        return f"warm start from {self.teacher}" + (", then RL" if steps else "")
