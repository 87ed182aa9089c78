"""An env's options as read-only attributes, so that `set_attr` cannot silently ignore one."""

from functools import partial
from typing import Any, NoReturn, TypeVar

from probe_env.envs.options import ENV_OPTIONS
from probe_env.envs.simulation import OPTIONS

EnvClass = TypeVar("EnvClass", bound=type)
BATCH_OPTIONS = ("num_envs", "autoreset_mode", "copy", "threads", "max_episode_steps")
FIXED = frozenset({"variant", "options", *OPTIONS, *BATCH_OPTIONS})


def with_fixed_options(cls: EnvClass) -> EnvClass:
    """Give an env class a read-only property for each option, keeping its own getters."""
    for name in OPTIONS:
        own = vars(cls).get(name, property(partial(_read, name)))
        setattr(cls, name, own.setter(partial(refuse_to_set, name)))
    return cls


def refuse_to_set(name: str, *env_and_value: Any) -> NoReturn:
    raise AttributeError(f"{name} is fixed when the env is made; make another env to change it")


def _read(name: str, env: Any) -> Any:
    """Return the value of an env's option, or None if it does not apply or varies by instance."""
    if name in ENV_OPTIONS:
        return getattr(env.simulation.options, name)
    if name == "n":
        return env.simulation.n
    return env.simulation.source.settled.get(name, env.options.get(name))
