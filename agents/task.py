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
    env_id: str
    options: Mapping[str, Any]
    name: str | None = None  # the `module:name` that stood for the problem

    @classmethod
    def of(cls, problem: Any, /, **options: Any) -> Self:
        """Resolve whatever names a problem.

        That is an env, its id or spec, a file, a folder, an instance, a list of instances, or a
        function from a generator to an instance. `module:name` stands for what it names.

        Options that are not the env's rules go to the family, or to the loader of a file. An env
        brings its own options, rules included, and those given here override them.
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
        """The native vector env, resetting in the same step as SB3 expects."""
        options = {"autoreset_mode": "SameStep", **self.options, **options}
        return cast(ProbingVectorEnv, gym.make_vec(self.env_id, lanes, **options))

    @cached_property
    def setup(self) -> Setup:
        """What the instances have in common. Those of a list may differ in n, as no env's may."""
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
        """The instances, if there is a finite list of them."""
        return None if self.setup.listed is None else list(self.setup.listed)

    @property
    def code(self) -> dict[str, Any]:
        """The options that are the user's own code, or hold it, or name it."""
        return {key: one for key, one in self.options.items() if _code_in(one) is not None}

    @cached_property
    def digest(self) -> str:
        """A digest of the first few instances, by which runs and studies recognise user code."""
        count = len(self.given or ()) if self.setup.has_functions else 0
        drawn = json.dumps([_described(one) for one in self.instances(count or DIGESTED, 0)])
        return hashlib.sha256(drawn.encode()).hexdigest()[:12]

    @cached_property
    def full_digest(self) -> str:
        """A digest of so many instances that it changes with code that alters only a few draws."""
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
        options = {key: one for key, one in self.options.items() if key not in ENV_OPTIONS}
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


def _is_registered(problem: Any) -> bool:
    """Whether `gym.make` knows this as an env: a spec, or an id with or without a version."""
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
    """An instance as JSON values. A function is known by its answers on sampled histories."""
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
    if not all(lane is not None and _is_like(lane, lanes[0]) for lane in lanes):
        raise InstanceError(f"the envs in this {name} differ in their options; pass one of them")
    return lanes[0]


def package_of(thing: object) -> str:
    """The package that defines an object's class."""
    return type(thing).__module__.partition(".")[0]


def library_name(wrapper: object) -> str | None:
    """The name of a wrapper's class, unless it is a user's own, whose name tells nothing."""
    return type(wrapper).__name__ if package_of(wrapper) in LIBRARIES else None


def is_stock(thing: object, *methods: str) -> bool:
    """Whether these methods are the libraries' own: the user neither overrode nor replaced any."""
    # A function's globals say where it was written, whereas `wraps` copies its `__module__`.
    homes = (getattr(getattr(thing, name, None), "__globals__", {}) for name in methods)
    return all(home.get("__name__", "").partition(".")[0] in LIBRARIES for home in homes)


def _is_like(env: ProbingEnv | ProbingVectorEnv, other: ProbingEnv | ProbingVectorEnv) -> bool:
    return env.variant == other.variant and env.options == other.options
