"""A problem as users name it, resolved to an env id and its options."""

import hashlib
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv

from agents.support.progress import announce
from probe_env import Instance, InstanceError
from probe_env.envs.options import ENV_OPTIONS, Setup
from probe_env.envs.own_family import TRIAL_DRAWS
from probe_env.envs.single import ProbingEnv
from probe_env.envs.sources import load_all, widest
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
OWN_IDS = (*ENV_IDS, f"{GENERIC}-v0")
LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "agents", "probe_env")
DIGESTED = 4  # instances; stored runs and studies rely on this number
MOST_DIGESTED = 2000  # instances in the full digest
DIGESTED_POINTS = 200_000  # and about how many support points they may have in all


@dataclass(frozen=True)
class Task:
    """A problem to train or compare on, as an env id and the options for `gym.make`."""

    env_id: str
    options: Mapping[str, Any]
    name: str | None = None  # the `module:name` that stood for the problem

    @classmethod
    def of(cls, problem: Any, /, **options: Any) -> Self:
        """Make a task of whatever names a problem.

        That is an env, its id or spec, a file, a folder, an instance, a list of instances, or a
        function from a generator to an instance. `module:name` stands for what it names.

        Options other than `EnvOptions` go to the family, or to the loader of a file. An env brings
        its own options, and those given here override them.
        """
        options = {option: value for option, value in options.items() if value is not None}
        if isinstance(problem, str) and problem.removeprefix("probe_env:") in OWN_IDS:
            return cls(problem.removeprefix("probe_env:"), options)
        if _is_registered(problem):
            problem, options = _made(problem, options), {}
        if is_import(problem):
            found = imported(problem)
            task = cls.of(found, **options)
            return task if isinstance(found, str) else replace(task, name=problem)
        if (env := env_within(problem)) is not None:
            if getattr(env, "max_episode_steps", None):
                raise InstanceError(
                    "the env's max_episode_steps would be left out; pass an env without it"
                )
            options = {**env.options, **options}
            if options.get("instance") is not None and not is_import(options["instance"]):
                options["instance"] = as_instance(options["instance"])
            return cls(f"{env.variant}-v0", options)
        if isinstance(problem, str) and not (Path(problem).suffix or Path(problem).exists()):
            raise unknown("env id or file", problem, ENV_IDS)
        env_options = {option: options.pop(option) for option in ENV_OPTIONS if option in options}
        if callable(problem):
            return cls(f"{GENERIC}-v0", {**env_options, **options, "instances": problem})
        is_folder = isinstance(problem, str | PathLike) and Path(problem).is_dir()
        if is_folder or isinstance(problem, list | tuple):
            instances = load_all(problem, **options)
            announce_reading(problem, instances)
            return cls(f"{GENERIC}-v0", {**env_options, "instances": instances})
        instance = as_instance(problem, **options)
        announce_reading(problem, [instance])
        return cls(f"{GENERIC}-v0", {**env_options, "instance": instance})

    def env(self, **options: Any) -> ProbingEnv:
        return cast(ProbingEnv, gym.make(self.env_id, **{**self.options, **options}).unwrapped)

    def vector_env(self, lanes: int, **options: Any) -> ProbingVectorEnv:
        """Make the native vector env, which resets in the same step as SB3 expects."""
        options = {"autoreset_mode": "SameStep", **self.options, **options}
        return cast(ProbingVectorEnv, gym.make_vec(self.env_id, lanes, **options))

    @cached_property
    def setup(self) -> Setup:
        """The options, types and array sizes that fit all the task's instances, even of mixed n."""
        listed = self.options.get("instances")
        if not isinstance(listed, list | tuple | str | PathLike) or is_import(listed):
            return self.env().setup
        listed = load_all(listed)
        by_size = [[one for one in listed if one.n == n] for n in sorted({one.n for one in listed})]
        *others, largest = setups = [self.env(instances=group).setup for group in by_size]
        if any(_kind_of(one) != _kind_of(largest) for one in others):
            raise InstanceError("instances differ in the type of their objective or constraint")
        shape = widest([one.shape for one in reversed(setups)], {})
        return largest._replace(shape=shape, listed=listed)

    @property
    def given(self) -> list[Instance] | None:
        """The task's instances if it has a finite list of them, and else None."""
        return None if self.setup.listed is None else list(self.setup.listed)

    @property
    def code(self) -> dict[str, Any]:
        """The options that are a user's own code, or that hold or name some."""
        return {key: one for key, one in self.options.items() if _code_in(one) is not None}

    @cached_property
    def digest(self) -> str:
        """A hash of the first few instances, by which runs and studies recognise a user's code."""
        count = len(self.given or ()) if self.setup.has_functions else 0
        drawn = json.dumps([_described(one) for one in self.instances(count or DIGESTED, 0)])
        return hashlib.sha256(drawn.encode()).hexdigest()[:12]

    @cached_property
    def full_digest(self) -> str:
        """A hash of many instances, which changes even if a user's code alters only rare draws."""
        points, digest = self.setup.shape.n * self.setup.shape.support, hashlib.sha256()
        most = MOST_DIGESTED // 10 if self.setup.has_functions else MOST_DIGESTED  # they are slow
        count = min(max(DIGESTED_POINTS // points, TRIAL_DRAWS), most)
        for instance in self.instances(len(self.given or ()) or count, 0):
            text = json.dumps(_described(instance))
            # The last digits of a float may differ between platforms.
            rounded = json.loads(text, parse_float=lambda number: f"{float(number):.7g}")
            digest.update(json.dumps(rounded).encode())
        return digest.hexdigest()[:12]

    @property
    def stored_options(self) -> dict[str, Any]:
        """The options as JSON values: instances in full, and of a user's code only the name."""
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
        """Return the problem and the options to pass to `compare`, without the `EnvOptions`."""
        if (given := self.given) is not None:
            return given, {}
        options = {key: one for key, one in self.options.items() if key not in ENV_OPTIONS}
        return options.pop("instances", self.env_id), options

    def instances(self, count: int, first_seed: int) -> Iterator[Instance]:
        """Yield the instances of `reset(seed=first_seed + i)`, or the first `count` listed ones."""
        if (given := self.given) is not None:
            yield from given[:count]
            return
        env = self.env()
        for seed in range(first_seed, first_seed + count):
            env.reset(seed=seed)
            yield env.instance


def _is_registered(problem: Any) -> bool:
    """Whether `gym.make` knows a problem: as a spec, or as an id with or without a version."""
    if not isinstance(problem, str):
        return isinstance(problem, EnvSpec)
    module, _, env_id = problem.removeprefix("probe_env:").rpartition(":")
    if Path(problem).exists() or (module and not re.fullmatch(r"[\w.]+:[\w./-]+-v\d+", problem)):
        return False
    if module:
        imported(module)  # which registers the id
    return any(env_id in (one, one.rpartition("-v")[0] or one) for one in gym.registry)


def _made(problem: str | EnvSpec, options: Mapping[str, Any]) -> gym.Env[Any, Any]:
    try:
        return gym.make(problem, **options)
    except (gym.error.Error, TypeError, ImportError) as error:  # such as another package's env
        raise InstanceError(f"cannot make {problem}: {error}") from error


def _kind_of(setup: Setup) -> tuple[Any, ...]:
    shape = setup.shape
    return setup.objective_type, setup.constraint_type, shape.inner.type, shape.outer.type


def _code_in(option: Any) -> Any:
    """Find the first function that an option is, names, or holds in an instance, or else None."""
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
    """Describe an instance as JSON values, with sampled answers in place of its functions."""
    fields = describe(instance)
    if not has_functions(instance):
        return fields
    built_in = {key: one for key, one in fields.items() if not callable(one)}
    return built_in | {"answers": [f"{one:.12g}" for one in checked_answers(instance)]}


def announce_reading(problem: object, instances: list[Instance]) -> None:
    """Have a command say how it read a file or a folder, unless that is a plain instance file."""
    if not isinstance(problem, str | PathLike):
        return
    first = instances[0]
    if Path(problem).suffix.lower() != ".json" or first.relative or not first.units.is_plain:
        count = f"{len(instances):,} instances; the first has " * (len(instances) > 1)
        announce(printable(f"read: {count}{first.summary()}"))


def env_within(problem: Any) -> ProbingEnv | ProbingVectorEnv | None:
    """Find the probing env that `problem` is, wraps, or holds copies of. None if it is no env."""
    if isinstance(problem, ProbingEnv | ProbingVectorEnv):
        if not is_stock(problem, "reset", "step"):
            message = f"the reset and step of {type(problem).__name__} are left out"
            warnings.warn(f"{message}; only its options count", stacklevel=2)
        return problem
    if not (isinstance(problem, gym.Env | VectorEnv) or hasattr(type(problem), "step_wait")):
        return None
    name, parts = type(problem).__name__, vars(problem)
    if (inner := parts.get("venv", parts.get("env"))) is not None:
        env = env_within(inner)
        if library_name(problem) not in PASSIVE_WRAPPERS:
            raise InstanceError(
                f"the wrapper {name} would be left out; pass env.unwrapped if that is what you mean"
            )
        return env
    lanes = [env_within(lane) for lane in parts.get("envs", ())]
    if not lanes or lanes[0] is None:
        raise InstanceError(f"{name} is no probing env, or keeps its envs in other processes")
    kinds = [lane and (lane.variant, lane.options) for lane in lanes]
    if any(kind != kinds[0] for kind in kinds):
        raise InstanceError(f"the envs in this {name} differ in their options; pass one of them")
    return lanes[0]


def package_of(thing: object) -> str:
    """Return the name of the top-level package that defines an object's class."""
    return type(thing).__module__.partition(".")[0]


def library_name(wrapper: object) -> str | None:
    """Return the name of an object's class if a known library defines it, and else None."""
    return type(wrapper).__name__ if package_of(wrapper) in LIBRARIES else None


def is_stock(thing: object, *methods: str) -> bool:
    """Whether an object's named methods all come from known libraries, and none from the user."""
    # A function's globals say where it was written, whereas `wraps` copies its `__module__`.
    homes = (getattr(getattr(thing, name, None), "__globals__", {}) for name in methods)
    return all(home.get("__name__", "").partition(".")[0] in LIBRARIES for home in homes)
