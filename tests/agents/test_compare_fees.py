import json

import pytest

import agents
import policies
from probe_env import InstanceError
from tests.brute import Brute
from tests.samples import build, random_data

# One probe pays 1 + 4 at best. With two, the coin comes first, and the sure 4 only after a miss.
TWO = build([{0: 0.5, 10: 0.5}, {4: 1}], budget=1, max_value=10)


def test_each_ratio_is_to_the_optimum_under_the_policys_own_limit():
    table = agents.compare(TWO, ["optimal", "optimal@2", "random@2"], fee=1)
    assert table["objective"].tolist() == pytest.approx([5, 3.5, 4])
    assert table["ratio"].tolist() == pytest.approx([1, 1, 4 / 3.5])
    assert "own limit" in table.attrs["notes"][0]


def test_a_function_pays_its_fees_like_any_policy():
    data = random_data(6, "min_k", "knapsack")
    brute, greedy = Brute(data), policies.make("greedy", data)
    expected = sum(
        chance * (brute.f(seen) + 7 * sum(brute.costs[element] for element in seen))
        for chance, seen in brute.endings(greedy)
    )
    assert expected > brute.value(greedy)
    assert policies.expected_value(greedy, fee=7) == pytest.approx(expected)
    assert policies.expected_value(greedy.next_probe, greedy.instance, 7) == pytest.approx(expected)
    factory = {"own": lambda instance, augmentation: greedy.next_probe}
    assert agents.compare(data, factory, fee=7)["objective"][0] == pytest.approx(expected)


def test_one_limit_may_have_an_optimum_where_another_has_a_bound():
    options = {"n": 60, "family": "lottery", "instances": 2, "episodes": 64, "effort": 0}
    table = agents.compare("MinElementKnapsack-v0", ["greedy", "index@inf"], fee=0.1, **options)
    bounded, solved = table.itertuples()
    assert bounded.proved < solved.proved == 2
    assert bounded.ratio > bounded.least_ratio
    assert solved.ratio == solved.least_ratio == pytest.approx(1, abs=0.05)


def test_a_sampled_optimum_is_labelled(monkeypatch):
    monkeypatch.setattr("policies.index.value.MOST_FLATS", 2)
    monkeypatch.setattr("policies.index.value.MOST_DRAWS", 50)
    options = {"n": 60, "k": 20, "instances": 1, "episodes": 10, "exact_decisions": 0}
    table = agents.compare("MinBasisCardinality-v0", ["index@inf"], fee=1, **options)
    assert any("optimum is sampled" in note for note in table.attrs["notes"])


def test_the_command_adds_index_to_its_line_up(cli, tmp_path):
    TWO.save(tmp_path / "two.json")
    rows = json.loads(cli("compare", tmp_path / "two.json", "--fee", 1, "--json")[1])
    assert {row["policy"]: row["objective"] for row in rows}["optimal"] == pytest.approx(5)
    assert "index" in [row["policy"] for row in rows]


@pytest.mark.parametrize(
    ("options", "message"), [({"fee": 1, "price": 1}, "fee and price"), ({"fee": -1}, "fee")]
)
def test_a_bad_fee_is_refused(options, message):
    with pytest.raises(InstanceError, match=message):
        agents.compare(TWO, ["greedy"], **options)
