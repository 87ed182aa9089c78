"""Functions and models as actors, which map a batch of inputs and masks to the actions."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces

from probe_env import InstanceError
from probe_env.compiled.numeric import Flags
from probe_env.compiled.sharing import lock_of
from probe_env.envs.vector import one_by_one


class Actor(Protocol):
    @property
    def opaque(self) -> bool:
        """Whether it may use chance or memory."""

    def __call__(self, inputs: Any, masks: Flags, deterministic: bool = True) -> Any: ...


class FunctionActor(NamedTuple):
    """A user's function from one observation to the action."""

    function: Callable[[Any], Any]
    opaque: bool = True

    def __call__(self, inputs: Any, masks: Flags, deterministic: bool = True) -> list[int]:
        return [
            checked_action(self.function(one), masks.shape[1] - 1) for one in one_by_one(inputs)
        ]


class ModelActor:
    """Anything with SB3's `predict`, which is called with what it takes."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        # SB3's policies keep no state between calls, and are asked to play without chance.
        self.opaque = not hasattr(model, "features_extractor_class")

    def __call__(self, inputs: Any, masks: Flags, deterministic: bool = True) -> Any:
        actions, state = self.predict(inputs, masks, None, deterministic)
        if state is not None:
            raise InstanceError(
                "this model keeps a state, which is lost in batches; pass a function from the "
                "observation to the action instead"
            )
        return actions

    def predict(
        self, observation: Any, mask: Flags, state: Any, deterministic: bool = True
    ) -> tuple[Any, Any]:
        more = {"action_masks": mask} if self._takes_masks else {}
        if state is not None:
            more["state"] = state
        # An SB3 policy keeps the distribution of its last call.
        with lock_of(self.model if hasattr(self.model, "action_dist") else self):
            answer = self.model.predict(observation, deterministic=deterministic, **more)
        if not isinstance(answer, tuple):
            raise InstanceError(f"predict must return the action and a state, not {answer!r}")
        return answer[0], answer[1]


def checked_action(given: Any, n: int) -> int:
    action = np.asarray(given)
    if action.size != 1 or action.item() not in range(n + 1):
        raise InstanceError(f"action {action.tolist()!r} is outside Discrete({n + 1})")
    return int(action.item())


def sizes_of(space: spaces.Space[Any]) -> Any:
    """The shape of an observation, or of each of its arrays."""
    if isinstance(space, spaces.Dict):
        return {key: part.shape for key, part in space.items()}
    return space.shape


def require_fit(wanted: Any, shown: Any, where: object, lacks_fee: bool = False) -> None:
    """`wanted` and `shown` are as `sizes_of` gives them."""
    if wanted != shown:
        raise InstanceError(
            f"the model was made for other observations than {where}'s"
            + ("; it was trained with a fee" if lacks_fee else ", and fits only its own sizes")
        )
