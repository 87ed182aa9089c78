"""Every bound that a table gives, and the search under it, against brute force.

Small instances never need a table, so these tests make their own, and make them coarse on purpose.
"""

import itertools
import math
import random

import numpy as np
import pytest

from policies.exact import table as reading
from policies.exact.found import Found
from policies.exact.lattice import counting, lattice_of
from policies.exact.relaxation import Design, Relaxation
from policies.exact.searcher import Bounds, Searcher
from policies.exact.slots import Chains
from policies.exact.solver import ExactSolver
from probe_env import Instance
from probe_env.compiled.jit import kernel
from probe_env.rules.history import Game
from probe_env.rules.objective import basis_at
from probe_env.rules.problem import problem_at
from tests.brute import Brute, independent, subsets
from tests.marks import quick_every, slow_with_matroids
from tests.samples import ALL_PAIRS, MATROIDS, build, random_data

every_pair = pytest.mark.parametrize("pair", ALL_PAIRS, ids="-".join)
both_kinds = pytest.mark.parametrize("threshold", [False, True])


@kernel
def _read(table, problems, states, site, spend, corners, bounds):
    """The bound of each legal move into `bounds`. Returns that of the state."""
    reading.locate(table, problem_at(problems, 0), basis_at(states.basis, 0), corners)
    for element in range(len(bounds)):
        if states.usage.legal[0, element]:
            bounds[element] = reading.move_bound(table, site, spend, element, corners)
    return reading.state_bound(table, reading.row_of(table, site, spend), corners)


def read(table, history):
    site, spend, shape = 0, 0.0, history.game.shape
    for element in history.seen:
        if (column := table.sites.columns[element]) >= 0:
            site = int(table.sites.after[site, column])
        assert site >= 0
        spend += float(table.sites.spends[element])
    corners, moves = np.zeros(shape.slots + 1, reading.CORNER), np.zeros(shape.n)
    return _read(table, history.game.problem, history.state, site, spend, corners, moves), moves


def off_the_support(rng, brute, element):
    return rng.choice([rng.choice(brute.outcomes[element])[0], rng.random() * brute.m, 0.0])


def coarse_cases(pair, threshold, count):
    """Each is a brute force, a root of up to one probe, a coarse table for it, and a generator."""
    for seed in range(count):
        rng = random.Random(seed)
        data = random_data(seed, *pair, threshold=threshold)
        if seed % 3 == 0:
            data["elements"][0]["cost"], data["elements"][1]["cost"] = 1e-7, 0.003
        beta = rng.choice([1, 1, 2, math.inf])
        fee = rng.choice([0, 0, 0.05 if threshold else data["max_value"] / 30])
        brute, root = Brute(data, beta, fee), Game(Instance.from_dict(data), beta, fee).history()
        if seed % 4 == 0 and brute.legal({}):
            element = rng.choice(brute.legal({}))
            root = root.after(element, off_the_support(rng, brute, element))
        if not root.worthwhile.any():
            continue
        relaxation = Relaxation(root)
        useful = np.flatnonzero(root.worthwhile).tolist()
        core = rng.sample(useful, min(rng.randint(0, 2), len(useful)))
        step = rng.choice([relaxation.design.step, 0.1, 0.23, 0.5, 1.0])
        relaxation.design = Design(tuple(core), step, rng.choice([2, 3, 5]))
        assert relaxation.build(math.inf)
        yield brute, root, relaxation.table, rng


def histories_after(root, brute, rng):
    """Every feasible set, with values on and off the supports."""
    rest = [element for element in range(brute.n) if element not in root.seen]
    for chosen in subsets(rest):
        if brute.feasible(chosen | frozenset(root.seen)):
            seen = {element: off_the_support(rng, brute, element) for element in chosen}
            yield root.game.history({**root.seen, **seen})


@slow_with_matroids
@quick_every(7)
@every_pair
@both_kinds
def test_every_entry_that_is_reached_is_a_lower_bound(pair, threshold):
    checked = below = 0
    for brute, root, table, rng in coarse_cases(pair, threshold, 36):
        for history in histories_after(root, brute, rng):
            seen, (bound, moves) = frozenset(history.seen.items()), read(table, history)
            truth = brute.optimum(seen)
            assert history.fees + bound <= truth * (1 + 1e-12)
            for element in np.flatnonzero(history.gains):
                best = max(moves[element], moves[table.moves.stand_ins[element]])
                assert history.fees + best <= brute.after(seen, element) * (1 + 1e-12)
            checked, below = checked + 1, below + (history.fees + bound < 0.999 * truth)
    assert 0 < below < checked, "the tables should be neither exact nor empty"


@quick_every(7)
@every_pair
@both_kinds
def test_the_search_is_exact_under_a_coarse_table_and_sound_when_cut_short(pair, threshold):
    for brute, root, table, rng in coarse_cases(pair, threshold, 24):
        searcher = Searcher(root.game, brute.n)
        for history in [root, *rng.choices(list(histories_after(root, brute, rng)), k=3)]:
            seen, bounds = frozenset(history.seen.items()), Bounds(history)
            truth = brute.optimum(seen) - history.fees
            while not bounds.is_exact:
                searcher.narrow(bounds, table, 2 * bounds.work + 300)
                assert bounds.lower - 1e-9 <= truth <= bounds.upper + 1e-9
            for element in np.flatnonzero(history.gains).tolist():
                searcher.narrow(forced := Bounds(history, element), table, math.inf)
                assert forced.upper + history.fees == pytest.approx(brute.after(seen, element))


@slow_with_matroids
@every_pair
@both_kinds
def test_a_tree_and_a_walk_value_the_policy_that_is_played(pair, threshold):
    for brute, root, table, _ in coarse_cases(pair, threshold, 16):
        if root.seen:
            continue
        solver = ExactSolver(root.game)
        tree = Searcher(root.game, brute.n).follow(Bounds(root), table, math.inf)
        assert brute.value(Found(solver, tree)) == pytest.approx(tree.value, abs=1e-12)
        _, values = solver.searcher.walk(Bounds(root), table, 400, math.inf, seed=0)
        assert (values >= 0).all()
        if not threshold and read(table, root)[0] > brute.optimum() / 2:
            error = 5 * values.std() / 20 + 0.02 * values.mean() + 1e-12
            assert values.mean() == pytest.approx(brute.value(Found(solver, table)), abs=error)


def test_the_bound_on_a_probe_that_is_not_worth_its_fee():
    """Its value 0 lies below every level. It costs 6, and then the other is worth its fee of 1."""
    instance = build([({0: 0.5, 10: 0.5}, 6), ({5: 1}, 1)], budget=7)
    relaxation = Relaxation(root := Game(instance, fee=1).history())
    relaxation.build(math.inf)
    assert 6 <= read(relaxation.table, root)[1][0] <= 6 + 0.5 * (1 + 5)


def test_a_table_is_the_same_if_it_is_filled_in_slices(monkeypatch):
    data = random_data(1, "min_k", "knapsack", n=30)
    data["constraint"]["budget"], tables = 1.2, []
    for entries in 2**30, 1000, 1:
        monkeypatch.setattr("policies.exact.filling.SLICE", entries)
        relaxation = Relaxation(Game(Instance.from_dict(data)).history())
        relaxation.build(math.inf)
        tables.append(relaxation.table.values)
    np.testing.assert_allclose(tables[1:], tables[:1] * 2, rtol=1e-6)


def test_a_table_with_every_element_in_its_core_and_every_value_as_a_level_is_exact():
    for seed, pair in itertools.product(range(6), ALL_PAIRS):
        data = random_data(seed, *pair, n=5)
        root = Game(Instance.from_dict(data)).history()
        if root.worthwhile.any():
            relaxation = Relaxation(root)
            relaxation.design = Design(tuple(np.flatnonzero(root.worthwhile).tolist()), 1.0, 16)
            relaxation.build(math.inf)
            assert read(relaxation.table, root)[0] == pytest.approx(Brute(data).optimum(), rel=1e-5)


@pytest.mark.parametrize("seed", [seed for seed in range(18) if seed % len(MATROIDS)])
def test_a_lattice_has_each_flat_once(seed):
    data = random_data(seed, "min_basis", "cardinality")
    described = data["objective"]["matroid"]

    def rank(chosen):
        return max(len(part) for part in subsets(chosen) if independent(described, part))

    flats = {
        frozenset(e for e in range(6) if rank(chosen | {e}) == rank(chosen))
        for chosen in subsets(range(6))
    }
    matroid = Instance.from_dict(data).objective.matroid
    assert sorted(lattice_of(matroid, 64).ranks) == sorted(map(rank, flats))
    assert len(flats) == 1 or lattice_of(matroid, len(flats) - 1) is None


def test_slot_states_are_the_multisets_of_levels():
    ranks, inserted = Chains(counting(1, 3)).states(5)
    numbers = {}
    for levels in itertools.product(range(5), repeat=4):
        state = 0
        for level in levels:
            state = inserted[0, level, state]
        kept = tuple(sorted(levels)[:3])
        assert numbers.setdefault(kept, state) == state
        assert ranks[:, state].tolist() == [sum(one <= level for one in kept) for level in range(4)]
    assert sorted(numbers.values()) == list(range(math.comb(7, 3)))


def test_a_narrowed_history_does_not_spoil_what_is_known_of_the_whole_one():
    instance = build([{0: 0.5, 8: 0.5}, {0: 0.25, 8: 0.75}, {0: 0.125, 8: 0.875}], budget=2)
    solver = ExactSolver(game := Game(instance))
    narrowed = game.history().narrowed(np.array([False, True, True]))
    for _ in range(2):
        assert solver.value(narrowed) == 8 * 0.75 * 0.875
        assert solver.value(game.history()) == 8 * 0.5 * 0.75
