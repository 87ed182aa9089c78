"""A problem as users name it, resolved to an env id and its options."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

import gymnasium as gym
from gymnasium.vector import VectorEnv

from agents.support.progress import announce
from probe_env import Instance, InstanceError
from probe_env.envs.options import RULE_OPTIONS, Setup
from probe_env.envs.single import ProbingEnv
from probe_env.envs.sources import load_all
from probe_env.envs.vector import ProbingVectorEnv
from probe_env.errors import unknown
from probe_env.files.layout import describe
from probe_env.functions import checked_answers, has_functions
from probe_env.imports import imported, is_import, name_of
from probe_env.loading import as_instance
from probe_env.rendering.text import printable
from probe_env.variants import ENV_IDS, GENERIC

# Wrappers that change neither what an agent sees nor what it earns, in Gymnasium and in SB3.
PASSIVE_WRAPPERS = {
    "HumanRendering",
    "LaneMonitor",
    "Monitor",
    "NativeVecEnv",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
}
LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "agents")
DIGESTED = 4


@dataclass(frozen=True)
class Task:
    env_id: str
    options: Mapping[str, Any]
    name: str | None = None  # the `module:name` that stood for the problem

    @classmethod
    def of(cls, problem: Any, /, **options: Any) -> Self:
        """`problem` is an env id, a file, a folder, an instance, a list of instances, an env, or a
        function from a generator to an instance. `module:name` stands for what it names.

        Options that are not the env's rules go to the family, or to the loader of a file. An env
        brings its own options, rules included, and those given here override them.
        """
        options = {option: value for option, value in options.items() if value is not None}
        if is_import(problem):
            found = imported(problem)
            task = cls.of(found, **options)
            return task if isinstance(found, str) else replace(task, name=problem)
        if (env := env_within(problem)) is not None:
            if getattr(env, "max_episode_steps", None):
                raise InstanceError(
                    "the env's max_episode_steps would be left out; pass an env without it"
                )
            return cls(f"{env.variant}-v0", {**env.options, **options})
        if isinstance(problem, str):
            env_id = problem.removeprefix("probe_env:")
            if env_id in (*ENV_IDS, f"{GENERIC}-v0"):
                return cls(env_id, options)
            if not (Path(problem).suffix or Path(problem).exists()):
                raise unknown("env id or file", problem, ENV_IDS)
        rules = {option: options.pop(option) for option in RULE_OPTIONS if option in options}
        if callable(problem):
            return cls(f"{GENERIC}-v0", {**rules, **options, "instances": problem})
        is_folder = isinstance(problem, str | PathLike) and Path(problem).is_dir()
        if is_folder or isinstance(problem, list | tuple):
            instances = load_all(problem, **options)
            announce_reading(problem, instances)
            return cls(f"{GENERIC}-v0", {**rules, "instances": instances})
        instance = as_instance(problem, **options)
        announce_reading(problem, [instance])
        return cls(f"{GENERIC}-v0", {**rules, "instance": instance})

    def env(self, **options: Any) -> ProbingEnv:
        return cast(ProbingEnv, gym.make(self.env_id, **{**self.options, **options}).unwrapped)

    def vector_env(self, lanes: int, **options: Any) -> ProbingVectorEnv:
        """The native vector env, resetting in the same step as SB3 expects."""
        options = {"autoreset_mode": "SameStep", **self.options, **options}
        return cast(ProbingVectorEnv, gym.make_vec(self.env_id, lanes, **options))

    @cached_property
    def setup(self) -> Setup:
        return self.env().setup

    @property
    def given(self) -> list[Instance] | None:
        """The instances, if there is a finite list of them."""
        return None if self.setup.listed is None else list(self.setup.listed)

    @property
    def code(self) -> dict[str, Any]:
        """The options that are the user's own code, or hold it, or name it."""
        return {key: one for key, one in self.options.items() if _code_in(one) is not None}

    @cached_property
    def digest(self) -> str:
        """Of its first few instances, so that code which has changed can be told apart."""
        count = len(self.given or ()) if self.setup.has_functions else 0
        drawn = json.dumps([_described(one) for one in self.instances(count or DIGESTED, 0)])
        return hashlib.sha256(drawn.encode()).hexdigest()[:12]

    @property
    def stored_options(self) -> dict[str, Any]:
        """The options as JSON values. Instances are spelled out, so they outlive their files.

        Of code, only the name is kept.
        """
        options, given = dict(self.options), self.given
        options |= {key: name_of(_code_in(one)) for key, one in self.code.items()}
        if self.setup.has_functions:
            return options | dict.fromkeys(self.code if self.name else (), self.name)
        if given is not None and "instance" in options:
            options["instance"] = given[0].to_dict()
        elif given is not None:
            options["instances"] = [instance.to_dict() for instance in given]
        return options

    def arguments(self) -> tuple[Any, dict[str, Any]]:
        """The problem and the options for `compare`, which has no use for the env's rules."""
        if (given := self.given) is not None:
            return given, {}
        options = {key: one for key, one in self.options.items() if key not in RULE_OPTIONS}
        return options.pop("instances", self.env_id), options

    def instances(self, count: int, first_seed: int) -> Iterator[Instance]:
        """The instances of `reset(seed=first_seed + i)`, or the first of those that were given."""
        if (given := self.given) is not None:
            yield from given[:count]
            return
        env = self.env()
        for seed in range(first_seed, first_seed + count):
            env.reset(seed=seed)
            yield env.instance


def _code_in(option: Any) -> Any:
    """The first function that an option is, names, or holds in an instance. None if it has none."""
    if callable(option) or is_import(option):
        return option
    if isinstance(option, list | tuple):
        return next((code for code in map(_code_in, option) if code is not None), None)
    if isinstance(option, Instance):
        return _code_in([option.objective.function, option.constraint.function])
    if isinstance(option, Mapping):
        return _code_in([option.get("objective"), option.get("constraint")])
    return None


def _described(instance: Instance) -> dict[str, Any]:
    """As JSON values. A function is known by its answers on sampled histories."""
    fields = describe(instance)
    if not has_functions(instance):
        return fields
    built_in = {key: one for key, one in fields.items() if not callable(one)}
    return built_in | {"answers": [f"{one:.12g}" for one in checked_answers(instance)]}


def announce_reading(problem: object, instances: list[Instance]) -> None:
    """Say what a table or a folder holds, and an instance file that is not plainly minimised."""
    if not isinstance(problem, str | PathLike):
        return
    first = instances[0]
    if Path(problem).suffix.lower() != ".json" or first.relative or not first.units.is_plain:
        count = f"{len(instances):,} instances; the first has " * (len(instances) > 1)
        announce(printable(f"read: {count}{first.summary()}"))


def env_within(problem: Any) -> ProbingEnv | ProbingVectorEnv | None:
    """The env that `problem` is, wraps, or holds copies of. None if it is no env at all."""
    if isinstance(problem, ProbingEnv | ProbingVectorEnv):
        return problem
    if not (isinstance(problem, gym.Env | VectorEnv) or hasattr(type(problem), "step_wait")):
        return None
    name, parts = type(problem).__name__, vars(problem)
    if (inner := parts.get("venv", parts.get("env"))) is not None:
        if library_name(problem) not in PASSIVE_WRAPPERS:
            raise InstanceError(
                f"the wrapper {name} would be left out; pass env.unwrapped if that is what you mean"
            )
        return env_within(inner)
    lanes = [env_within(lane) for lane in parts.get("envs", ())]
    if not lanes or lanes[0] is None:
        raise InstanceError(f"{name} is no probing env, or keeps its envs in other processes")
    if not all(lane is not None and _is_like(lane, lanes[0]) for lane in lanes):
        raise InstanceError(f"the envs in this {name} differ in their options; pass one of them")
    return lanes[0]


def library_name(wrapper: object) -> str | None:
    """The name of a wrapper's class, unless it is a user's own, whose name tells nothing."""
    kind = type(wrapper)
    return kind.__name__ if kind.__module__.partition(".")[0] in LIBRARIES else None


def _is_like(env: ProbingEnv | ProbingVectorEnv, other: ProbingEnv | ProbingVectorEnv) -> bool:
    return env.variant == other.variant and env.options == other.options
