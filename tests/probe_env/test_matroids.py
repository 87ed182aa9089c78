import math
import random

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

from probe_env.matroids.linear import PRIMES
from tests.brute import cover_number, independent, subsets
from tests.samples import MATROIDS, build, random_matroid


def compiled(description, n):
    return build([{0: 1}] * n, {"type": "min_basis", "matroid": description}).objective.matroid


def family(matroid, rng):
    """The independent sets, each asked about in a random order."""
    ground = subsets(range(matroid.n))
    return {
        one for one in ground if len(matroid.basis(rng.sample(sorted(one), len(one)))) == len(one)
    }


def assert_axioms(sets):
    assert frozenset() in sets
    assert all(one - {element} in sets for one in sets for element in one)
    pairs = ((small, large) for small in sets for large in sets if len(large) == len(small) + 1)
    assert all(any(small | {extra} in sets for extra in large - small) for small, large in pairs)


@pytest.mark.parametrize("kind", MATROIDS)
@pytest.mark.parametrize("seed", range(6))
def test_independence_contraction_and_union(kind, seed):
    rng, n = random.Random(seed), 8
    description = random_matroid(rng, n, kind)
    matroid, fewest = compiled(description, n), cover_number(description)
    sets = family(matroid, rng)
    assert sets == {one for one in subsets(range(n)) if independent(description, one)}
    assert matroid.rank == max(map(len, sets))
    assert_axioms(sets)

    contracted = frozenset(rng.sample(range(n), 2))
    basis = max((one for one in sets if one <= contracted), key=len)
    expected = {one for one in sets if not one & contracted and one | basis in sets}
    assert family(matroid.contract(contracted), rng) == expected

    for copies in 2, 3:
        united = family(matroid.union(copies), rng)
        assert united == {one for one in subsets(range(n)) if fewest(one) <= copies}
        assert_axioms(united)


@pytest.mark.parametrize("seed", range(10))
def test_a_complete_graph_splits_into_spanning_trees_in_any_order(seed):
    """K8 is four disjoint spanning trees, which first-fit without exchanges rarely finds."""
    edges = [list(edge) for edge in nx.complete_graph(8).edges]
    matroid = compiled({"type": "graphic", "edges": edges}, len(edges))
    order = random.Random(seed).sample(range(28), 28)
    assert matroid.union(4).basis(order) == order
    assert len(matroid.union(3).basis(order)) == 21


@pytest.mark.parametrize("seed", range(3))
def test_slots_of_a_large_graph_are_its_minimum_spanning_tree(seed):
    env = gym.make("MinBasisCardinality-v0", n=80, k=25, budget=80)
    env.reset(seed=seed)
    *_, info = [env.step(element) for element in range(80)][-1]
    edges = env.instance.to_dict()["objective"]["matroid"]["edges"]
    graph = nx.MultiGraph((*edges[element], {"weight": x}) for element, x in env.seen.items())
    assert info["objective"] == nx.minimum_spanning_tree(graph).size("weight")


@pytest.mark.parametrize(
    ("vectors", "rank"),
    [
        ([[10**30, 10**30 + 1], [10**30 + 1, 10**30 + 2]], 2),  # floats see one direction
        ([[2**31 - 1, 0], [0, 2**31 - 1]], 2),  # zero modulo the first prime
        ([[1, 1], [1, 2**31]], 2),  # parallel modulo the first prime
        ([[3**40, 5**40], [2 * 3**40, 2 * 5**40]], 1),
        ([[1, 1, 0], [0, 1, 1], [1, 0, 1]], 3),  # dependent modulo 2
    ],
)
def test_linear_independence_is_exact(vectors, rank):
    assert compiled({"type": "linear", "vectors": vectors}, len(vectors)).rank == rank


def test_the_moduli_are_prime():
    divisors = np.arange(2, math.isqrt(2**31) + 1)
    assert all((prime % divisors).all() and prime > 2**30 for prime in PRIMES)


@pytest.mark.parametrize("kind", MATROIDS)
@pytest.mark.parametrize("rank", [1, 2, 5, 9])
def test_drawn_matroids_have_the_rank_asked_for(kind, rank):
    env = gym.make("MinKMatroid-v0", matroid=kind, budget=rank, n=10)
    for seed in range(5):
        env.reset(seed=seed)
        description = env.instance.to_dict()["constraint"]["matroid"]
        basis = []
        for element in range(10):
            basis += [element] * independent(description, [*basis, element])
        assert len(basis) == rank
