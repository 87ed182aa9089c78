"""What stood between a model and its env in training, so that it can be played the same way."""

import copy
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import gymnasium as gym
from gymnasium import spaces, wrappers

from agents.players.observations import as_batch
from probe_env import InstanceError
from probe_env.envs.options import Rules
from probe_env.ladder.columns import COLUMNS

AnyEnv = gym.Env[Any, Any]

# By name, since a wrapper in another process is known by nothing else.
HARMLESS = {
    *("Monitor", "LaneMonitor", "RecordEpisodeStatistics", "OrderEnforcing", "PassiveEnvChecker"),
    *("NormalizeReward", "TransformReward", "ClipReward", "Autoreset"),
    *("RecordVideo", "RenderCollection", "HumanRendering"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}
# These change what the model sees in a way that follows from the episode alone.
REPEATABLE = (gym.ObservationWrapper, wrappers.FrameStackObservation, wrappers.TimeLimit)
WAY_OUT = "pass a function from the env's own observation to the action instead"
RELOAD = "load it with its wrapped env, as in PPO.load(path, env=VecNormalize.load(…))"


class Context(NamedTuple):
    rules: Rules | None = None  # of the env, if the model still has it
    wrappers: Sequence[Any] = ()  # Gymnasium's, innermost first, each without its env
    transforms: Sequence[Any] = ()  # SB3's vector wrappers that change observations, likewise
    base_space: spaces.Space[Any] | None = None  # of the env inside them
    training_seeds: tuple[range, ...] = ()
    last_seen: Any = None  # a batch of its observations, if no wrapper is known to have changed it

    def wrap(self, env: AnyEnv) -> AnyEnv:
        for template in self.wrappers:
            wrapper = copy.deepcopy(template)
            wrapper.env, env = env, wrapper
        return env

    def transform(self, observation: Any) -> Any:
        for wrapper in self.transforms:
            is_normaliser = hasattr(wrapper, "normalize_obs")
            observation = (
                wrapper.normalize_obs(observation) if is_normaliser else observation[wrapper]
            )
        return observation


def context_of(model: Any, name: str) -> Context:
    """Raises `InstanceError` if the model depends on something that cannot be repeated."""
    envs: Any = model.get_env() if hasattr(model, "get_env") else None
    seed, lanes = getattr(model, "seed", None), getattr(model, "n_envs", 1)
    seeds = [range(seed, seed + lanes)] if isinstance(seed, int) else []
    try:
        context = Context() if envs is None else _of_vector_env(envs, name)
        if context.rules is not None:
            seeds += [range(one, one + 1) for one in envs.get_attr("np_random_seed") if one >= 0]
    except (EOFError, OSError):  # its processes are closed
        context = Context()
    if not (context.wrappers or context.transforms):
        context = context._replace(last_seen=_last_seen(model, name))
    is_trained = getattr(model, "num_timesteps", 0) > 0
    return context._replace(training_seeds=tuple(seeds) if is_trained else ())


def _refuse(name: str, reason: str, way_out: str = WAY_OUT) -> NoReturn:
    raise InstanceError(f"{name} cannot be played as it was trained: {reason}; {way_out}")


def _of_vector_env(envs: Any, name: str) -> Context:
    transforms: list[Any] = []
    while hasattr(type(envs), "getattr_recursive"):  # a VecEnvWrapper
        kind = type(envs).__name__
        if kind == "VecNormalize":
            transforms[:0] = [copy.deepcopy(envs)] if envs.norm_obs else []  # a copy has no env
        elif kind == "VecExtractDictObs":
            transforms.insert(0, envs.key)
        elif kind not in HARMLESS:
            _refuse(name, f"its env is wrapped in {kind}")
        envs = envs.venv
    if not envs.has_attr("setup"):
        _refuse(name, "its env is not one of probe-env's")
    rules = envs.get_attr("setup", 0)[0].rules
    if type(envs).__name__ == "SubprocVecEnv":
        kinds = re.findall(
            r"<(\w+)", envs.env_method("__str__", indices=0)[0].split("<ProbingEnv")[0]
        )
        for kind in set(kinds) - HARMLESS - {"FlattenObservation"}:
            way_out = "call model.set_env with the same wrappers in a DummyVecEnv"
            _refuse(name, f"its env is wrapped in {kind} in another process", way_out)
        return Context(
            rules, (), transforms, None if "FlattenObservation" in kinds else envs.observation_space
        )
    env = getattr(envs, "envs", [None])[0]
    if not isinstance(env, gym.Wrapper):
        return Context(rules, (), transforms, envs.observation_space)
    return Context(rules, _templates(env, name), transforms, env.unwrapped.observation_space)


def _templates(env: AnyEnv, name: str) -> list[Any]:
    templates: list[Any] = []
    while isinstance(env, gym.Wrapper):
        kind = type(env).__name__
        if isinstance(env, REPEATABLE) or kind == "ActionMasker":
            # Spaces that a wrapper does not set are looked up in its env, so it needs none.
            templates.insert(0, template := copy.deepcopy(env, {id(env.env): None}))
            if isinstance(template, wrappers.NormalizeObservation):
                template.update_running_mean = False
        elif not (kind in HARMLESS or isinstance(env, gym.RewardWrapper)):
            _refuse(name, f"its env is wrapped in {kind}")
        env = env.env
    return templates


def _last_seen(model: Any, name: str) -> Any:
    """A saved model has lost its wrappers, but it remembers its last observation."""
    last, original = (getattr(model, key, None) for key in ("_last_obs", "_last_original_obs"))
    if last is None and original is not None and model.get_vec_normalize_env() is None:
        _refuse(name, "it was trained under VecNormalize", RELOAD)
    if isinstance(last, dict) or getattr(last, "shape", ())[2:] == (len(COLUMNS),):
        require_unchanged(last, name)
    return last


def require_unchanged(observation: Any, name: str = "the model") -> None:
    try:
        as_batch(observation)
    except InstanceError as error:
        _refuse(name, f"a wrapper changed its observations ({error})", RELOAD)
