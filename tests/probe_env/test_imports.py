"""A user's modules and ours do not hide each other in silence."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from probe_env import InstanceError, imports
from tests.marks import slow

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def restored(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT), *sys.path])
    monkeypatch.setattr(imports, "_FOLDERS", set())
    yield
    for name in "train", "twin", "helper":
        sys.modules.pop(name, None)


def test_a_users_module_comes_before_one_in_the_clone(tmp_path):
    (tmp_path / "train.py").write_text("whose = 'mine'")
    assert imports.imported("train:whose", tmp_path) == "mine"
    assert sys.path[0] == str(ROOT)


def test_a_module_is_not_taken_for_its_namesake_in_another_folder(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "twin.py").write_text("from helper import whose")
        (tmp_path / name / "helper.py").write_text(f"whose = {name!r}")
    assert imports.imported("twin:whose", tmp_path / "a") == "a"
    for name in "ba":
        with pytest.warns(UserWarning, match=f"now comes from .*{name}, and not"):
            assert imports.imported("twin:whose", tmp_path / name) == name


def test_a_module_with_the_name_of_one_of_ours_is_told_so(tmp_path):
    (tmp_path / "probe_env.py").write_text("whose = 'mine'")
    with pytest.raises(InstanceError, match=r"probe_env.py has the name of .* rename it"):
        imports.imported("probe_env:whose", tmp_path)


@slow
@pytest.mark.parametrize(
    ("file", "script"),
    [
        ("agents.py", "import agents, probe_env"),
        ("agents/__init__.py", "import policies"),
        ("policies.py", "import agents; agents.compare"),
        ("policies.py", "import agents.cli"),
    ],
)
def test_a_file_that_hides_one_of_our_packages_is_named(tmp_path, file, script):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True
    )
    assert f"{tmp_path / file} hides probe-env's package".encode() in done.stderr
