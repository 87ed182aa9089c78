"""How users tell `compare` what a function, a network or a model was made for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from probe_env import InstanceError
from probe_env.compiled.numeric import Singles
from probe_env.envs.options import ENV_OPTIONS, PRESETS, env_options_of
from probe_env.errors import unknown


@dataclass(frozen=True)
class OnLadder:
    function: Callable[[Singles], Any]

    def __call__(self, observation: Singles) -> Any:
        return self.function(observation)


def on_ladder(function: Callable[[Singles], Any]) -> OnLadder:
    """Mark a function as one that takes the ladder observation. It can be a decorator.

    Args:
        function: From one observation, of shape (n, 45), to an action from 0 to n.

    Returns:
        An entry that `compare` plays as an env with `preset="learning"` would. It can still be
        called as the function.
    """
    if not callable(function):
        raise InstanceError(f"on_ladder needs a function, not {function!r}")
    return OnLadder(function)


@dataclass(frozen=True)
class TrainedWith:
    entry: Any
    options: Mapping[str, Any]  # fields of `EnvOptions`, with the preset spelled out


def trained_with(entry: Any, **options: Any) -> TrainedWith:
    """Tell `compare` the options of the env that a model, a network or a function was made for.

    Args:
        entry: An SB3 model, a torch module, or a function from the observation to the action.
        options: The env's options as `gym.make` takes them, such as `preset`, `observation`,
            `on_invalid`, `replay`, `augmentation` and `fee`. They override what is stored with a
            model. Where neither names an option, it has the env's default.

    Returns:
        An entry for `compare`, `evaluate` or `backtest`.
    """
    for option in options.keys() - ENV_OPTIONS.keys():
        raise unknown("option of an env", option, ENV_OPTIONS)
    checked = env_options_of(options)
    names = *PRESETS.get(checked.preset or "", ()), *options
    return TrainedWith(entry, {name: getattr(checked, name) for name in names})
