"""A run is resumed only from its own, intact files. Otherwise one line names the file."""

import json
import shutil

import pytest

import agents
from tests.agents.test_training import SAMPLES, SMALL, TINY
from tests.marks import slow

pytestmark = slow


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, options in {"own": {}, "seed": {"seed": 1}, "width": {"width": 16}}.items():
        agents.train(out=folder / name, **TINY | SMALL | options)
    shutil.copytree(SAMPLES / "run", folder / "old")
    return folder


@pytest.mark.parametrize("file", ["latest.safetensors", "best.safetensors"])
@pytest.mark.parametrize(
    ("own", "other"), [("own", "seed"), ("own", "width"), ("own", "old"), ("old", "own")]
)
def test_another_runs_checkpoint_is_named(runs, own, other, file, cli, tmp_path):
    run = shutil.copytree(runs / own, tmp_path / "run")
    shutil.copy(runs / other / file, run / file)
    status, _, errors = cli("train", "--resume", run)
    assert status == 2
    assert f"{run / file} is a checkpoint of another run" in errors.splitlines()[-1]
    assert (run / file).read_bytes() == (runs / other / file).read_bytes()


@pytest.mark.parametrize(
    "damage",
    [
        {"env": ["a"]},
        {"options": 3},
        {"options": None},
        {"options": {"n": "six"}},
        {"options": {"colour": 1}},
        {"options": {"instance": 3}},
        {"options": {"instances": 3}},
        {"settings": []},
        {"settings": {"inputs": ["ladder"]}},
        {"settings": {"route": "other"}},
    ],
    ids=str,
)
def test_a_damaged_record_is_named(runs, damage, mistake, tmp_path):
    record = shutil.copytree(runs / "own", tmp_path / "run") / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | damage))
    assert f"{record}: " in mistake("train", "--resume", record.parent)
