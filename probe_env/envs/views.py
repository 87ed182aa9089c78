"""The kinds of observation. A view describes a batch of states, for an env and for a scorer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from probe_env.compiled.numeric import Bytes, Flags
from probe_env.compiled.sharing import scratch
from probe_env.envs import observation
from probe_env.envs.batch import Batch, rows_of
from probe_env.envs.learning import Learning
from probe_env.envs.reading import limit_in, read
from probe_env.envs.sources import Source, widest
from probe_env.envs.world import World
from probe_env.errors import InstanceError
from probe_env.instance import Instance
from probe_env.ladder.columns import USEFUL
from probe_env.ladder.observer import Observer, ladder_space
from probe_env.rules.general import stand_in
from probe_env.rules.history import History
from probe_env.rules.problem import Shape, own_scratch, pack

# The keys of the Dict observation that go missing where this is a function.
BUILT_IN_KEYS = {"objective": ("slots", "to_beat"), "constraint": ("remaining",)}


def each(function: Callable[[Any], Any], observed: Any) -> Any:
    """Apply a function to an observation that is an array, or to each array of a dict."""
    if isinstance(observed, dict):
        return {key: function(array) for key, array in observed.items()}
    return function(observed)


def joined(batches: Sequence[Any]) -> Any:
    """Concatenate several batches of observations."""
    if isinstance(batches[0], dict):
        return {key: np.concatenate([one[key] for one in batches]) for key in batches[0]}
    return np.concatenate(batches)


def _applicable(arrays: dict[str, Any], objective: str, constraint: str) -> dict[str, Any]:
    for role, kind in ("objective", objective), ("constraint", constraint):
        if kind == "function":
            arrays = {key: arrays[key] for key in arrays if key not in BUILT_IN_KEYS[role]}
    return arrays


class View(ABC):
    """Turns histories or observations into an agent's inputs, and masks of shape (batch, n + 1)."""

    on_invalid: ClassVar[str] = "stop"  # the usual `on_invalid` of an env that shows this view

    @abstractmethod
    def of_histories(self, histories: Sequence[History]) -> tuple[Any, Flags]:
        """Return an agent's inputs and masks for some histories of one game."""

    @abstractmethod
    def of_observations(self, observed: Any, augmentation: float) -> tuple[Any, Flags]:
        """Return an agent's inputs and masks for an env's checked observations, of any kind."""

    def is_markov(self, instance: Instance) -> bool:
        """Whether the view shows only the probed set and the best basis, and no other value."""
        return True

    @property
    def shows_functions(self) -> bool:
        """Whether the view can show an instance whose objective or constraint is a function."""
        return False


class EnvView(View):
    """A view that an env can show, under its name in `VIEWS`."""

    masks_useless_probes: ClassVar[bool]  # those that are legal, but cannot gain their fee

    @abstractmethod
    def live(self, world: World, learning: Learning | None, source: Source) -> tuple[Any, Bytes]:
        """Return the arrays in which the kernels keep an env's observations and masks."""

    @abstractmethod
    def of_batch(self, batch: Batch, shape: Shape) -> Any:
        """Write the observations of a batch of states into fresh arrays."""

    @abstractmethod
    def space(self, observed: Any, source: Source) -> spaces.Space[Any]: ...

    @abstractmethod
    def env_options(self, shape: Shape, fee: float) -> dict[str, Any]:
        """Return the options with which an env shows this very view of an instance."""

    def refresh(self, world: World) -> None:
        """After a step, write the parts of the observation that the step's kernels do not."""


@dataclass(frozen=True)
class DictView(EnvView):
    """The Dict observation, which shows the plain state and no derived features."""

    padding: Shape | None = None
    shows_fee: bool = True
    contraction: bool = False
    reads_outcomes: bool = True  # whether the agent may look at the key `outcomes`
    counts_budgets: bool = False  # whether `remaining` is in budgets, and not a share of the limit
    masks_useless_probes = False

    @classmethod
    def of_sizes(cls, sizes: Mapping[str, tuple[int, ...]]) -> Self:
        """Make the view whose observation has arrays of these shapes."""
        contraction = any(key in sizes for key in observation.CLASSES)
        return cls(observation.shape_of({"slots": (1,), **sizes}), "fee" in sizes, contraction)

    @property
    def shows_functions(self) -> bool:
        return self.reads_outcomes and not self.contraction

    def live(self, world: World, learning: Learning | None, source: Source) -> tuple[Any, Bytes]:
        kind = source.shape, source.is_threshold, self.contraction
        arrays = observation.exposed(world.shown, world.problem, *kind)
        types = source.objective_type, source.constraint_type
        return _applicable(arrays, *types), world.shown.action_mask

    def refresh(self, world: World) -> None:
        if self.contraction:
            lanes = np.arange(len(world.actions))
            observation.show_classes(world.problem, lanes, world.state, world.shown)

    def space(self, observed: Any, source: Source) -> spaces.Space[Any]:
        arrays = {"slots": np.zeros((1, 1))} | observed  # it needs their number
        space: Any = observation.make_space(arrays, source.structure_bound)
        return spaces.Dict({key: space[key] for key in observed})

    def env_options(self, shape: Shape, fee: float) -> dict[str, Any]:
        shown = {
            "padding": self._padded(shape),
            "contraction": self.contraction and shape.has_matroid,
        }
        return shown | {"replay": False, "fee": fee * self.shows_fee}

    def _padded(self, shape: Shape) -> Shape:
        """Widen a shape to this view's padding, except for matroids that it does not show."""
        padding = self.padding or shape
        if self.contraction:
            padding = padding._replace(inner=shape.inner, outer=shape.outer)
        return widest([shape, padding], {})

    def batch_of(self, histories: Sequence[History]) -> tuple[Batch, Shape]:
        """Return the states of some histories of one game, and their padded shape."""
        game = histories[0].game
        shape, fee = self._padded(game.shape), game.fee * self.shows_fee
        problem = pack(*stand_in(game.instance, game.augmentation), fee, shape)
        return Batch.of_histories(problem, histories), shape

    def of_histories(self, histories: Sequence[History]) -> tuple[Any, Flags]:
        arrays, instance = self.of_batch(*self.batch_of(histories)), histories[0].game.instance
        arrays = _applicable(arrays, instance.objective.type, instance.constraint.type)
        return arrays, arrays["action_mask"] > 0

    def of_batch(self, batch: Batch, shape: Shape) -> Any:
        problems, owners, states = batch._replace(problems=own_scratch(batch.problems))
        shown, terms = observation.make_shown(shape, len(owners)), problems.terms
        observation.show_states(problems, owners, states, shown)
        if self.contraction and shape.has_matroid:
            observation.show_classes(problems, owners, states, shown)
        if self.counts_budgets:
            budgets = terms["limit"] / np.where(terms["budget"] > 0, terms["budget"], 1)
            shown.remaining[:, 0] *= budgets[owners]
        is_threshold = bool(terms["target"][0])
        arrays = observation.exposed(shown, problems, shape, is_threshold, self.contraction)
        # A matroid's tables have a row per instance, and not per state.
        return {key: one if key in shown._fields else one[owners] for key, one in arrays.items()}

    def of_observations(self, observed: Any, augmentation: float) -> tuple[Any, Flags]:
        if not isinstance(observed, dict):
            raise InstanceError(
                'this agent needs the Dict observation; on preset="learning", use '
                '"pretrained-ladder" or an agent that was trained with --inputs ladder'
            )
        shape = observation.shape_of(each(np.shape, observed)) if self.contraction else None
        if shape is not None and shape.has_matroid:  # the env shows the whole matroid
            problems, states = read(observed, shape, augmentation)
            shown = observation.make_shown(shape, len(problems.terms))
            observation.show_classes(problems, np.arange(len(problems.terms)), states, shown)
            alike = observation.exposed(shown, problems, shape, "threshold" in observed, True)
            kept = alike.keys() | observed.keys() & {"fee"}
            observed = {key: array for key, array in (alike | observed).items() if key in kept}
        if self.counts_budgets:
            budgets = observed["remaining"] * limit_in(observed, augmentation)[:, None]
            observed = observed | {"remaining": budgets.astype(np.float32)}
        return observed, observed["action_mask"] > 0

    def is_markov(self, instance: Instance) -> bool:
        return not self.reads_outcomes


@dataclass(frozen=True)
class LadderView(EnvView):
    """The ladder observation. With `replay`, it includes what an instance's occasions predict."""

    replay: bool = False
    masks_useless_probes, on_invalid = True, "next"

    def live(self, world: World, learning: Learning | None, source: Source) -> tuple[Any, Bytes]:
        assert learning is not None
        return learning.rows, learning.masks

    def of_batch(self, batch: Batch, shape: Shape) -> Any:
        problems = rows_of(batch.problems, batch.owners)
        return scratch(Observer, shape, False).of_states(problems, batch.states)

    def space(self, observed: Any, source: Source) -> spaces.Space[Any]:
        return ladder_space(source.shape.n)

    def env_options(self, shape: Shape, fee: float) -> dict[str, Any]:
        return {"observation": "ladder", "replay": None if self.replay else False, "fee": fee}

    def of_histories(self, histories: Sequence[History]) -> tuple[Any, Flags]:
        rows = scratch(Observer, histories[0].game.shape, self.replay).of_histories(histories)
        return rows, mask_in(rows)

    def of_observations(self, observed: Any, augmentation: float) -> tuple[Any, Flags]:
        if isinstance(observed, dict):
            if self.replay:
                raise InstanceError(
                    'an agent that was trained on occasions needs an env with observation="ladder"'
                )
            shape = observation.shape_of(each(np.shape, observed))
            problems, states = read(observed, shape, augmentation)
            if "fee" in observed:
                problems.terms["fee"] = observed["fee"][:, 0]
            observed = scratch(Observer, shape, False).of_states(problems, states)
        return observed, mask_in(observed)

    def is_markov(self, instance: Instance) -> bool:
        return not self.replay or instance.occasions is None


VIEWS: dict[str, Callable[[Any], EnvView]] = {  # each takes an env's options
    "dict": lambda options: DictView(contraction=options.contraction),
    "ladder": lambda options: LadderView(bool(options.replay)),
}


def mask_in(observed: Any) -> Flags:
    """Read an env's action masks from a batch of its observations."""
    is_dict = isinstance(observed, dict)
    probes = observed["action_mask"][:, :-1] if is_dict else observed[..., USEFUL]
    return np.column_stack([probes > 0, np.ones(len(probes), np.bool_)])
