import io

import numpy as np
import pandas as pd
import pytest

import agents
import policies
import probe_env
from agents.plots.tree import REGRETS
from agents.task import Task
from probe_env import Instance
from tests.brute import Brute
from tests.marks import quick_every, slow, slow_with_matroids
from tests.samples import PAPER_PAIRS, PROBLEM_IDS, build, random_data

COINS = build([{4: 1}, {0: 0.5, 10: 0.5}, {0: 0.75, 100: 0.25}], budget=2)


def lost(table):
    return (table["chance"] * table["regret"]).groupby(table["instance"]).sum(skipna=False)


def fickle(instance, augmentation):
    """It heeds values that left the basis be, makes useless probes, and stops early."""
    game = policies.make("greedy", instance, augmentation).game

    def next_probe(seen):
        options = [*np.flatnonzero(game.history(seen).legal).tolist(), *[None] * bool(seen)]
        return options[int(8 * sum(seen.values())) % len(options)] if options else None

    return next_probe


@quick_every(5)
@pytest.mark.parametrize("entry", ["greedy", "metamin", fickle])
@pytest.mark.parametrize(("augmentation", "fee"), [(1, 0), (1, 0.3), (2, 0), (2, 2)])
@pytest.mark.parametrize("pair", PAPER_PAIRS, ids="-".join)
def test_the_regrets_sum_to_the_distance_from_the_optimum(pair, augmentation, fee, entry):
    for seed in range(6):
        data = random_data(seed, *pair, n=5, threshold=seed == 5 and entry != "metamin")
        instance, brute = Instance.from_dict(data), Brute(data, augmentation, fee)
        table = agents.explain(instance, entry, augmentation=augmentation, fee=fee)
        factory = policies.registry.factory_of(entry) if isinstance(entry, str) else entry
        policy = policies.registry.build(factory, instance, augmentation, fee)
        assert table["exact"].all()
        assert lost(table)[0] == pytest.approx(brute.value(policy) - brute.optimum(), abs=1e-9)
        for row in table.itertuples():
            state = frozenset(row.seen.items())
            for action, regret in (row.chosen, row.regret), (row.best, 0):
                assert action in [*brute.legal(state), 5]
                value = brute.charge(state) if action == 5 else brute.after(state, action)
                assert value - brute.optimum(state) == pytest.approx(regret, abs=1e-9)


@slow_with_matroids
@pytest.mark.parametrize("env_id", PROBLEM_IDS)
def test_it_explains_the_instances_of_compare(env_id):
    options = {"n": 6, "instances": 3, "seed": 4}
    rows = agents.evaluate(env_id, ["greedy"], **options)
    table = agents.explain(env_id, "greedy", **options)
    assert lost(table).tolist() == pytest.approx((rows["objective"] - rows["optimum"]).tolist())
    ratios = 1 + table.groupby("instance")["share"].sum()
    assert ratios.tolist() == pytest.approx((rows["objective"] / rows["optimum"]).tolist())
    assert not agents.explain(env_id, "optimal", **options)["regret"].any()


@pytest.mark.filterwarnings("ignore:max_support")
def test_a_maximised_table_is_explained_in_its_own_units():
    instance = probe_env.load(probe_env.example("runs.csv"), budget=2, maximize=True, max_support=4)
    table, row = agents.explain(instance, fickle), agents.evaluate(instance, [fickle])
    assert table["optimum"][0] == pytest.approx(row["optimum"][0])
    assert lost(table)[0] == pytest.approx(row["optimum"][0] - row["objective"][0])
    assert lost(table)[0] > 0
    ((element, loss),) = table["seen"][1].items()
    name, shown = table["history"][1].split(" = ")
    assert (name, float(shown)) == (
        instance.names[element],
        pytest.approx(instance.units.value(loss)),
    )
    assert "independent" in table.attrs["notes"][0]


@pytest.mark.parametrize("entry", ["greedy", "metamin"])
def test_a_tree_that_is_too_large_is_sampled_without_bias(entry):
    (instance,) = Task.of("MinKKnapsack-v0", n=7).instances(1, 1)
    whole = lost(agents.explain(instance, entry))[0]
    table = agents.explain([instance] * 60, entry, exact_decisions=0, episodes=60 * 3)
    assert table["exact"].tolist() == (table["step"] == 0).tolist()
    assert "sampled on 60 of 60" in table.attrs["notes"][0]
    assert 0 < lost(table).sem() < whole / 5
    assert lost(table).mean() == pytest.approx(whole, abs=3 * lost(table).sem())


def test_an_entry_that_uses_chance_is_sampled_whether_or_not_it_says_so():
    rng = np.random.default_rng(0)

    def undeclared(instance, augmentation):
        return lambda seen: None if len(seen) == 2 else rng.choice([*{0, 1, 2} - seen.keys()])

    for entry in "random", undeclared:  # the pairs pay 2, 1 and 1.25
        table = agents.explain(COINS, entry, episodes=1500)
        assert not table["exact"].any()
        assert table.groupby("step")["chance"].sum().tolist() == pytest.approx([1, 1], abs=0.05)
        assert lost(table)[0] == pytest.approx((2 + 1 + 1.25) / 3 - 1, abs=0.1)


def test_a_rare_value_that_a_mistake_follows_is_found_for_an_entry_with_memory():
    instance = build([{0: 0.999, 1e6: 0.001}, {1: 1}, {1000: 1}], budget=2)
    calls = []

    def remembering(instance, augmentation):
        def next_probe(seen):
            calls[:] = [*calls, 1] if seen else []
            return [0, 2, None][min(len(calls), 2)]

        return next_probe

    table = agents.explain(instance, remembering, episodes=40)
    assert not table["exact"].any()
    assert lost(table)[0] == pytest.approx(0.001 * 999, rel=0.2)


def test_several_limits_are_refused():
    with pytest.raises(probe_env.InstanceError, match="one augmentation"):
        agents.explain(COINS, "greedy", augmentation=[1, 2])


@slow
def test_an_unproved_regret_is_missing_and_said():
    options = {"n": 60, "k": 6, "budget": 12, "instances": 1, "episodes": 2, "exact_decisions": 0}
    with pytest.warns(UserWarning, match="not proved"):
        table = agents.explain("MinKKnapsack-v0", "greedy", effort=0, **options)
    assert table.loc[0, ["regret", "best", "optimum", "share"]].isna().all()
    assert table["regret"].notna().any()  # near the end


def test_the_tree_is_coloured_by_regret():
    def quitter(instance, augmentation):
        return lambda seen: None if seen else 1

    policy = policies.registry.build(quitter, COINS, 1)
    texts = agents.plots.decision_tree(policy, regret=True).axes[0].texts
    boxes = {one.get_text().partition("regret ")[2]: one.get_bbox_patch() for one in texts[::2]}
    assert [text.partition(";")[0] for text in boxes] == ["0.25", "", "7.5"]
    colours = [box.get_facecolor() for box in boxes.values()]
    reach = COINS.elements[1].probs[-1]  # of the last box
    assert colours == [REGRETS(0.25 / (7.5 * reach)), REGRETS(0.0), REGRETS(1.0)]


def test_the_command_describes_the_worst_and_lists_all(cli, answer, mistake, tmp_path):
    command = ["explain", "MinElementKnapsack-v0", "--policy", "greedy", "--n", 5, "--instances", 4]
    command += ["--fee", 1, "--seed", 2]
    table = agents.explain(command[1], "greedy", n=5, instances=4, fee=1, seed=2)
    assert [row["regret"] for row in answer(*command)] == table["regret"].tolist()
    assert list(pd.read_csv(io.StringIO(cli(*command, "--csv")[1]))) == list(table)
    _, output, _ = cli(*command, "--worst", 1, "--tree", tmp_path / "tree.png")
    _, line = output.splitlines()
    assert line.startswith(f"Instance {table['instance'][table['share'].idxmax()]}, ")
    assert "new file" in mistake(*command, "--tree", tmp_path / "tree.png")
    assert "choose one" in mistake(*command, "--csv", "--json")


@slow
def test_a_network_is_explained_on_several_workers():
    problem, options = "MinElementKnapsack-v0", {"n": 6, "instances": 2}
    rows = agents.evaluate(problem, ["pretrained-ladder"], **options)
    table = agents.explain(problem, "pretrained-ladder", workers=2, **options)
    assert lost(table).tolist() == pytest.approx((rows["objective"] - rows["optimum"]).tolist())
