"""An env's options as attributes. Without them, `set_attr` would accept one and then ignore it."""

from functools import partial
from typing import Any, NoReturn, TypeVar

from probe_env.envs.options import ENV_OPTIONS
from probe_env.envs.simulation import OPTIONS

EnvClass = TypeVar("EnvClass", bound=type)
BATCH_OPTIONS = ("num_envs", "autoreset_mode", "copy", "threads", "max_episode_steps")
FIXED = frozenset({"variant", "options", *OPTIONS, *BATCH_OPTIONS})


def with_fixed_options(cls: EnvClass) -> EnvClass:
    """Give a class a read-only property for each option. One that it has keeps its getter."""
    for name in OPTIONS:
        own = vars(cls).get(name, property(partial(_read, name)))
        setattr(cls, name, own.setter(partial(refuse_to_set, name)))
    return cls


def refuse_to_set(name: str, *env_and_value: Any) -> NoReturn:
    raise AttributeError(f"{name} is fixed when the env is made; make another env to change it")


def _read(name: str, env: Any) -> Any:
    """None for an option that does not apply, or that each instance has its own value of."""
    if name in ENV_OPTIONS:
        return getattr(env.simulation.options, name)
    if name == "n":
        return env.simulation.n
    return env.simulation.source.settled.get(name, env.options.get(name))
