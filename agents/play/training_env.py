"""What stood between a model and its env in training, so that it can be played the same way."""

import copy
import pickle
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple, NoReturn

import gymnasium as gym
from gymnasium import spaces, wrappers

from agents.play.actors import sizes_of
from agents.play.predictor import as_batch
from agents.task import PASSIVE_WRAPPERS, library_name
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Flags, Ints
from probe_env.compiled.sharing import scratch
from probe_env.envs.masking import redirected
from probe_env.envs.options import ENV_OPTIONS, EnvOptions
from probe_env.envs.views import VIEWS, DictView, LadderView, View
from probe_env.ladder.columns import COLUMNS
from probe_env.ladder.observer import is_ladder_space, ladder_space
from probe_env.rules.problem import Shape

# Wrappers that change neither what a model sees nor what its actions do.
HARMLESS = {*PASSIVE_WRAPPERS, "NormalizeReward", "TransformReward", "ClipReward", "Autoreset"}
# These change what the model sees in a way that follows from the episode alone.
REPEATABLE = (gym.ObservationWrapper, wrappers.FrameStackObservation, wrappers.TimeLimit)
WAY_OUT = "pass a function from the env's own observation to the action instead"
RELOAD = "load it with its wrapped env, as in PPO.load(path, env=VecNormalize.load(…))"
OPTIONS_OF_PLAY = ("augmentation", "on_invalid", "replay")  # what no observation space shows


class TrainingEnvInfo(NamedTuple):
    """What is known of the env that a model was trained in: its options, wrappers and spaces."""

    options: EnvOptions | None = None  # None if unknown, and so is their `replay`
    wrappers: Sequence[Any] = ()  # Gymnasium's, innermost first, each without its env
    transforms: Sequence[Callable[[Any], Any]] = ()  # what SB3's wrappers then did to observations
    base_space: spaces.Space[Any] | None = None  # of the env inside them
    training_seeds: tuple[range, ...] = ()
    last_seen: Any = None  # a batch of its observations, if no wrapper is known to have changed it
    name: str = "the model"
    has_lost_env: bool = False  # and with it any wrappers
    space: spaces.Space[Any] | None = None  # of its own inputs, if it fits only those sizes
    padding: Shape | None = None  # of the Dict observation, unless a space tells
    shown: View | None = None  # what it reads, if that is known beforehand
    is_half: bool = False  # whether it reads float16

    def overridden(self, given: Mapping[str, Any]) -> "TrainingEnvInfo":
        """Return a copy in which the options that the user gave replace the known ones."""
        known = self.options or EnvOptions()
        return self._replace(options=known._replace(**given)) if given else self

    @property
    def assumptions(self) -> str:
        """A note for a table, on how a model is played that came without its env."""
        first = f"{self.name} came without its env, and is played without wrappers"
        if self.options is None:
            return f"{first}. It has no record of its env's options."
        shown = ", ".join(f"{key}={getattr(self.options, key)!r}" for key in OPTIONS_OF_PLAY)
        return (
            f"{first}, as in the env that it was created with ({shown}). If it later learned under "
            "other options, give them with agents.trained_with."
        )

    @property
    def is_plain(self) -> bool:
        """Whether the model saw the env's own observations, unchanged by any wrapper."""
        return not (self.wrappers or self.transforms)

    @property
    def inner_space(self) -> spaces.Space[Any] | None:
        return self.space if self.base_space is None else self.base_space

    @property
    def had_fee(self) -> bool:
        shows_fee = "fee" in getattr(self.inner_space, "spaces", ())
        return shows_fee or bool(self.options and self.options.fee)

    def require_fit(self, sizes: Any, where: object, lacks_fee: bool = False) -> None:
        """Refuse observations whose arrays have other sizes than those of the training env."""
        if self.inner_space is not None and sizes_of(self.inner_space) != sizes:
            misfit = f"the model was made for other observations than {where}'s"
            if lacks_fee and self.had_fee:
                raise InstanceError(f"{misfit}; it was trained with a fee")
            raise InstanceError(
                f"{misfit}, and fits only its own sizes; a model with agents.ElementPolicy fits all"
            )

    def view(self, instance: Instance) -> View:
        """Choose the view that shows an instance as the training env would have."""
        options, space = self.options, self.inner_space
        is_ladder = is_ladder_space(space) or (options and options.observation == "ladder")
        is_ladder = is_ladder or space == spaces.flatten_space(ladder_space(instance.n))
        shares = instance.support / instance.max_value
        if self.is_half and not (is_ladder or shares[shares > 0].astype("float16").all()):
            warnings.warn(f"{self.name} reads float16, so small values become 0", stacklevel=2)
        if self.shown is not None:
            return self.shown
        if is_ladder:
            replay = None if options is None else options.replay
            if replay is None and instance.occasions is not None:
                self._warn("whether its env replayed occasions", "replay=True")
            return LadderView(replay is not False)
        keys = space.spaces if isinstance(space, spaces.Dict) else {}
        if options and options.observation != "dict":
            return VIEWS[options.observation](options)
        view = DictView(self.padding, contraction=bool(options and options.contraction))
        if {"support", "slots"} <= keys.keys():
            shown = DictView.of_sizes({key: part.shape or () for key, part in keys.items()})
            view = replace(shown, contraction=shown.contraction or view.contraction)
        # A model that was trained without a fee has no place for it, and is just charged.
        return replace(view, shows_fee=space is None or self.had_fee)

    def redirected(self, actions: Any, masks: Flags, usual: str) -> Ints:
        """Replace each masked probe among the actions, as the training env would have."""
        if self.options is None and not masks[range(len(masks)), actions].all():
            guess = 'preset="learning"' if usual == "next" else 'on_invalid="stop"'
            self._warn("what its env did with a masked probe, and it chose one", guess)
        on_invalid = self.options.on_invalid if self.options else usual
        return redirected(actions, masks, on_invalid == "next")

    def _warn(self, unknown: str, guess: str) -> None:
        warnings.warn(
            f"{self.name} does not say {unknown}. It is played as with {guess}. To settle it, "
            "pass agents.trained_with(model, ...) with all the options of its env",
            stacklevel=2,
        )


def training_env_of(model: Any, name: str) -> TrainingEnvInfo:
    """Find out how a model was trained, from its env or its saved action space.

    A model is refused if its wrappers cannot be applied again.
    """
    envs: Any = model.get_env() if hasattr(model, "get_env") else None
    seed, lanes = getattr(model, "seed", None), getattr(model, "n_envs", 1)
    seeds = [range(seed, seed + lanes)] if isinstance(seed, int) else []
    space = getattr(model, "observation_space", None)  # without one, it is shown what a function is
    saved = getattr(getattr(model, "action_space", None), "env_rules", {})  # by `action_space_of`
    info = TrainingEnvInfo(EnvOptions())
    if space is not None:
        known = {key: saved[key] for key in ENV_OPTIONS if key in saved}
        info = TrainingEnvInfo(EnvOptions(**known) if saved else None, has_lost_env=True)
    with suppress(EOFError, OSError):  # its processes are closed
        if envs is not None:
            info = _of_vector_env(envs, name)
            seeds += [range(one, one + 1) for one in envs.get_attr("np_random_seed") if one >= 0]
            normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
            for wrapper in *info.wrappers, normaliser:
                _warn_of_fresh_statistics(model, wrapper, name)
    if info.is_plain:
        info = info._replace(last_seen=_last_seen(model, name))
    if info.has_lost_env and (limit := saved.get("max_episode_steps")):
        info = info._replace(
            wrappers=_detached_wrappers(wrappers.TimeLimit(gym.Env(), limit), name)
        )
    is_trained = getattr(model, "num_timesteps", 0) > 0
    return info._replace(space=space, training_seeds=tuple(seeds) * is_trained)


def _warn_of_fresh_statistics(model: Any, wrapper: Any, name: str) -> None:
    """Warn of a normaliser that has seen far fewer observations than the model has."""
    found = getattr(wrapper, "obs_rms", {})  # one per key, or one for all
    counts = [one.count for one in (found.values() if isinstance(found, dict) else [found])]
    if counts and min(counts) < model.num_timesteps / model.n_envs / 2:
        seen = f"{name}'s {type(wrapper).__name__} has seen only {min(counts):.0f} observations"
        warnings.warn(f"{seen}; give it the obs_rms that it had in training", stacklevel=2)


def _refuse(name: str, reason: str, way_out: str = WAY_OUT) -> NoReturn:
    raise InstanceError(f"{name} cannot be played as it was trained: {reason}; {way_out}")


def _of_vector_env(envs: Any, name: str) -> TrainingEnvInfo:
    transforms: list[Callable[[Any], Any]] = []
    while hasattr(type(envs), "getattr_recursive"):  # a VecEnvWrapper
        kind = library_name(envs)
        if kind == "VecNormalize":
            transforms[:0] = [partial(_normalised, pickle.dumps(envs))] if envs.norm_obs else []
        elif kind == "VecExtractDictObs":
            transforms.insert(0, itemgetter(envs.key))
        elif kind not in HARMLESS:
            _refuse(name, f"its env is wrapped in {type(envs).__name__}")
        envs = envs.venv
    if not envs.has_attr("setup"):
        _refuse(name, "its env is not one of probe-env's")
    options, *others = (setup.options for setup in envs.get_attr("setup"))
    for option in OPTIONS_OF_PLAY:
        if any(getattr(one, option) != getattr(options, option) for one in others):
            message = f"the lanes of {name}'s env differ in {option}; the first one's counts"
            warnings.warn(f"{message}, unless agents.trained_with sets another", stacklevel=2)
    if not hasattr(envs, "envs"):
        is_flat = _flattens_elsewhere(envs, name)
        return TrainingEnvInfo(options, (), transforms, None if is_flat else envs.observation_space)
    env, native = envs.envs[0], vars(envs).get("env")
    if limit := getattr(native, "max_episode_steps", None):  # which no wrapper shows
        env = wrappers.TimeLimit(env, limit)
    base_space = env.unwrapped.observation_space
    return TrainingEnvInfo(options, _detached_wrappers(env, name), transforms, base_space)


def _normalised(pickled: bytes, observation: Any) -> Any:
    """Normalise an observation with a `VecNormalize`, which is kept pickled to stay copyable."""
    return scratch(pickle.loads, pickled).normalize_obs(observation)


def _flattens_elsewhere(envs: Any, name: str) -> bool:
    """Whether envs in other processes flatten their observations. Other changes are refused."""
    from stable_baselines3.common.monitor import Monitor  # imports torch

    printed = envs.env_method("__str__", indices=0)[0].split("<ProbingEnv")[0]
    kinds = set(re.findall(r"<(\w+)", printed))
    for kind in kinds:
        real = Monitor if kind == "Monitor" else getattr(wrappers, kind, None)
        is_known = real is not None and kind in HARMLESS | {"FlattenObservation"}
        if not (is_known and envs.env_is_wrapped(real, indices=0)[0]):
            way_out = "call model.set_env with the same wrappers in a DummyVecEnv"
            _refuse(name, f"its env is wrapped in {kind} in another process", way_out)
    return "FlattenObservation" in kinds


def _detached_wrappers(env: gym.Env[Any, Any], name: str) -> list[Any]:
    templates: list[Any] = []
    while isinstance(env, gym.Wrapper):
        kind = library_name(env)
        if isinstance(env, REPEATABLE) or kind == "ActionMasker":
            # Spaces that a wrapper does not set are looked up in its env, so it needs none.
            templates.insert(0, template := copy.deepcopy(env, {id(env.env): None}))
            if isinstance(template, wrappers.NormalizeObservation):
                template.update_running_mean = False
        elif not (kind in HARMLESS or isinstance(env, gym.RewardWrapper)):
            _refuse(name, f"its env is wrapped in {type(env).__name__}")
        env = env.env
    return templates


def _last_seen(model: Any, name: str) -> Any:
    """Return a model's last observation, or refuse the model if that shows a lost wrapper."""
    last, original = (getattr(model, key, None) for key in ("_last_obs", "_last_original_obs"))
    if last is None and original is not None and model.get_vec_normalize_env() is None:
        _refuse(name, "it was trained under VecNormalize", RELOAD)
    if isinstance(last, dict) or getattr(last, "shape", ())[2:] == (len(COLUMNS),):
        require_unchanged(last, name)
    return last


def require_unchanged(observation: Any, name: str = "the model") -> None:
    try:
        as_batch(observation, with_functions=True)
    except InstanceError as error:
        _refuse(name, f"a wrapper changed its observations ({error})", RELOAD)
