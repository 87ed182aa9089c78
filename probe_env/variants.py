"""The paper's four problems, their env ids and their default instances."""

from typing import NamedTuple

from probe_env.instance import Instance
from probe_env.parts import ConstraintType, ObjectiveType


class Variant(NamedTuple):
    name: str
    threshold_name: str
    objective: ObjectiveType
    constraint: ConstraintType
    n: int
    k: int
    budget: float
    matroid: str | None = None


VARIANTS = (
    Variant(
        "MinElementKnapsack", "MinElementKnapsackThreshold", "min_element", "knapsack", 16, 1, 4
    ),
    Variant("MinKKnapsack", "IHeads", "min_k", "knapsack", 12, 3, 5),
    Variant("MinKMatroid", "MinKMatroidThreshold", "min_k", "matroid", 12, 2, 5, "graphic"),
    Variant(
        "MinBasisCardinality",
        "MinBasisCardinalityThreshold",
        "min_basis",
        "cardinality",
        14,
        3,
        5,
        "graphic",
    ),
)
MIN_ELEMENT_KNAPSACK, MIN_K_KNAPSACK, MIN_K_MATROID, MIN_BASIS_CARDINALITY = VARIANTS

BY_NAME = {name: variant for variant in VARIANTS for name in (variant.name, variant.threshold_name)}
GENERIC = "Probing"
VECTOR_ENV = "probe_env.envs.vector:ProbingVectorEnv"  # the entry point of every id
ENV_IDS = tuple(f"{name}-v0" for name in BY_NAME)


def variant_of(instance: Instance) -> Variant | None:
    """The paper's problem that an instance belongs to, if any."""
    return variant_for(instance.objective.type, instance.constraint.type)


def variant_for(objective: str, constraint: str) -> Variant | None:
    if constraint == "cardinality" and objective != "min_basis":
        constraint = "knapsack"
    pair = objective, constraint
    return next((one for one in VARIANTS if (one.objective, one.constraint) == pair), None)
