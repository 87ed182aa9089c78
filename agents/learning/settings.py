"""The settings of a training run. Flags, TOML files and run folders all use these names."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from agents.support.seeds import LARGEST_SEED
from probe_env.envs.options import EnvOptions

Positive = Annotated[int, Field(ge=1)]


def default_inputs(
    options: EnvOptions, chosen: Mapping[str, Any], preferred: str = "ladder"
) -> str:
    """Choose the setting `inputs` for a run that does not give it.

    MaskablePPO takes the `preferred` ones, unless the env's rules allow only one kind.
    """
    if options.fee or options.replay or options.observation == "ladder":
        return "ladder"
    if chosen.get("algorithm", "maskable_ppo") != "maskable_ppo":
        return "dict"
    if chosen.get("observation") == "dict":
        return "dict" if chosen.get("network") == "mlp" or options.preset else "plan"
    return preferred


def route_name(inputs: str, network: str) -> str:
    """Name the route that the settings `inputs` and `network` stand for."""
    name = "state" if inputs == "dict" else inputs
    return name if network == "element" or inputs == "plan" else f"stock-{name}"


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    route: Literal["expected", "state", "ladder", "plan", "stock-state", "stock-ladder"] = Field(
        "ladder", description="the way to train; expected learns best. It sets the next three"
    )
    algorithm: Literal["maskable_ppo", "expected_ppo", "ppo", "a2c", "dqn"] = Field(
        "maskable_ppo", description="the last three are stock references, which see no mask"
    )
    inputs: Literal["plan", "ladder", "dict"] = Field(
        "ladder", description="a planner's features, the learning preset, or the Dict observation"
    )
    network: Literal["element", "mlp"] = Field(
        "element", description="shared weights per element, or SB3's own network"
    )
    teacher: Literal["none", "optimal", "lookahead"] = Field(
        "none", description="warm-start from this policy's action values, with RL after it"
    )
    seed: int = Field(0, ge=0, le=LARGEST_SEED, description="the same seed gives the same run")
    steps: int = Field(500_000, ge=0, description="env steps of RL, rounded up to whole rollouts")
    rounds: Positive = Field(6, description="validations and checkpoints during RL")
    early_rounds: int = Field(0, ge=0, description="further ones, which halve the first round")
    lanes: Positive = Field(256, description="episodes played side by side")
    rollout: Positive = Field(16, description="steps per lane between updates")
    batch: int = Field(512, ge=2, description="steps per gradient step")
    epochs: Positive = Field(2, description="passes over each rollout")
    learning_rate: float = Field(1e-3, gt=0, description="at first; it falls linearly")
    optimizer: Literal["adam", "muon"] = Field("adam", description="of RL; muon suits a large n")
    entropy: float = Field(0.01, ge=0, description="weight of the entropy bonus")
    width: int = Field(64, ge=2, description="units per layer of the element network")
    layers: int = Field(0, ge=0, description="of attention, to compare its ten best elements")
    blocks: Positive = Field(2, description="rounds of pooling, on the route expected")
    shaping: bool = Field(True, description="use a reward with little luck in it")
    lessons: Positive = Field(4000, description="instances that the teacher solves")
    lesson_epochs: Positive = Field(12, description="passes over the teacher's lessons")
    also_teach: list[dict[str, Any]] = Field(
        [], description="further lessons: tables of env options, each with its own `lessons`"
    )
    practice: list[dict[str, Any]] = Field(
        [],
        description="problems for RL to play instead: tables of env options, each with a `share`",
    )
    rehearsal: int = Field(0, ge=0, description="batches of lessons after each update of RL")
    validation_instances: Positive = Field(100, description="they choose the best checkpoint")
    test_instances: int = Field(200, ge=0, description="for the final table; 0 for none")
    threads: Positive = Field(1, description="torch threads; results depend on their number")
