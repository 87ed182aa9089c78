"""The env's model: states, and all that can follow from an action in each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from probe_env.compiled.numeric import Flags, Floats, Indices
from probe_env.compiled.sharing import OwnsArrays
from probe_env.envs.batch import Batch, stacked
from probe_env.envs.masking import redirected
from probe_env.envs.observation import Observation, shape_of
from probe_env.envs.reading import read
from probe_env.envs.views import DictView, EnvView, each, mask_in
from probe_env.errors import InstanceError
from probe_env.rules.history import History
from probe_env.rules.problem import Shape

GROUPS = 4  # of the outcomes that lower f, `expand_grouped` keeps at most so many apart


class States(OwnsArrays):
    """A batch of states, to plan from. An env's `states()` returns one.

    States hold no hidden value, never change, and outlive the env's later steps. `len(states)`
    counts them, and `states[indices]` picks some, by integers, a slice or a mask.
    """

    _batch: Batch
    _shape: Shape
    _view: EnvView
    _on_invalid: str
    _terminated: Flags

    @property
    def observation(self) -> Any:
        """What the env shows in these states, as fresh arrays with a leading batch axis."""
        return self._view.of_batch(self._batch, self._shape)

    @property
    def objective(self) -> Floats:
        """Shape (batch,): what stopping here costs, fees included, as in `info["objective"]`."""
        problems, owners, (usage, basis, _) = self._batch
        fees = problems.terms["fee"][owners] * usage.totals["cost"]
        return np.asarray(basis.score["value"] + fees)

    @property
    def terminated(self) -> Flags:
        """Shape (batch,): whether the episode is over."""
        return self._terminated.copy()

    def __len__(self) -> int:
        return len(self._terminated)

    def __getitem__(self, indices: Any) -> "States":
        rows = np.arange(len(self))[indices].reshape(-1)
        return self._with(self._batch.take(rows), self._terminated[rows])

    def __repr__(self) -> str:
        return f"<{len(self)} States, {self._terminated.sum()} terminated>"

    def expand(self, actions: Any) -> tuple["States", Indices, Floats]:
        """List every possible outcome of one action in each state.

        A stop has one outcome, which is terminated, and so has any action in a terminated state.
        A masked action does what the env's `on_invalid` says.

        Args:
            actions: Integers from 0 to n, of shape (batch,).

        Returns:
            The `children`, with a row per outcome; each one's `parent`, as an index into these
            states; and its `chance`. The chances of a parent's children add up to 1.
        """
        elements = self._probes(actions)
        return self._children(elements, *self._distributions(elements))

    def _probes(self, actions: Any) -> Indices:
        """Check the actions, and return the element that each one probes, or n for none."""
        n, given = self._shape.n, np.asarray(actions)
        if given.shape != (len(self),) or (given.dtype.kind not in "iu" and given.size):
            raise InstanceError(f"actions must be {len(self)} integers, not {actions!r:.80}")
        if ((given < 0) | (given > n)).any():
            raise InstanceError(f"an action is outside Discrete({n + 1})")
        elements, masks = np.where(self._terminated, n, given).astype(np.intp), self._masks()
        if (is_masked := ~masks[np.arange(len(self)), elements]).any():
            if self._on_invalid == "raise":
                row = is_masked.argmax()
                raise InstanceError(f"action {elements[row]} is masked in state {row}")
            return redirected(elements, masks, self._on_invalid == "next").astype(np.intp)
        return elements

    def _masks(self) -> Flags:
        if self._view.masks_useless_probes:
            return mask_in(self.observation)
        return np.column_stack([self._batch.states.usage.legal, np.ones(len(self), np.bool_)])

    def _distributions(self, elements: Indices) -> tuple[Floats, Floats]:
        """Return the values that each state's probe may show, and their chances."""
        problems, is_stop = self._batch.problems, elements == self._shape.n
        places = self._batch.tables, np.where(is_stop, 0, elements)
        values, chances = problems.support[places], problems.probs[places]
        chances[is_stop] = np.arange(chances.shape[1]) == 0
        return values, chances

    def _children(
        self, elements: Indices, values: Floats, chances: Floats
    ) -> tuple["States", Indices, Floats]:
        is_possible = chances > 0
        parent = np.repeat(np.arange(len(self)), is_possible.sum(axis=1))
        batch = self._batch.after(parent, elements[parent], values[is_possible])
        children = self._with(batch, elements[parent] == self._shape.n)
        children._terminated |= ~children._masks()[:, :-1].any(axis=1)
        return children, parent, chances[is_possible]

    def _with(self, batch: Batch, terminated: Flags) -> "States":
        return make_states(batch, self._shape, self._view, self._on_invalid, terminated)


def make_states(batch: Batch, shape: Shape, view: EnvView, on_invalid: str, ended: Flags) -> States:
    """Make `States` from their internal parts, which their constructor does not take."""
    states = States()
    states._batch, states._shape, states._view = batch, shape, view
    states._on_invalid, states._terminated = on_invalid, ended
    return states


def states_of(histories: Sequence[History], view: DictView) -> States:
    """Make the states of some histories of one game, as an env with this view would."""
    return _unstopped(*view.batch_of(histories), view)


def states_in(observed: Observation, view: DictView, augmentation: float) -> States:
    """Rebuild the states that checked Dict observations show, in units of m and the budget."""
    shape = shape_of(each(np.shape, observed))
    problems, states = read(observed, shape, augmentation)
    if "fee" in observed and view.shows_fee:
        problems.terms["fee"] = observed["fee"][:, 0]
    return _unstopped(Batch(problems, np.arange(len(problems.terms)), states), shape, view)


def _unstopped(batch: Batch, shape: Shape, view: DictView) -> States:
    return make_states(
        batch, shape, view, "stop", np.asarray(~batch.states.usage.legal.any(axis=1))
    )


def joined(parts: Sequence[States]) -> States:
    """Concatenate batches of states, which must all descend from one batch."""
    owners = np.concatenate([part._batch.owners for part in parts])
    states = stacked([part._batch.states for part in parts])
    batch = parts[0]._batch._replace(owners=owners, states=states)
    return parts[0]._with(batch, np.concatenate([part._terminated for part in parts]))


def seen_through(states: States, view: EnvView) -> States:
    """Return the states with another view, so that their `observation` is of that kind."""
    return make_states(states._batch, states._shape, view, states._on_invalid, states._terminated)


def size_of(states: States) -> tuple[int, int]:
    """Return the states' number of elements, and the length of their supports."""
    return states._shape.n, states._shape.support


def is_settled(states: States) -> Flags:
    """Whether each state's objective is final: it is over, or further probes change nothing."""
    batch = states._batch
    least = batch.problems.support[batch.tables, :, 0]
    can_improve = (batch.states.usage.legal & (least < batch.states.basis.to_beat)).any(axis=1)
    return np.asarray(states._terminated | (~can_improve & (batch.terms["fee"] == 0)))


def least_unit(states: States) -> Floats:
    """Return each state's least positive support value, or 1 under a threshold or without one."""
    batch, support = states._batch, states._batch.problems.support
    least = support.min(axis=(1, 2), where=support > 0, initial=np.inf)[batch.tables]
    return np.where((batch.terms["target"] > 0) | np.isinf(least), 1.0, least)


def expand_grouped(states: States, actions: Any) -> tuple[States, Indices, Floats]:
    """List the outcomes of an action per state, as `States.expand` does, but in a few groups.

    The outcomes that cannot lower f become one child. If more than `GROUPS` others remain,
    neighbours are joined, and each group shows its mean value.
    """
    elements = states._probes(actions)
    values, chances = states._distributions(elements)
    to_beat = states._batch.states.basis.to_beat
    is_hit = values < np.take_along_axis(to_beat, elements[:, None] % to_beat.shape[1], 1)
    groups = np.where(is_hit, _groups(values, chances * is_hit), GROUPS)
    places = (groups + (GROUPS + 1) * np.arange(len(states))[:, None]).ravel()

    def summed(numbers: Floats) -> Floats:
        sums = np.bincount(places, numbers.ravel(), (GROUPS + 1) * len(states))
        return sums.reshape(-1, GROUPS + 1).astype(np.float64)

    totals = summed(chances)
    means = summed(chances * values) / np.where(totals > 0, totals, 1)
    # Rounding must not carry a mean across the value to beat.
    means[:, :-1] = means[:, :-1].clip(max=(values * is_hit).max(axis=1, keepdims=True))
    means[:, -1] = values.max(axis=1)
    return states._children(elements, means, totals)


def _groups(values: Floats, chances: Floats) -> Indices:
    """Assign each row's rising values to at most `GROUPS` groups of neighbours.

    A group is narrow both in its chance and in the logarithm of its values.
    """
    ranks: Indices = np.maximum((chances > 0).cumsum(axis=1) - 1, 0)
    if ranks.max(initial=0) < GROUPS:
        return ranks
    by_chance = (chances.cumsum(axis=1) - chances) / chances.sum(1, keepdims=True).clip(1e-300)
    least = values.min(axis=1, keepdims=True, where=values > 0, initial=np.inf)
    logs = np.log(np.maximum(values / least, 1)) * (chances > 0)
    by_value = logs / logs.max(axis=1, keepdims=True).clip(1e-300)
    groups = np.minimum(GROUPS * (by_chance + by_value) / 2, GROUPS - 1).astype(np.intp)
    return np.where(ranks[:, -1:] < GROUPS, ranks, groups)
