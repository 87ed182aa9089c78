"""Where an env's instances come from: a family, given instances, or a user's function."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from probe_env.compiled.numeric import Indices, Words
from probe_env.envs import families
from probe_env.envs.own_family import TRIAL_DRAWS, OwnFamily
from probe_env.errors import InstanceError, amount, one_of, whole_number
from probe_env.imports import imported, is_import, name_of
from probe_env.instance import Instance
from probe_env.loading import SUFFIXES, as_instance
from probe_env.matroids.base import Encoding
from probe_env.matroids.matroid import Matroid
from probe_env.matroids.registry import TYPES, Oracle
from probe_env.parts import MAX_ELEMENTS, Constraint, Element, Objective, read_only
from probe_env.rules.general import stand_in
from probe_env.rules.problem import MatroidShape, Problem, Shape, store, store_terms
from probe_env.tracks import track_options
from probe_env.variants import BY_NAME, GENERIC, Variant, variant_of

SIZE_OPTIONS = ("n", "k", "budget", "max_value")
FAMILY_OPTIONS = (*SIZE_OPTIONS, "family", "matroid", "threshold", "target", "track")
GIVEN_OPTIONS = ("instance", "instances", "padding")


class Source(ABC):
    shape: Shape
    objective_type: str
    constraint_type: str
    is_threshold: bool
    structure_bound: int  # on the magnitude of any entry of a matroid's arrays
    recipe: families.Recipe
    draws_in_python = False
    is_fixed = False
    listed: Sequence[Instance] | None = None  # the instances, if there is a finite list of them
    has_occasions = False
    settled: Mapping[str, Any] = {}  # a family's options, with the defaults of those not given

    @abstractmethod
    def prepare(self, problem: Problem, augmentation: float) -> None:
        """Write into `problem` the parts of an instance that are the same in every episode."""

    def draw(self, problem: Problem, lanes: Indices, seeds: Words, augmentation: float) -> Any:
        """Draw the lanes' next instances in Python, and return their places in `listed`."""
        raise NotImplementedError

    @abstractmethod
    def instance(self, problem: Problem, lane: int) -> Instance:
        """Return the instance that a lane holds."""

    def fork(self, lane: int, count: int) -> Self:
        """Return the source for `count` lanes that all start with this lane's instance."""
        return self


class Family(Source):
    """Draws a new random instance for every episode, in compiled code or by a user's function."""

    def __init__(self, variant: Variant, is_threshold: bool, options: Mapping[str, Any]) -> None:
        applies = {
            "k": variant.objective != "min_element",
            "matroid": variant.matroid is not None,
            "threshold": is_threshold,
            "target": is_threshold,
            "padding": False,
        }
        for option in options:
            if not applies.get(option, True):
                name = variant.threshold_name if is_threshold else variant.name
                raise InstanceError(f"the option {option!r} does not apply to {name}")
        if "track" in options:  # as with a preset, an option that is given overrides it
            options = track_options(options["track"], variant) | dict(options)
        self.variant, self.is_threshold = variant, is_threshold
        self.objective_type, self.constraint_type = variant.objective, variant.constraint
        n = whole_number("n", options.get("n", variant.n), 1, MAX_ELEMENTS)
        if variant.objective == "min_basis":
            self.k = whole_number("k", options.get("k", min(variant.k, n)), 1, n)
        else:
            self.k = whole_number("k", options.get("k", variant.k), 1, MAX_ELEMENTS)
        self.budget = self._budget(options, n)
        self.max_value = whole_number("max_value", options.get("max_value", 1000), 1, 2**52)
        self.threshold = amount("threshold", options.get("threshold", 0))
        self.target = whole_number("target", options.get("target", self.k), 1, self.k)
        family, with_costs = options.get("family", "mixed"), variant.constraint == "knapsack"
        draw = imported(family) if is_import(family) else family
        if callable(draw):
            self.own, self.draws_in_python = OwnFamily(draw, n, self.max_value, with_costs), True
            code, points = families.OWN, self.own.points()
        elif draw is family:
            code = families.FAMILIES.index(one_of("family", family, families.FAMILIES))
            points = families.POINTS
        else:
            raise InstanceError(f"the family {family} must be a function draw(rng, n)")
        inner = outer = MatroidShape()
        if variant.matroid is not None:
            matroid = one_of("matroid", options.get("matroid", variant.matroid), TYPES)
            if variant.objective == "min_basis":
                inner = MatroidShape(matroid, *TYPES[matroid].drawn_shape(self.k))
            else:
                outer = MatroidShape(matroid, *TYPES[matroid].drawn_shape(int(self.budget)))
        self.shape = Shape(n, points, self.k, inner, outer)
        self.structure_bound = max(n + 1, inner.limits, outer.limits)
        self.settled = {
            "k": self.k,
            "budget": self.budget,
            "max_value": self.max_value,
            "family": family,
            "track": options.get("track"),
            "matroid": inner.type or outer.type,
            "target": self.target if is_threshold else None,
        }
        fit_threshold = is_threshold and "threshold" not in options
        self.recipe = families.make_recipe(n, code, with_costs, fit_threshold)

    def _budget(self, options: Mapping[str, Any], n: int) -> float:
        default = self.variant.budget
        if self.constraint_type == "knapsack":
            return amount("budget", options.get("budget", default))
        if self.constraint_type == "cardinality":
            return float(whole_number("budget", options.get("budget", default), 0))
        rank = options.get("budget", min(default, n))
        return float(whole_number("budget (the matroid's rank)", rank, 1, n))

    def prepare(self, problem: Problem, augmentation: float) -> None:
        target = self.target if self.is_threshold else None
        objective = Objective(self.variant.objective, self.k, None, self.threshold, target)
        constraint = Constraint(self.variant.constraint, self.budget)
        store_terms(problem, slice(None), objective, constraint, self.max_value, augmentation)

    def draw(self, problem: Problem, lanes: Indices, seeds: Words, augmentation: float) -> int:
        arrays = self.own.arrays(seeds.tolist(), self.shape.support)
        problem.support[lanes], problem.probs[lanes], problem.costs[lanes] = arrays
        return 0

    def instance(self, problem: Problem, lane: int) -> Instance:
        def matroid(shape: MatroidShape, oracle: Oracle) -> Matroid | None:
            if shape.type is None:
                return None
            encoding = Encoding(oracle.rows[lane], oracle.limits[lane])
            return Matroid(TYPES[shape.type].decode(encoding), self.shape.n)

        rows = zip(problem.costs[lane], problem.support[lane], problem.probs[lane], strict=True)
        elements = tuple(
            Element(str(index), float(cost), read_only(row[probs > 0]), read_only(probs[probs > 0]))
            for index, (cost, row, probs) in enumerate(rows)
        )
        test = (float(problem.terms["threshold"][lane]), self.target)
        objective = Objective(
            self.variant.objective,
            self.k,
            matroid(self.shape.inner, problem.inner),
            *(test if self.is_threshold else (None, None)),
        )
        outer = matroid(self.shape.outer, problem.outer)
        constraint = Constraint(self.variant.constraint, self.budget, outer)
        return Instance(elements, float(self.max_value), objective, constraint)


class Given(Source):
    """Draws instances from a list, or from `generate(rng)`, and pads them to one shape."""

    def __init__(
        self,
        instances: Sequence[Instance],
        generate: Callable[[np.random.Generator], Any] | None = None,
        padding: Mapping[str, int] | Shape | None = None,
    ) -> None:
        self.instances, self.generate = instances, generate  # with `generate`, its first draw
        self.first = first = instances[0]
        self.objective_type, self.constraint_type = first.objective.type, first.constraint.type
        self.is_threshold = first.objective.threshold is not None
        seeds = range(1, TRIAL_DRAWS)  # drawn one at a time, as they may be large
        trials = (_generated(generate, np.random.default_rng(x)) for x in seeds if generate)
        shapes, self.has_occasions = [], False
        for instance in chain(instances, trials):
            self._require_alike(instance)
            shapes.append(Shape.of(instance))
            self.has_occasions |= instance.occasions is not None
        if isinstance(padding, Shape):
            shapes, padding = [*shapes, padding], None
        self.shape = widest(shapes, padding or {})
        self.structure_bound = max(map(_structure_bound, instances))
        if generate is not None:  # later draws may hold larger entries than the trial draws
            self.structure_bound = 2**31 - 1
        self.recipe = families.make_recipe(first.n)
        self.draws_in_python = generate is not None or len(instances) > 1
        self.is_fixed = not self.draws_in_python
        self.listed = instances if generate is None else None
        self._current: dict[int, Instance] = {}

    def _require_alike(self, instance: Instance) -> None:
        def traits(instance: Instance) -> dict[str, object]:
            shape = Shape.of(instance)
            return {
                "n": instance.n,
                "the objective's type": instance.objective.type,
                "the constraint's type": instance.constraint.type,
                "the objective's matroid": shape.inner.type,
                "the constraint's matroid": shape.outer.type,
                "having a threshold": instance.objective.threshold is not None,
            }

        theirs = traits(instance)
        for trait, ours in traits(self.first).items():
            if theirs[trait] != ours:
                raise InstanceError(f"instances differ in {trait}: {ours} and {theirs[trait]}")

    def prepare(self, problem: Problem, augmentation: float) -> None:
        store(problem, slice(None), *stand_in(self.first, augmentation))

    def draw(
        self, problem: Problem, lanes: Indices, seeds: Words, augmentation: float
    ) -> list[int]:
        pairs = zip(lanes.tolist(), seeds.tolist(), strict=True)
        return [self._draw_one(problem, lane, seed, augmentation) for lane, seed in pairs]

    def _draw_one(self, problem: Problem, lane: int, seed: int, augmentation: float) -> int:
        rng, index = np.random.default_rng(seed), 0
        if self.generate is None:
            instance = self.instances[index := int(rng.integers(len(self.instances)))]
        else:
            instance = _generated(self.generate, rng)
            self._require_alike(instance)
            needed = widest([self.shape, Shape.of(instance)], {})
            if needed != self.shape:
                raise InstanceError(
                    f"a generated instance outgrows the first {TRIAL_DRAWS}, which fixed the "
                    f"spaces; pass padding={_sizes(needed)} or larger"
                )
        store(problem, lane, *stand_in(instance, augmentation))
        self._current[lane] = instance
        return index

    def instance(self, problem: Problem, lane: int) -> Instance:
        return self._current.get(lane, self.first)

    def fork(self, lane: int, count: int) -> Self:
        twin = copy.copy(self)
        twin._current = dict.fromkeys(range(count), self._current.get(lane, self.first))
        return twin


def make_source(name: str, options: Mapping[str, Any]) -> Source:
    """Make the source of instances for the env called `name`, from its options."""
    one_of("variant", name, [*BY_NAME, GENERIC])
    options = {option: value for option, value in options.items() if value is not None}
    given = [option for option in ("instance", "instances") if option in options]
    if not given:
        if name == GENERIC:
            raise InstanceError(f"{GENERIC}-v0 needs instance= or instances=")
        return Family(BY_NAME[name], name != BY_NAME[name].name, options)
    for option in options:
        if option not in (given[0], "padding"):
            raise InstanceError(f"the option {option!r} does not apply together with {given[0]}=")
    chosen, padding = options[given[0]], options.get("padding")
    chosen = imported(chosen) if is_import(chosen) else chosen
    if given == ["instance"]:
        source = Given([as_instance(chosen)], padding=padding)
    elif callable(chosen):
        source = Given([_generated(chosen, np.random.default_rng(0))], chosen, padding)
    else:
        source = Given(load_all(chosen), padding=padding)
    if name != GENERIC:
        variant = variant_of(source.first)
        fits = variant and (variant.threshold_name if source.is_threshold else variant.name)
        if fits != name:
            raise InstanceError(f"{source.first} does not fit {name}-v0; use {fits or GENERIC}-v0")
    return source


def _generated(generate: Callable[..., Any], rng: np.random.Generator) -> Instance:
    try:
        made = generate(rng)
    except (TypeError, AttributeError) as error:  # it is likely a function of another kind
        raise InstanceError(
            f"{name_of(generate)}(rng) should give an instance, but raised {error!r}. Pass a "
            "family as family= or --family, and an objective or a constraint in an instance"
        ) from error
    return as_instance(made)


def load_all(instances: str | PathLike[str] | Iterable[Any], **options: Any) -> list[Instance]:
    """Load the instances in a list, or those in a folder in the order of their file names."""
    if isinstance(instances, str | PathLike):
        folder = Path(instances)
        if not folder.is_dir():
            raise InstanceError(f"instances: {folder} is not a folder")
        visible = sorted(folder.glob("[!.~]*"))  # not the side files of macOS and Excel
        instances = [path for path in visible if path.suffix.lower() in SUFFIXES]
    if isinstance(instances, Mapping | np.ndarray) or not isinstance(instances, Iterable):
        raise InstanceError("instances must be a list, a folder or a function; for one, instance=")
    loaded = []
    for one in instances:
        if isinstance(one, str) and not (Path(one).suffix or Path(one).exists()):
            raise InstanceError(
                f"{one!r} is no file; a list may hold instances, their dicts and their files, but "
                "no env ids"
            )
        loaded.append(as_instance(one, **options))
    if not loaded:
        raise InstanceError("instances: there are none")
    return loaded


def _sizes(shape: Shape) -> dict[str, int]:
    structure = max(*shape.inner[1:], *shape.outer[1:])
    return {"support": shape.support, "slots": shape.slots, "matroid": structure}


def widest(shapes: Sequence[Shape], padding: Mapping[str, int]) -> Shape:
    if not isinstance(padding, Mapping):
        raise InstanceError(f"padding must be a dict such as {_sizes(shapes[0])}, not {padding!r}")
    least = dict.fromkeys(_sizes(shapes[0]), 1)
    for key, size in padding.items():
        least[one_of("padding", key, least)] = whole_number(f"padding[{key!r}]", size, 1)

    def matroid(each: list[MatroidShape]) -> MatroidShape:
        if each[0].type is None:
            return each[0]
        width = max(least["matroid"], *(one.width for one in each))
        limits = max(least["matroid"], *(one.limits for one in each))
        return MatroidShape(each[0].type, width, limits)

    return Shape(
        shapes[0].n,
        max(least["support"], *(shape.support for shape in shapes)),
        max(least["slots"], *(shape.slots for shape in shapes)),
        matroid([shape.inner for shape in shapes]),
        matroid([shape.outer for shape in shapes]),
    )


def _structure_bound(instance: Instance) -> int:
    matroids = filter(None, (instance.objective.matroid, instance.constraint.matroid))
    return max([1, *(int(abs(array).max()) for one in matroids for array in one.encoding)])
