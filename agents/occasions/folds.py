"""Which occasions a policy is fitted to, and which it is then replayed on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agents.task import Task
from policies.joint.gaps import donors
from policies.joint.scenarios import Scenarios
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Floats, Indices
from probe_env.rules.general import GeneralGame, game_of

FOLDS = 5
CYCLE = 10
VALIDATION, TEST = (2,), (4, 9)  # a training run's row numbers, modulo the cycle
NOWHERE = -1  # the source of a value that no row has


class Fold(NamedTuple):
    fitted: Instance  # it knows no value of `rows`
    rows: Floats  # held out, with their gaps filled from each other
    numbers: Indices  # their places in the table
    sources: Indices  # for each of their cells, the place of the row that it came from
    is_crossed: bool = False  # whether it is fitted to folds that are fitted to it

    @classmethod
    def of(cls, fitted: Instance, held_out: Floats, numbers: Indices | None = None) -> "Fold":
        """Make a fold from a fitted instance and held-out rows, whose gaps it fills.

        An element that has only gaps in those rows is taken to fail.
        """
        numbers = np.arange(len(held_out)) if numbers is None else numbers
        sources = donors(held_out)
        rows = np.fmin(np.take_along_axis(held_out, sources, 0), fitted.max_value)
        is_lacking = np.isnan(held_out).all(axis=0)
        return cls(fitted, rows, numbers, np.where(is_lacking, NOWHERE, numbers[sources]))

    @classmethod
    def split(cls, instance: Instance, training: Indices, held: Indices) -> "Fold":
        """Make a fold that is fitted to the `training` rows, and holds out the `held` ones.

        An element with only gaps in the held rows borrows a training value, which the fit loses.
        """
        assert instance.occasions is not None
        known, held_out = instance.occasions[training], instance.occasions[held]
        rng, lenders = np.random.default_rng(held[0]), {}
        for column in np.flatnonzero(np.isnan(held_out).all(axis=0) & ~np.isnan(known).all(axis=0)):
            row = rng.choice(np.flatnonzero(~np.isnan(known[:, column])))
            lenders[column] = training[row]
            known[row, column] = np.nan
        fold = cls.of(instance.fitted_to(known), held_out, held)
        for column, lender in lenders.items():
            fold.rows[:, column] = instance.occasions[lender, column]
            fold.sources[:, column] = lender
        return fold

    def only(self, numbers: Indices) -> "Fold":
        kept = np.isin(self.numbers, numbers)
        return self._replace(
            rows=self.rows[kept], numbers=self.numbers[kept], sources=self.sources[kept]
        )

    @property
    def needs_room(self) -> bool:
        """Whether a held-out loss of 0 may be just the best value so far, and no true floor.

        That holds for a plain table's first 0 too, so that negating a table changes no figure.
        """
        lowest = min(element.values[0] for element in self.fitted.elements)
        return not self.fitted.units.is_plain or bool(self.rows.min() == 0 < lowest)

    def best(self) -> Floats:
        """Return each held-out row's f if every element is probed."""
        free = game_of(self.fitted)
        legal = np.flatnonzero(free.history().legal).tolist()
        if isinstance(free, GeneralGame):
            rows = self.rows[:, legal].tolist()
            return np.array([free.f(tuple(zip(legal, row, strict=True))) for row in rows])
        return Scenarios(free, self.rows).objectives(legal)

    def worst(self) -> Floats:
        """Return each element's largest value, in the fitted or the held-out rows."""
        assert self.fitted.occasions is not None
        worst: Floats = np.fmax(np.fmax.reduce(self.fitted.occasions), self.rows.max(axis=0))
        return worst


def by_folds(instance: Instance, count: int = FOLDS, only: Indices | None = None) -> Iterator[Fold]:
    """Yield cross-validation folds, with row r held out in fold r mod `count`.

    `only` limits the rows that are replayed.
    """
    assert instance.occasions is not None
    numbers = np.arange(len(instance.occasions))
    only = numbers if only is None else only
    for residue in np.unique(only % count):
        is_held = numbers % count == residue
        fold = Fold.split(instance, numbers[~is_held], numbers[is_held])
        yield fold.only(only)._replace(is_crossed=True)


def in_time_order(instance: Instance, count: int = FOLDS) -> Iterator[Fold]:
    """Yield `count` folds that hold out the later half of the rows, each fitted to earlier rows."""
    assert instance.occasions is not None
    rows = len(instance.occasions)
    for held in np.array_split(np.arange(rows // 2, rows), count):
        if len(held):
            yield Fold.split(instance, np.arange(held[0]), held)


class Holdout(NamedTuple):
    """A training run's occasions, split into those for training, validation and the test."""

    fitted: Instance  # it knows the training occasions, and no others
    validation: Floats
    test: Floats


def holdout_of(task: Task) -> Holdout | None:
    """Split a task's occasions for a training run. Return None unless it replays occasions."""
    if not task.setup.options.replay:
        return None
    if task.setup.has_functions:
        raise InstanceError(
            "a run on occasions needs a built-in objective and constraint; to train on independent "
            "draws, pass --no-replay"
        )
    instance, *others = task.setup.listed or ()
    if others or instance.occasions is None:
        raise InstanceError("a run replays the occasions of one table; for more, pass --no-replay")
    rows = instance.occasions
    if len(rows) < CYCLE:
        raise InstanceError(
            f"{len(rows)} occasions are too few to hold some out ({CYCLE} are needed); to train on "
            "independent draws, pass --no-replay"
        )
    places = np.arange(len(rows)) % CYCLE
    validating, testing = np.isin(places, VALIDATION), np.isin(places, TEST)
    return Holdout(
        instance.fitted_to(rows[~validating & ~testing]), rows[validating], rows[testing]
    )
