"""A family of instances that a user's function draws, with its arrays checked and padded."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError
from probe_env.imports import name_of
from probe_env.instance import MAX_PADDED_POINTS
from probe_env.parts import MAX_SUPPORT

PARTS = ("values", "probs", "costs")
TRIAL_DRAWS = 32  # they fix the size of an env's arrays
ROUNDING = 1e-6  # by which probabilities may miss a sum of 1
BATCH_POINTS = 2**18  # checked at once, which takes about ten times their own memory


class OwnFamily(NamedTuple):
    draw: Callable[[np.random.Generator, int], Any]
    n: int
    max_value: float
    with_costs: bool

    def points(self) -> int:
        """Check a few draws, and return the length of their longest support."""
        points: int = max(self._one(seed)[0].shape[1] for seed in range(TRIAL_DRAWS))
        for batch in self._batches(TRIAL_DRAWS, points):
            self._checked(range(TRIAL_DRAWS)[batch], points)
        if not all(map(np.array_equal, self.arrays([0], points), self.arrays([0], points))):
            self._refuse("one seed gave two instances; draw only from rng, not from np.random")
        return points

    def arrays(self, seeds: Sequence[int], points: int) -> tuple[Floats, Floats, Floats]:
        """Draw an instance per seed, and return the rising, padded supports, chances and costs."""
        values, probs = np.empty((2, len(seeds), self.n, points))
        costs = np.empty((len(seeds), self.n))
        for batch in self._batches(len(seeds), points):
            values[batch], probs[batch], costs[batch] = self._checked(seeds[batch], points)
        return values, probs, costs

    def _batches(self, draws: int, points: int) -> list[slice]:
        size = max(BATCH_POINTS // (self.n * points), 1)
        return [slice(first, first + size) for first in range(0, draws, size)]

    def _checked(self, seeds: Sequence[int], points: int) -> tuple[Floats, Floats, Floats]:
        drawn = [self._one(seed) for seed in seeds]
        values, probs = np.zeros((2, len(drawn), self.n, points))
        for lane, (own_values, own_probs, _) in enumerate(drawn):
            if (width := own_values.shape[1]) > points:
                self._refuse(
                    f"its supports have {width} points, but at most {points} in the first "
                    f"{TRIAL_DRAWS} draws; pad all to one length with probabilities of 0"
                )
            values[lane, :, :width], probs[lane, :, :width] = own_values, own_probs
        costs, totals = np.array([one[2] for one in drawn]), probs.sum(axis=2, keepdims=True)
        self._require(probs, probs >= 0, "the probability {}, which must be at least 0")
        self._require(totals, abs(totals - 1) <= ROUNDING, "probabilities that add up to {}, not 1")
        values[probs == 0] = 0
        self._require(values, values >= 0, "the value {}, which must be at least 0")
        too_high = f"the value {{}}, above max_value={self.max_value:g}; pass a larger max_value"
        self._require(values, values <= self.max_value, too_high)
        self._require(costs, (costs >= 0) & (costs < np.inf), "the cost {}, not a finite one ≥ 0")
        return *_merged(values + 0.0, probs / totals), costs

    def _one(self, seed: int) -> tuple[Floats, Floats, Floats]:
        try:
            drawn = self.draw(np.random.default_rng(seed), self.n)
        except Exception as error:  # a user's function may raise anything
            raise InstanceError(
                f"the family {name_of(self.draw)}(rng, n) raised {type(error).__name__}: {error}"
            ) from error
        if isinstance(drawn, Mapping):
            drawn = [drawn[part] for part in PARTS if part in drawn]
        if not isinstance(drawn, tuple | list) or len(drawn) not in (2 + self.with_costs, 3):
            self._refuse(f"it must return values, probs and costs, not {drawn!r:.60}")
        self._require_room(getattr(drawn[0], "shape", ()))  # before a copy can exhaust the memory
        try:
            values, probs = np.asarray(drawn[0], np.float64), np.asarray(drawn[1], np.float64)
            costs = np.asarray(drawn[2], np.float64) if self.with_costs else np.ones(self.n)
        except (TypeError, ValueError) as error:
            self._refuse(f"it must return arrays of numbers, with rows of one length ({error})")
        if values.ndim != 2 or len(values) != self.n or not values.size:
            self._refuse(f"values has the shape {values.shape}, not n × L with n = {self.n}")
        self._require_room(values.shape)
        if probs.shape != values.shape:
            self._refuse(f"probs has the shape {probs.shape}, but values has {values.shape}")
        if costs.shape != (self.n,):
            self._refuse(f"costs has the shape {costs.shape}, not ({self.n},)")
        return values.copy(), probs.copy(), costs.copy()  # the function may reuse its arrays

    def _require_room(self, shape: tuple[int, ...]) -> None:
        if max(shape, default=0) > MAX_SUPPORT or math.prod(shape) > MAX_PADDED_POINTS:
            self._refuse(
                f"values has the shape {shape}, but a support may have {MAX_SUPPORT:,} points at "
                f"most, and all together {MAX_PADDED_POINTS:,}"
            )

    def _require(self, numbers: Floats, holds: Any, complaint: str) -> None:
        if not holds.all():
            place = tuple(np.argwhere(~holds)[0])
            self._refuse(f"element {place[1]} has {complaint.format(f'{numbers[place]:.10g}')}")

    def _refuse(self, reason: str) -> NoReturn:
        raise InstanceError(f"the family {name_of(self.draw)}: {reason}") from None


def _merged(values: Floats, probs: Floats) -> tuple[Floats, Floats]:
    """Sort each element's possible values, merge the repeats, and pad the rest with zeros."""
    order = np.argsort(np.where(probs > 0, values, np.inf), axis=2)
    values, probs = (np.take_along_axis(one, order, 2) for one in (values, probs))
    is_new = np.diff(values, axis=2, prepend=-1.0) != 0
    rows = np.arange(0, values.size, values.shape[2]).reshape(*values.shape[:2], 1)
    places = (rows + is_new.cumsum(axis=2) - 1).ravel()
    support = np.zeros(values.size)
    support[places[probs.ravel() > 0]] = values[probs > 0]
    chances = np.bincount(places, probs.ravel(), values.size).astype(np.float64)
    return support.reshape(values.shape), chances.reshape(values.shape)
