"""The second process that shares a first run's compiling."""

import os
from pathlib import Path
from unittest.mock import Mock

from agents.runs import warming


def test_it_finds_this_package_first_and_keeps_the_users_path(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", "theirs")
    monkeypatch.setattr(warming.subprocess, "Popen", started := Mock())
    with warming.shared_compiling(Mock(has_matroid=False)):
        warming.BEFORE_COMPILING[-1]()
    folders = started.call_args.kwargs["env"]["PYTHONPATH"].split(os.pathsep)
    assert folders == [str(Path(warming.__file__).parents[2]), "theirs"]
