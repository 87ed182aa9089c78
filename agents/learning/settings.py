"""The settings of a training run. Flags, TOML files and run folders all use these names.

A run takes one of three routes:

- the element network on the ladder, trained by MaskablePPO, perhaps after a teacher (the default);
- SB3's own network, on the ladder or the Dict observation, trained by any of the algorithms;
- the element network on a planner's inputs, which `agents.learning.frozen` supplies.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from agents.support.seeds import LARGEST_SEED
from probe_env import InstanceError
from probe_env.envs.options import Rules, Setup
from probe_env.files.schema import plain, validated

Positive = Annotated[int, Field(ge=1)]
LADDER_DEFAULTS = {"steps": 1_000_000, "learning_rate": 2e-3}
MUON_DEFAULTS = {"optimizer": "muon", "learning_rate": 4e-3}
RL_SETTINGS = ("learning_rate", "entropy", "epochs", "rollout", "batch", "rounds", "early_rounds")

# For each choice, what it needs of the other settings and of the env's rules.
NEEDS: dict[tuple[str, Any], dict[str, Any]] = {
    ("inputs", "plan"): {
        "algorithm": "maskable_ppo",
        "network": "element",
        "fee": 0,
        "draws": "plain",
        "observation": "dict",
        "replay": False,
        "layers": 0,
        "practice": [],
    },
    ("inputs", "dict"): {"network": "mlp", "observation": "dict"},
    ("network", "mlp"): {"practice": []},
    ("optimizer", "muon"): {"inputs": "ladder", "network": "element"},
    ("network", "element"): {"algorithm": "maskable_ppo"},
    **{  # a teacher takes the values to be independent, which replayed occasions are not
        ("teacher", teacher): {"algorithm": "maskable_ppo", "network": "element", "replay": False}
        for teacher in ("optimal", "lookahead")
    },
}


def default_inputs(rules: Rules, chosen: Mapping[str, Any], preferred: str = "ladder") -> str:
    """The inputs of a run that names none.

    MaskablePPO takes the `preferred` ones, unless the env's rules allow only one kind.
    """
    if rules.fee or rules.replay or rules.observation == "ladder":
        return "ladder"
    if chosen.get("algorithm", "maskable_ppo") != "maskable_ppo":
        return "dict"
    if chosen.get("observation") == "dict":
        return "dict" if chosen.get("network") == "mlp" else "plan"
    return preferred


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    algorithm: Literal["maskable_ppo", "ppo", "a2c", "dqn"] = Field(
        "maskable_ppo", description="the others are stock references, which see no mask"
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
    shaping: bool = Field(True, description="use a reward with little luck in it")
    lessons: Positive = Field(4000, description="instances that the teacher solves")
    lesson_epochs: Positive = Field(12, description="passes over the teacher's lessons")
    also_teach: list[dict[str, Any]] = Field(
        [], description="further lessons: tables of env options, each with its own `lessons`"
    )
    practice: list[dict[str, Any]] = Field(
        [], description="problems for RL to play in place of this one: tables of env options"
    )
    rehearsal: int = Field(0, ge=0, description="batches of lessons after each update of RL")
    validation_instances: Positive = Field(100, description="they choose the best checkpoint")
    test_instances: int = Field(200, ge=0, description="for the final table; 0 for none")
    threads: Positive = Field(1, description="torch threads; results depend on their number")

    @classmethod
    def tuned(cls, setup: Setup, given: Mapping[str, Any]) -> Self:
        """From the user's settings and env options, over defaults that suit the size and route."""
        (n, _, k, *_), rules = setup.shape, setup.rules
        chosen = {name: given[name] for name in given if name in cls.model_fields}
        is_stock = chosen.get("algorithm", "maskable_ppo") != "maskable_ppo"
        inputs = chosen.get("inputs", default_inputs(rules, given))
        defaults: dict[str, Any] = {
            "inputs": inputs,
            "network": "mlp" if is_stock or inputs == "dict" else "element",
            "lanes": min(256, max(8192 // n, 8)),
            "early_rounds": 0 if "rounds" in chosen else 4,
        }
        if inputs == "ladder":
            defaults |= LADDER_DEFAULTS
        if k > 1:  # larger decision trees make each validation dearer
            defaults |= {"validation_instances": 60, "rounds": 4}
        if n > 32:
            defaults |= {"steps": 20_000_000 // n, "batch": max(16_384 // n, 32)}
            defaults |= {"validation_instances": 8, "test_instances": 20, "lessons": 20_000 // n}
            route = [(defaults | chosen).get(name, "none") for name in ("network", "teacher")]
            if inputs == "ladder" and route == ["element", "none"]:
                defaults["width"] = 32  # at this size it learns as much per step as 64, and sooner
                usual = "adam" if "learning_rate" in chosen else "muon"  # a given rate is for Adam
                if chosen.get("optimizer", usual) == "muon":
                    defaults |= MUON_DEFAULTS | {"batch": 2 * defaults["batch"]}
        if chosen.get("teacher", "none") != "none" and not rules.price:
            defaults |= {"steps": 100_000, "rounds": 2, "learning_rate": 5e-5, "entropy": 0.0}
            defaults["early_rounds"] = 0
        settings = validated(cls, plain({**defaults, **chosen}), "settings")
        settings._require_needs(rules)
        return settings

    @classmethod
    def stored(cls, record: Any, where: str) -> Self:
        """From a run folder. Format 1 leaves the inputs and the network to the algorithm."""
        if isinstance(record, dict):
            is_stock = record.get("algorithm", "maskable_ppo") != "maskable_ppo"
            unsaid = {"inputs": "dict", "network": "mlp"} if is_stock else {"inputs": "plan"}
            record = unsaid | record
        return validated(cls, record, where)

    def _require_needs(self, rules: Rules) -> None:
        found = rules._asdict() | self.model_dump()
        for (choice, value), needs in NEEDS.items():
            for name, needed in needs.items():
                if found[choice] == value and found[name] != needed:
                    hint = " (--no-replay)" if name == "replay" else ""
                    raise InstanceError(
                        f"settings: {choice}={value} needs {name}={needed}{hint}, not {found[name]}"
                    )
        if self.steps == 0 and self.teacher == "none":
            raise InstanceError("settings: steps is 0 and there is no teacher to learn from")
        if (self.lanes * self.rollout) % self.batch == 1:
            raise InstanceError("settings: lanes × rollout would leave a batch of one step")

    def warn_of_unused(self, given: Mapping[str, Any]) -> None:
        """Name each of the user's settings and env options that this route has no use for."""
        algorithm, inputs = self.algorithm, self.inputs
        updates = ["rollout", "batch"] if algorithm in ("a2c", "dqn") else []
        unused: dict[str, tuple[bool, Sequence[str]]] = {
            f"{algorithm} keeps SB3's defaults": (
                algorithm != "maskable_ppo",
                ["learning_rate", "entropy", "epochs", *updates],
            ),
            "the network is SB3's own": (self.network == "mlp", ["width", "layers"]),
            "there is no teacher": (
                self.teacher == "none",
                ["lessons", "lesson_epochs", "also_teach", "rehearsal"],
            ),
            "steps is 0": (self.steps == 0, [*RL_SETTINGS, "optimizer", "practice", "rehearsal"]),
            "the reward is the env's own": (
                (inputs == "dict" and self.shaping) or (inputs == "ladder" and "reward" in given),
                ["shaping"],
            ),
            "the planner shapes the reward, unless shaping is off": (
                inputs == "plan" and self.shaping,
                ["reward"],
            ),
            "the inputs are the ladder": (
                inputs == "ladder" and given.get("observation") == "dict",
                ["observation"],
            ),
        }
        for reason, (holds, names) in unused.items():
            if holds and (named := [name for name in names if name in given]):
                warnings.warn(f"settings: no use for {', '.join(named)}, as {reason}", stacklevel=4)

    def env_options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The options of the env to train in, from those that the user gave."""
        if self.inputs != "ladder":
            return dict(given)
        unshaped = {} if self.shaping else {"reward": "dense"}
        return {**unshaped, **given, "preset": "learning", "observation": "ladder"}

    def route(self, steps: int) -> str:
        """How an agent was trained that has had this many steps of RL."""
        if self.network == "mlp":
            name = {"maskable_ppo": "MaskablePPO"}.get(self.algorithm, self.algorithm.upper())
            return f"stock {name}" + (" on the ladder" if self.inputs == "ladder" else "")
        route = "RL alone"
        if self.teacher != "none":
            route = f"warm start from {self.teacher}" + (", then RL" if steps else "")
        return with_planner(route, steps, self.shaping) if self.inputs == "plan" else route


def with_planner(route: str, steps: int, is_shaped: bool) -> str:
    """A route, with the part that the planner has in it."""
    supplied = "inputs and reward" if steps and is_shaped else "inputs"
    return f"{route}, {'but' if route == 'RL alone' else 'and'} a planner supplies its {supplied}"
