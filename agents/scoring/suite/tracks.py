"""Define the suite's tracks, and make their instances."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from probe_env import Instance, InstanceError
from probe_env.errors import one_of
from probe_env.parts import Element, make_element
from probe_env.rules.problem import Shape
from probe_env.tracks import TRACK_OPTIONS
from probe_env.variants import VARIANTS

VERSION = 1  # a change to any instance needs a new one
PROBLEMS = tuple(f"{variant.name}-v0" for variant in VARIANTS)
FAMILIES = ("uniform", "heavy_tail", "priced", "lottery")
LONG_SUPPORT = 40
DECISIONS_PER_EPISODE = 8  # a tree is walked exactly while that is no more work than sampling it

# They call only `rng.random`, as NumPy may change how it draws from other distributions.
Redraw = Callable[[Element, np.random.Generator], Element]


def _long_support(element: Element, rng: np.random.Generator) -> Element:
    """Redraw the values as quantiles of a log-logistic law, with a median from 30 to 300."""
    median, spread = 30 * 10 ** rng.random(), 0.1 + 0.7 * rng.random()
    shares = (np.arange(LONG_SUPPORT) + 0.5) / LONG_SUPPORT
    values = np.minimum(median * (shares / (1 - shares)) ** spread, 1000).round(2)
    return make_element(element.name, element.cost, values, np.ones(LONG_SUPPORT))


def _narrow_range(element: Element, rng: np.random.Generator) -> Element:
    """Redraw the values as four from 20 to 30, far from 0 and from an empty slot's 1000."""
    values = (20 + 10 * rng.random(4)).round(2)
    return make_element(element.name, element.cost, values, 0.1 + rng.random(4))


def _wide_costs(element: Element, rng: np.random.Generator) -> Element:
    """Redraw the cost from 0.04 to 4, uniformly in its logarithm."""
    return element._replace(cost=round(0.04 * 100 ** rng.random(), 4))


class Cell(NamedTuple):
    """One problem in one track. Its instances take the families, and any redraws, in turn."""

    track: str
    problem: str
    first_seed: int
    size: int
    episodes: int  # per instance
    options: Mapping[str, Any]
    families: tuple[str, ...] = FAMILIES
    redraws: tuple[Redraw | None, ...] = (None,)

    @property
    def key(self) -> tuple[str, str]:
        return self.track, self.problem

    @property
    def name(self) -> str:
        return f"{self.track} {self.problem}"

    @property
    def is_open(self) -> bool:
        """Whether the bounds are so loose that ratios are to the best known values."""
        return self.track == "deep"

    @property
    def exact_decisions(self) -> int:
        """The size up to which a decision tree is walked exactly, and not sampled."""
        least = 2048 if self.track == "adaptive" else 0  # every tree within one budget fits
        return max(DECISIONS_PER_EPISODE * self.episodes, least)

    def family_of(self, index: int) -> str:
        """Name an instance's family or, on a track that redraws its instances, its redraw."""
        if len(self.redraws) == 1:
            return self.families[index % len(self.families)]
        redraw = self.redraws[index % len(self.redraws)]
        return redraw.__name__.lstrip("_") if redraw else "not_redrawn"

    @property
    def shape(self) -> Shape:
        """The sizes to which the observations of this cell's instances are padded."""
        shape = Task(self.problem, self.options).setup.shape
        return shape._replace(support=LONG_SUPPORT) if _long_support in self.redraws else shape

    def instances(self) -> list[Instance]:
        envs = [Task(self.problem, self.options).env(family=one) for one in self.families]
        instances = []
        for index in range(self.size):
            env, seed = envs[index % len(envs)], self.first_seed + index
            env.reset(seed=seed)
            instance, rng = env.instance, np.random.default_rng([seed, 2])
            if redraw := self.redraws[index % len(self.redraws)]:
                elements = tuple(redraw(element, rng) for element in instance.elements)
                instance = replace(instance, elements=elements)
            instances.append(instance)
        return instances


def _track(number: int, name: str, size: int, episodes: int, *own: dict[str, Any]) -> list[Cell]:
    """Make a track's cells. `own` has each problem's options and `redraws`, if no env has them."""
    cells = []
    for index, (problem, given) in enumerate(
        zip(PROBLEMS, own or TRACK_OPTIONS[name], strict=True)
    ):
        seed, options = first_seed(Purpose.SUITE, number * len(PROBLEMS) + index), dict(given)
        families = (options.pop("family"),) if "family" in options else FAMILIES
        redraws = options.pop("redraws", (None,))
        cells.append(Cell(name, problem, seed, size, episodes, options, families, redraws))
    return cells


_KNAPSACK = {"redraws": (_long_support, _narrow_range, _wide_costs)}
_MATROID = {"redraws": (_long_support, _narrow_range, None)}
_MATROIDS = [_MATROID | {"matroid": name} for name in ("linear", "laminar")]

CELLS = (
    *_track(0, "small", 200, 256),
    *_track(1, "large", 120, 256),
    *_track(2, "huge", 16, 64),
    *_track(3, "shift", 48, 128, _KNAPSACK, _KNAPSACK, *_MATROIDS),
    *_track(4, "deep", 12, 1024),
    *_track(5, "adaptive", 100, 256),
)
TRACKS = tuple(dict.fromkeys(cell.track for cell in CELLS))


def cells_of(tracks: Iterable[str] | None, problems: Iterable[str] | None) -> list[Cell]:
    """List the cells of these tracks and problems, in the suite's order. None stands for all."""
    tracks, problems = _chosen("track", tracks, TRACKS), _chosen("problem", problems, PROBLEMS)
    return [cell for cell in CELLS if cell.track in tracks and cell.problem in problems]


def cell_of(track: str, problem: str) -> Cell:
    return cells_of([track], [problem])[0]


def benchmark_instances(track: str, problem: str) -> list[Instance]:
    """Make the fixed instances that `benchmark` plays. Do not train or tune on them.

    Args:
        track: Such as "adaptive".
        problem: An env id.

    Returns:
        The instances, in the order of a result file's `objectives`. `compare` and `explain` take
        such a list as their problem.
    """
    return cell_of(track, problem).instances()


def _chosen(what: str, given: Iterable[str] | None, known: tuple[str, ...]) -> list[str]:
    if given is None:
        return list(known)
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not names:
        raise InstanceError(f"no {what} was chosen")
    return [one_of(what, name, known) for name in names]
