"""The seeded episodes of the -v0 ids are fixed. These were recorded with release 1.0."""

import json
from pathlib import Path

import pytest

from tests.golden import CASES, record

RECORDED = json.loads((Path(__file__).parents[1] / "data" / "golden-episodes.json").read_text())


@pytest.mark.parametrize("case", CASES)
def test_seeded_episodes_are_unchanged(case):
    now = record(*CASES[case])
    assert now["exact"] == RECORDED[case]["exact"]
    assert now["sums"] == pytest.approx(RECORDED[case]["sums"], rel=1e-7)
