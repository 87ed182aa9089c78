"""The seeded episodes of the -v0 ids are fixed.

golden-episodes.json was recorded with release 1.0, and golden-options.json with release 1.1.
"""

import json
from pathlib import Path

import pytest

from tests.golden import CASES, OPTION_CASES, record
from tests.marks import slow_cases

FILES = (Path(__file__).parents[1] / "data").glob("golden-*.json")
RECORDED = {case: one for file in FILES for case, one in json.loads(file.read_text()).items()}


@slow_cases("(Matroid|Basis).* (preset|scaled|tilted)")
@pytest.mark.parametrize("case", CASES | OPTION_CASES)
def test_seeded_episodes_are_unchanged(case):
    now = record(*(CASES | OPTION_CASES)[case])
    assert now["exact"] == RECORDED[case]["exact"]
    assert now["sums"] == pytest.approx(RECORDED[case]["sums"], rel=1e-7)
