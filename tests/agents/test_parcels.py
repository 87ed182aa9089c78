"""A user's code reaches the workers, or one line says why it cannot."""

import json
import sys
import threading

import pytest

import agents
from agents.runs.studies import workers
from agents.support import parcels
from agents.support.parcels import Parcel
from probe_env import InstanceError, imports
from tests.marks import slow, slow_cases
from tests.studies import OWN_MODULES, OWN_STUDY, start, table, write_study


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """Writes mine.py, and returns its family."""

    def write(source):
        (tmp_path / "mine.py").write_text(source)
        return imports.imported("mine:draw", tmp_path)

    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(imports, "_FOLDERS", set())
    monkeypatch.setattr(parcels, "_OPENED", {})
    yield write
    sys.modules.pop("mine", None)


def test_a_cached_helper_travels_with_its_code(mine, tmp_path):
    parcel = Parcel.with_code(mine(OWN_MODULES["cache"]))
    del sys.modules["mine"]
    (tmp_path / "mine.py").unlink()
    assert parcel.opened()(None, 1)[0] == [[7]]


def test_a_deleted_module_does_not_stop_other_work(mine, tmp_path):
    mine(OWN_MODULES["cache"])
    (tmp_path / "mine.py").unlink()
    assert Parcel.of("an entry named mine").opened() == "an entry named mine"


@pytest.mark.parametrize(("other", "cause"), [(None, "No module"), ("draw = 1", "differs")])
def test_a_worker_without_the_same_module_says_so(mine, tmp_path, other, cause):
    parcel = Parcel.with_code(mine(OWN_MODULES["lock"]))
    del sys.modules["mine"]
    (tmp_path / "mine.py").unlink()
    if other:
        (tmp_path / "mine.py").write_text(other)
    with pytest.raises(InstanceError, match=f"^[^\n]*{cause}[^\n]*every node$"):
        parcel.opened()


def test_a_worker_takes_up_an_edited_module(mine, tmp_path):
    draw = mine(OWN_MODULES["lock"])
    assert Parcel.of(draw).opened()(None, 1)[0] == [[7]]
    (tmp_path / "mine.py").write_text(OWN_MODULES["lock"].replace("7", "80"))
    assert Parcel.of(draw).opened()(None, 1)[0] == [[80]]


@slow
@pytest.mark.parametrize("count", ["1", "2"])
@pytest.mark.parametrize("held", ["lock", "script"])
def test_a_study_runs_though_its_module_cannot_be_pickled(tmp_path, held, count):
    (tmp_path / "mine.py").write_text(OWN_MODULES[held])
    assert start(write_study(tmp_path, OWN_STUDY), tmp_path / "out", "--workers", count).wait() == 0
    assert json.loads(table(tmp_path / "out"))[0]["objective"] == pytest.approx(7)


def test_what_cannot_be_pickled_at_all_runs_on_one_worker_only(monkeypatch):
    cell = threading.Lock()
    monkeypatch.setattr(workers, "run_cell", lambda given: given is cell)
    function, arguments, _ = workers._call(cell, 1)
    assert function(*arguments)
    with pytest.raises(InstanceError, match=r"cannot be sent to a worker .*_thread.lock"):
        workers._call(cell, 2)


@slow_cases("module")
@pytest.mark.parametrize("where", ["module", "closure"])
def test_a_comparison_on_workers_runs_or_names_what_cannot_travel(mine, tmp_path, where):
    def compare(policy):
        return agents.compare("IHeads-v0", [policy], n=4, instances=2, episodes=2, workers=2)

    if where == "closure":
        lock = threading.Lock()
        with pytest.raises(InstanceError, match=r"cannot be sent to a worker .*_thread.lock"):
            compare(lambda observation: lock and 4)
    else:
        compare("greedy")  # the workers start before the module's folder is on the path
        mine(OWN_MODULES["lock"] + "def stop(observation):\n    return seven() - 3\n")
        assert compare(sys.modules["mine"].stop)["spend"][0] == 0
