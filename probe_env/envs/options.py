"""An env's options, and what all its episodes have in common."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gymnasium import spaces

from probe_env.errors import InstanceError, amount, one_of, switch
from probe_env.instance import Instance
from probe_env.rules.problem import Shape

REWARDS = ("dense", "sparse", "expected", "scaled")
DENSE, SPARSE, EXPECTED, SCALED = range(len(REWARDS))
CHOICES = {
    "observation": ("dict", "ladder"),
    "reward": REWARDS,
    "draws": ("plain", "tilted"),
    "on_invalid": ("stop", "raise", "next"),
}
PRESETS = {
    "learning": {
        "observation": "ladder",
        "reward": "scaled",
        "draws": "tilted",
        "on_invalid": "next",
    }
}


class EnvOptions(NamedTuple):
    augmentation: Any = 1
    observation: str = "dict"
    reward: str = "dense"
    draws: str = "plain"
    on_invalid: str = "stop"
    price: float = 0.0
    fee: float = 0.0
    replay: bool | None = None  # by default, whenever there are occasions
    preset: str | None = None
    contraction: bool = False  # whether the Dict observation shows matroids of all types alike


ENV_OPTIONS = EnvOptions._field_defaults


class Setup(NamedTuple):
    """What all of an env's episodes have in common."""

    options: EnvOptions
    shape: Shape
    objective_type: str
    constraint_type: str
    listed: Sequence[Instance] | None  # the instances, if there is a finite list of them

    @property
    def has_functions(self) -> bool:
        return "function" in (self.objective_type, self.constraint_type)

    def require_model(self) -> None:
        """Refuse an env whose outcomes cannot be listed: it has functions, or replays occasions."""
        if self.has_functions:
            raise InstanceError(
                "states() and ExpectedPPO need a built-in objective and constraint; with a "
                "function of your own, search with fork(), or train SB3's own network"
            )
        if self.options.replay:
            raise InstanceError(
                "states() and ExpectedPPO take the values to be independent, which replayed "
                "occasions are not; pass replay=False (--no-replay)"
            )


def env_options_of(keywords: Mapping[str, Any]) -> EnvOptions:
    """Pick out and check the `EnvOptions` among `gym.make`'s, with a preset's as the defaults."""
    name = keywords.get("preset")
    preset = {} if name is None else PRESETS[one_of("preset", name, PRESETS)]
    given = {option: keywords[option] for option in ENV_OPTIONS if option in keywords}
    if given.get("fee") is None:
        given.pop("fee", None)
    options = EnvOptions(**{**preset, **given})
    for option, known in CHOICES.items():
        one_of(option, getattr(options, option), known)
    if not isinstance(options.replay, bool | None):
        raise InstanceError(f"replay must be True or False, not {options.replay!r}")
    if switch("contraction", options.contraction) and options.observation != "dict":
        raise InstanceError('contraction is an option of observation="dict"')
    options = options._replace(price=amount("price", options.price), fee=amount("fee", options.fee))
    if options.price and options.fee:
        raise InstanceError(
            "give fee or price, not both: a fee is part of the objective, and a price only lowers "
            "the reward"
        )
    return options


def action_space_of(n: int, options: EnvOptions, max_steps: int | None) -> "spaces.Discrete[Any]":
    """Make `Discrete(n + 1)`, with a record of the env's options as the dict `env_rules`.

    RL libraries save a model's spaces with it, but not its env. This is how a saved model keeps
    the options that it was trained under. Spaces are equal whatever their records say.
    """
    space: Any = spaces.Discrete(n + 1)
    space.env_rules = options._asdict() | {"max_episode_steps": max_steps}
    return space  # type: ignore[no-any-return]
