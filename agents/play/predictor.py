"""The base of all that has SB3's `predict`, and the checks of the observations it is given."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from probe_env import InstanceError
from probe_env.compiled.numeric import Flags
from probe_env.envs.observation import CLASSES, COST_CLIP, FEE_CLIP, Observation, shape_of
from probe_env.envs.views import BUILT_IN_KEYS, mask_in
from probe_env.functions import refuse
from probe_env.ladder.columns import COLUMNS, USEFUL
from probe_env.matroids.registry import TYPES
from probe_env.rules.parallels import UNCLASSIFIED

ROUNDING = 1e-3  # observations may have been stored at half precision


class Predictor(ABC):
    """Anything that acts in envs. Its `predict` checks the observations, and then calls `act`."""

    _plays_functions = False  # whether it can play a user's own objective or constraint

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[NDArray[np.int64], Any]:
        """Choose actions, as SB3's `predict` does.

        Args:
            observation: What the env returned, for one lane or a batch, as NumPy arrays or tensors.
            state: Returned as it is.
            episode_start: Not used.
            deterministic: If False, a trained agent draws its action.
            action_masks: Of shape (n + 1,) or (lanes, n + 1). The env's own mask is in the
                observation, and this one may forbid more.

        Returns:
            The actions, of shape () or (lanes,), and `state`.

        Raises:
            InstanceError: If no env could have shown this observation.
        """
        observed, is_single = as_batch(observation, self._plays_functions)
        allowed = mask_in(observed)
        if action_masks is not None:
            given, wanted = _array("action_masks", action_masks), allowed.shape
            if given.shape != wanted and (1, *given.shape) != wanted:
                wanted = wanted[is_single:]
                raise InstanceError(f"action_masks has the shape {given.shape}, not {wanted}")
            allowed &= given.astype(np.bool_)
            if not allowed.any(axis=1).all():
                raise InstanceError("action_masks allows no action that the env allows")
        actions = self.act(observed, allowed, deterministic)
        return np.asarray(actions, np.int64).reshape(() if is_single else -1), state

    @abstractmethod
    def act(self, observed: Any, allowed: Flags, deterministic: bool) -> NDArray[np.int64]:
        """Choose one allowed action for each lane of a checked batch of observations."""


def as_batch(observation: Any, with_functions: bool = False) -> tuple[Any, bool]:
    """Check an observation, give it a lane axis, and say whether it lacked one."""
    if isinstance(observation, tuple):
        raise InstanceError(
            "predict got a tuple; pass only the observation that reset or step returns"
        )
    if not isinstance(observation, Mapping):
        rows = _array("the observation", observation)
        if rows.ndim not in (2, 3) or rows.shape[-1] != len(COLUMNS) or not rows.size:
            raise InstanceError(
                f"predict got an array of shape {rows.shape}; it needs the env's own observation, "
                "neither flattened nor stacked"
            )
        useful, is_in_range = rows[..., USEFUL], abs(rows).max() <= 1 + ROUNDING
        are_ours = is_in_range and np.isin(useful, (0, 1)).all() and not rows[useful == 0].any()
        _require(are_ours, "its rows are not the ladder's; was it normalised?")
        return np.ascontiguousarray(rows, np.float32).reshape(-1, *rows.shape[-2:]), rows.ndim == 2
    arrays = {str(key): _array(f"{key!r}", array) for key, array in observation.items()}
    is_single = "probed" in arrays and arrays["probed"].ndim == 1
    arrays = {key: array[None] if is_single else array for key, array in arrays.items()}
    whole = arrays
    for keys in BUILT_IN_KEYS.values():
        if arrays.keys().isdisjoint(keys) and arrays.keys() >= {"probed", "support"}:
            if not with_functions:
                refuse(f"the observation lacks {keys[0]!r}, and this agent")
            blank = np.atleast_1d(np.zeros_like(arrays["probed"]))
            whole = whole | {key: blank if key == "to_beat" else blank[..., :1] for key in keys}
    _check_sizes(whole)
    _check_values(whole)
    return arrays, is_single


def _array(name: str, given: Any) -> NDArray[Any]:
    try:
        array = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InstanceError(f"{name} must be an array of numbers, not {given!r:.60}")
    return array


def _require(holds: Any, reason: str) -> None:
    if not holds:
        raise InstanceError(f"no env could have shown this observation: {reason}")


def _check_sizes(arrays: Observation) -> None:
    def require_keys(*keys: str) -> None:
        for key in keys:
            if key not in arrays:
                raise InstanceError(f"the observation lacks {key!r}; predict needs all of its keys")

    require_keys("probed", "support", "slots")
    _require(arrays["support"].ndim == 3 and arrays["support"].size, "'support' is not n × L")
    _require(arrays["slots"].ndim == 2 and arrays["slots"].size, "'slots' is not a row of numbers")
    (lanes, n, points), slots = arrays["support"].shape, arrays["slots"].shape[1]
    sizes = dict.fromkeys(("probed", "outcomes", "to_beat", "costs"), (n,)) | {
        "action_mask": (n + 1,),
        "remaining": (1,),
        "probs": (n, points),
        "slots": (slots,),
    }
    for together in ["threshold", "needed"], ["fee"]:
        if not arrays.keys().isdisjoint(together):
            sizes |= dict.fromkeys(together, (1,))
    for role in "objective", "constraint":
        if f"{role}_class" in arrays:
            sizes[f"{role}_class"] = (n,)
        elif keys := [key for key in arrays if key.startswith(f"{role}_")]:
            require_keys(f"{role}_limits")
            tables = [key for key in keys if arrays[key].ndim == 3]
            _require(len(tables) == 1, f"it needs one table of the {role}'s matroid")
            sizes[tables[0]] = (n, max(arrays[tables[0]].shape[-1], 1))
            sizes[f"{role}_limits"] = (max(arrays[f"{role}_limits"].size // lanes, 1),)
    require_keys(*sizes)
    for key, size in sizes.items():
        _require(arrays[key].shape == (lanes, *size), f"{key!r} does not have the shape {size}")


def _check_values(arrays: Observation) -> None:
    highest = {"costs": COST_CLIP, "fee": FEE_CLIP, "needed": arrays["slots"].shape[1]}
    for key, array in arrays.items():
        if not key.startswith(("objective_", "constraint_")):
            most = highest.get(key, 1.0) * (1 + ROUNDING)
            _require(array.min() >= 0 and array.max() <= most, f"{key!r} is out of range")
    for key in arrays.keys() & CLASSES:
        classes, n = arrays[key], arrays["probed"].shape[1]
        _require(np.isin(classes, range(UNCLASSIFIED, n)).all(), f"{key!r} is out of range")
    for key in "probed", "action_mask":
        _require((arrays[key] % 1 == 0).all(), f"{key!r} is not all zeros and ones")
    support, probs = arrays["support"], arrays["probs"]
    _require((abs(probs.sum(axis=2) - 1) < 10 * ROUNDING).all(), "'probs' do not add up to 1")
    rises = (support[..., 1:] >= support[..., :-1]) | (probs[..., 1:] == 0)
    _require(rises.all(), "'support' does not rise")
    made_and_legal = arrays["probed"] * arrays["action_mask"][:, :-1]
    _require(not made_and_legal.any(), "a probe is made and legal")
    shape = shape_of({key: array.shape for key, array in arrays.items()})
    for role, matroid in ("objective", shape.inner), ("constraint", shape.outer):
        _require(matroid.type or f"{role}_limits" not in arrays, "a matroid's type is unknown")
        if matroid.type is not None:
            given = arrays[f"{role}_{matroid.type}"], arrays[f"{role}_limits"]
            with np.errstate(invalid="ignore"):  # what does not fit is caught by the next line
                rows, limits = (np.array(array, np.int32, order="C") for array in given)
            is_whole = (rows == given[0]).all() and (limits == given[1]).all()
            is_sound = is_whole and TYPES[matroid.type].is_sound(rows, limits)
            _require(is_sound, f"its {role} is no matroid")
