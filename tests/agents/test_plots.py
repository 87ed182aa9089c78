import math

import pytest

import agents
import policies
from probe_env import InstanceError
from tests.brute import Brute
from tests.samples import build, random_data

# The paper's appendix example, for N = 1000.
APPENDIX = build([{1: 1 - 1e-6, 1e9: 1e-6}, {0: 0.999, 1e9: 0.001}, {1000: 1}], budget=2)


def texts_of(policy):
    return [text.get_text() for text in agents.plots.decision_tree(policy).axes[0].texts]


def test_the_tree_shows_a_rare_branch_and_what_it_adds():
    root, usual, _, rare, last = texts_of(policies.make("optimal", APPENDIX))
    assert (usual, rare) == ("1 (99.9999%)", "1e+09 (0.0001%)")
    assert "E[f] = 1000," in last
    assert root.endswith("E[f] = 0.002")  # 1/N if the first value is 1, and N/N² if not


@pytest.mark.parametrize("name", ["greedy", "metamin"])
def test_the_root_shows_the_policys_expected_objective(name):
    data = random_data(3, "min_k", "cardinality", n=4)
    policy = policies.make(name, data, fee=0.25)
    shown = texts_of(policy)[0].partition("E[f + fees] = ")[2].partition(",")[0]
    assert float(shown) == pytest.approx(Brute(data, 1, 0.25).value(policy), rel=1e-3)


@pytest.mark.parametrize(("outcomes", "least"), [([1, 0, 1000], 0), ([1e9, 1e9, 1000], 1000)])
def test_metamins_search_is_drawn_for_given_outcomes(outcomes, least):
    *tests, slot = agents.plots.metamin_search(APPENDIX, outcomes=outcomes).axes[0].lines
    assert slot.get_ydata()[-1] == least
    passed = [one.get_ydata()[0] for one in tests if one.get_marker() == "v"]
    assert min(passed) == (least and 2 ** math.ceil(math.log2(least)))


@pytest.mark.parametrize("outcomes", [[1, 0], [1, -1, 0], [1, math.nan, 0], "abc"])
def test_bad_outcomes_are_refused(outcomes):
    with pytest.raises(InstanceError, match="outcomes"):
        agents.plots.metamin_search(APPENDIX, outcomes=outcomes)
