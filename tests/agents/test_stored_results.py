"""What we store has one writer, is validated when it is read, and records what happened."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import filelock
import numpy as np
import pytest

import agents
import policies
import probe_env
from agents.scoring.suite import records
from agents.scoring.suite.tracks import PROBLEMS
from agents.support import folders
from agents.support.folders import claim, sole_writer
from policies.measure.evaluation import play_each
from probe_env import InstanceError
from tests.marks import slow

DATA = Path(__file__).parents[1] / "data" / "format-1"
GAP = probe_env.example("adaptivity_gap.json")
QUICK = {"tracks": ["small"], "problems": PROBLEMS[:1], "instances": 4, "episodes": 16}


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(folders, "PATIENCE", 0)


def test_a_second_benchmark_is_refused_while_the_first_plays(tmp_path):
    out, refusals = tmp_path / "a.json", []

    def interrupted(instance, augmentation):
        if not refusals:
            with pytest.raises(InstanceError, match="another run is writing") as refusal:
                agents.benchmark("greedy", name="a", out=out, **QUICK | {"tracks": ["large"]})
            refusals.append(refusal)
        return lambda seen: None

    agents.benchmark(interrupted, name="a", out=out, **QUICK)
    assert refusals
    assert [(row["track"], row["gap"]) for row in records.read(out)["rows"]] == [("small", None)]
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("command", ["train", "resume", "study", "compare"])
def test_a_folder_has_one_writer(command, mistake, tmp_path):
    out = tmp_path / "out"
    if command == "resume":
        shutil.copytree(DATA / "run", out)
    words = {
        "train": ["train", "--out", out],
        "resume": ["train", "--resume", out],
        "study": ["study", DATA / "study.toml", "--out", out],
        "compare": ["compare", GAP, "--out", out],
    }
    with sole_writer(out, is_folder=True):
        before = set(out.iterdir())
        assert "another run is writing" in mistake(*words[command])
        assert set(out.iterdir()) == before


@slow
def test_a_killed_writer_leaves_its_folder_free_and_empty(tmp_path):
    code = "import os, pathlib, sys\nfrom agents.support.folders import sole_writer\n"
    code += "with sole_writer(pathlib.Path(sys.argv[1]), True): os._exit(0)"
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
    assert list(tmp_path.iterdir())
    with sole_writer(tmp_path, is_folder=True):
        claim(tmp_path)


@pytest.mark.parametrize("failure", [NotImplementedError(), OSError(errno.ENOLCK, "no locks")])
def test_there_is_one_writer_without_flock_too(failure, tmp_path, monkeypatch):
    def refuse(*_):
        raise failure

    monkeypatch.setattr(filelock, "FileLock", refuse)
    with sole_writer(tmp_path, is_folder=True):
        claim(tmp_path)
        with pytest.raises(InstanceError, match=r"another run .* delete .*marker"):
            sole_writer(tmp_path, is_folder=True).__enter__()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("is_there", [False, True])
def test_writing_to_a_link_writes_its_target(is_there, tmp_path):
    (tmp_path / "far").mkdir()
    result, instance = tmp_path / "result.json", tmp_path / "instance.json"
    for link in result, instance:
        link.symlink_to(Path("far", link.name))
    if is_there:
        agents.benchmark("greedy", out=tmp_path / "far" / result.name, **QUICK | {"instances": 2})
        result.chmod(0o640)
    agents.benchmark("greedy", out=result, **QUICK)
    probe_env.load(GAP).save(instance)
    assert [result.is_symlink(), instance.is_symlink()] == [True, True]
    assert records.read(tmp_path / "far" / result.name)["rows"][0]["instances"] == 4
    assert probe_env.load(tmp_path / "far" / instance.name) == probe_env.load(GAP)
    assert not is_there or result.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("make", [os.mkfifo, lambda path: path.symlink_to(path.name)])
def test_a_pipe_or_a_loop_of_links_is_not_replaced(make, tmp_path):
    make(path := tmp_path / "a.json")
    with pytest.raises(InstanceError, match=r"cannot write .*a\.json"):
        probe_env.load(GAP).save(path)
    with pytest.raises(InstanceError, match=r"a\.json"):
        agents.benchmark("greedy", out=path, **QUICK)
    assert not path.is_file()
    assert list(tmp_path.iterdir()) == [path]


def test_a_policy_can_seed_numpys_old_generator():
    seeds = []

    class Shuffled(policies.Policy):
        def decide(self, history):
            return next((one for one in self.order if history.legal[one]), None)

        def reseeded(self, seed):
            seeds.append(seed)
            twin = Shuffled(self.instance, self.augmentation)
            twin.order = np.random.RandomState(seed).permutation(self.instance.n)
            return twin

    assert agents.benchmark(Shuffled, **QUICK)["ratio"][0] > 1
    for seed in 1, 2:
        agents.compare(GAP, [Shuffled], episodes=10, seed=seed)
    play_each(Shuffled(probe_env.load(GAP)), np.zeros((3, 3)), 2**80)
    assert len(set(seeds) - {0}) == 4 * 16 + 2 * 10 + 3


def test_chance_that_shows_only_on_later_instances_is_recorded_and_resumes(tmp_path):
    rng, instances = np.random.default_rng(0), []

    def seldom(instance, augmentation):
        """Like ε-greedy with a small ε, it passes for steady on the first two instances."""
        instances.extend([instance] * (instance not in instances))
        greedy, epsilon = policies.make("greedy", instance), 0.5 * (instances.index(instance) > 1)
        return lambda seen: None if rng.random() < epsilon else greedy.next_probe(seen)

    table = agents.benchmark(seldom, out=tmp_path / "a.json", **QUICK)
    assert table["whole"][0]
    with pytest.warns(UserWarning, match="kept without a check"):
        assert agents.benchmark(seldom, out=tmp_path / "a.json", **QUICK).equals(table)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ({"notes": "my note"}, {}, "notes: Input should be a valid list"),
        ({"notes": None}, {}, "notes: Input should be a valid list"),
        ({"name": 7}, {}, "name: Input should be a valid string"),
        ({"augmentation": "2"}, {}, "augmentation"),
        ({"note": []}, {}, "did you mean 'notes'"),
        ({"suite": 9}, {}, "version 9 of the suite"),
        ({}, {"track": "smal"}, r"rows\[0\]: .* did you mean 'small'"),
        ({}, {"spend": "1"}, r"rows\[0\]: spend"),
        ({}, {"objectives": [1, 2, -3, 4]}, r"objectives\[2\]"),
        ({}, {"objectives": [1, 2, 3]}, "a figure for each of its instances"),
        ({}, {"problem": PROBLEMS[1]}, "two rows"),
    ],
)
def test_a_result_file_is_validated(header, row, message, tmp_path):
    record = json.loads((DATA / "benchmark.json").read_text()) | header
    record["rows"][0] |= row
    (tmp_path / "a.json").write_text(json.dumps(record))
    with pytest.raises(InstanceError, match=message):
        agents.benchmark("greedy", baseline=tmp_path / "a.json", **QUICK)
