"""Functions and models as actors, which map a batch of inputs and masks to the actions."""

import copy
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from agents.task import is_stock
from policies import OutOfReach
from probe_env import InstanceError
from probe_env.compiled.numeric import Flags
from probe_env.compiled.sharing import lock_of
from probe_env.envs.vector import one_by_one
from probe_env.imports import name_of
from probe_env.ladder.observer import is_ladder_space

CHECKS = 16  # how many of a network's first calls are repeated, to see whether it uses chance


class FunctionActor(NamedTuple):
    """An actor that calls a user's function on each observation, to get its action."""

    function: Callable[[Any], Any]
    is_presumed: bool = False  # only its parameters say that it is such a function
    may_hide_chance: bool = True  # every actor says whether it may use chance or memory

    def __call__(self, inputs: Any, masks: Flags, deterministic: bool = True) -> list[int]:
        n = masks.shape[1] - 1
        with presuming(self.function, "an observation") if self.is_presumed else nullcontext():
            return [checked_action(self.function(one), n) for one in one_by_one(inputs)]


@contextmanager
def presuming(function: Any, arguments: str) -> Iterator[None]:
    """Explain both kinds of function, if a user's fails as though it got the wrong arguments."""
    try:
        yield
    except OutOfReach:
        raise
    except (TypeError, AttributeError, LookupError, InstanceError) as error:
        raise InstanceError(
            f"{name_of(function)} was called with {arguments}, and raised {type(error).__name__}: "
            f"{error}. If it makes a policy, give it the parameters (instance, augmentation). If "
            "it chooses an action, let it need only the observation, and pass "
            'agents.trained_with(it, observation="dict")'
        ) from error


class ModelActor:
    """An actor for any model with SB3's `predict`, to which it passes only known keywords."""

    def __init__(self, model: Any) -> None:
        self.keywords, self._checks = _keywords_of(model), CHECKS
        if is_stock(model, "predict"):  # an SB3 algorithm's own only passes the call to its policy
            model = getattr(owner := model.predict.__self__, "policy", owner)
            self.keywords &= _keywords_of(model)
        elif hasattr(model, "set_logger"):  # leave out what does not travel to other processes
            model = copy.copy(model)
            model.env = model.replay_buffer = None
            model.set_logger(None)
        self.model, self._policy = model, getattr(model, "policy", model)
        self._is_sb3 = hasattr(self._policy, "features_extractor_class")
        if hasattr(model, "forward") and not (self._is_sb3 or "deterministic" in self.keywords):
            raise InstanceError(
                "this module's predict is not like SB3's. To play its logits, pass "
                "torch.nn.Sequential(module); to play predict, pass a function of the observation"
            )
        is_recurrent = hasattr(model, "lstm_actor")
        self.may_hide_chance = is_recurrent or not is_stock(model, "predict", "_predict")
        space = getattr(model, "observation_space", None)
        is_own_space = is_ladder_space(space) or (self._is_sb3 and isinstance(space, spaces.Dict))
        self.takes_batches = is_own_space and not (self._is_sb3 and self.may_hide_chance)

    def __call__(self, inputs: Any, masks: Flags, deterministic: bool = True) -> Any:
        actions, state = self.predict(inputs, masks, None, deterministic)
        if state is not None:
            raise InstanceError("this model's state is lost in batches; pass a function instead")
        return actions

    def predict(
        self, observation: Any, mask: Flags, state: Any, deterministic: bool = True
    ) -> tuple[Any, Any]:
        offered = {"action_masks": mask, "deterministic": deterministic}
        options = {key: offered[key] for key in offered.keys() & self.keywords}
        if state is not None:
            options["state"] = state
        # An SB3 policy keeps the distribution of its last call.
        with lock_of(self._policy if self._is_sb3 else self):
            if self._checks and not self.may_hide_chance:
                self.model.set_training_mode(False)
                require_repeatable(self._logits(observation), self._logits(observation), 1e-6)
                self._checks -= 1
            answer = self.model.predict(observation, **options)
        if not isinstance(answer, tuple):
            raise InstanceError(f"predict must return the action and a state, not {answer!r}")
        return answer[0], answer[1]

    def _logits(self, observation: Any) -> Any:
        """Return the logits or the action values by which an SB3 policy chooses."""
        policy, (inputs, _) = self.model, self.model.obs_to_tensor(observation)
        if hasattr(policy, "get_distribution"):
            return policy.get_distribution(inputs).distribution.logits
        return getattr(policy, "q_net", getattr(policy, "quantile_net", policy))(inputs)


def _keywords_of(model: Any) -> set[str]:
    """List the keywords of a model's `predict`, following `**kwargs` to its base or policy."""
    keywords: set[str] = set()
    for owner in model, *type(model).__mro__, getattr(model, "policy", model):
        if hasattr(owner, "predict"):
            parameters = inspect.signature(owner.predict).parameters
            keywords |= parameters.keys()
            if all(one.kind != one.VAR_KEYWORD for one in parameters.values()):
                return keywords
    return keywords | {"deterministic"}


def require_repeatable(logits: Any, again: Any, rounding: float) -> None:
    """Refuse a network whose two answers to one input differ by more than rounding."""
    if not again.allclose(logits, rtol=10 * rounding, atol=rounding, equal_nan=True):
        raise InstanceError(
            "this network gives other logits for the same input; call its eval(), before any "
            "tracing or export. If it is meant to use chance, pass a function of the observation"
        )


def checked_action(given: Any, n: int) -> int:
    action = np.asarray(given)
    if action.size != 1 or action.item() not in range(n + 1):
        raise InstanceError(f"action {action.tolist()!r} is outside Discrete({n + 1})")
    return int(action.item())


def sizes_of(space: spaces.Space[Any]) -> Any:
    """Return the shape of a space's observations or, for a Dict, the shape of each key."""
    if isinstance(space, spaces.Dict):
        return {key: part.shape for key, part in space.items()}
    return space.shape
