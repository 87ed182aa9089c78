"""A problem as users name it, resolved to an env id and its options."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

import gymnasium as gym

from probe_env import Instance, InstanceError
from probe_env.envs.simulation import RULE_OPTIONS
from probe_env.envs.single import ProbingEnv
from probe_env.envs.sources import Given, load_all
from probe_env.envs.vector import ProbingVectorEnv
from probe_env.errors import unknown
from probe_env.files.loading import as_instance
from probe_env.variants import ENV_IDS, GENERIC


@dataclass(frozen=True)
class Task:
    env_id: str
    options: Mapping[str, Any]

    @classmethod
    def of(cls, problem: Any, /, **options: Any) -> Self:
        """`problem` is an env id, a file, a folder, an instance, or a list of instances.

        Options that are not the env's rules go to the family, or to the loader of a file.
        """
        options = {option: value for option, value in options.items() if value is not None}
        if isinstance(problem, str):
            env_id = problem.removeprefix("probe_env:")
            if env_id in (*ENV_IDS, f"{GENERIC}-v0"):
                return cls(env_id, options)
            if not (Path(problem).suffix or Path(problem).exists()):
                raise unknown("env id or file", problem, ENV_IDS)
        rules = {option: options.pop(option) for option in RULE_OPTIONS if option in options}
        is_folder = isinstance(problem, str | PathLike) and Path(problem).is_dir()
        if is_folder or isinstance(problem, list | tuple):
            return cls(f"{GENERIC}-v0", {**rules, "instances": load_all(problem, **options)})
        return cls(f"{GENERIC}-v0", {**rules, "instance": as_instance(problem, **options)})

    def env(self, **options: Any) -> ProbingEnv:
        return cast(ProbingEnv, gym.make(self.env_id, **{**self.options, **options}).unwrapped)

    def vector_env(self, lanes: int) -> ProbingVectorEnv:
        """The native vector env, resetting in the same step as SB3 expects."""
        env = gym.make_vec(self.env_id, lanes, autoreset_mode="SameStep", **self.options)
        return cast(ProbingVectorEnv, env)

    @property
    def given(self) -> list[Instance] | None:
        """The instances, if there is a finite list of them."""
        source = self.env().simulation.source
        is_listed = isinstance(source, Given) and source.generate is None
        return list(cast(Given, source).instances) if is_listed else None

    @property
    def stored_options(self) -> dict[str, Any]:
        """The options as JSON values. Instances are spelled out, so they outlive their files."""
        options, given = dict(self.options), self.given
        if callable(options.get("instances")):
            raise InstanceError("a generator function cannot be stored; pass a list of instances")
        if given is not None and "instance" in options:
            options["instance"] = given[0].to_dict()
        elif given is not None:
            options["instances"] = [instance.to_dict() for instance in given]
        return options

    def arguments(self) -> tuple[Any, dict[str, Any]]:
        """The problem and the options for `compare`, which has no use for the env's rules."""
        if (given := self.given) is not None:
            return given, {}
        return self.env_id, {
            key: one for key, one in self.options.items() if key not in RULE_OPTIONS
        }

    def instances(self, count: int, first_seed: int) -> Iterator[Instance]:
        """The instances of `reset(seed=first_seed + i)`, or the first of those that were given."""
        if (given := self.given) is not None:
            yield from given[:count]
            return
        env = self.env()
        for seed in range(first_seed, first_seed + count):
            env.reset(seed=seed)
            yield env.instance
