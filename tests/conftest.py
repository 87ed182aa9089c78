import json
import os
import re
from collections import Counter

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run in parallel processes
os.environ.setdefault("SDL_VIDEODRIVER", "dummy")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    """Mark as slow the cases that the marks of marks.py leave out of `make test`."""
    counts = Counter()
    for item in items:
        test, _, case = item.nodeid.partition("[")
        if any(re.search(mark.args[0], case) for mark in item.iter_markers("slow_cases")):
            item.add_marker("slow")
        elif mark := item.get_closest_marker("quick_every"):
            if counts[test] % mark.args[0]:
                item.add_marker("slow")
            counts[test] += 1


@pytest.fixture
def cli(capsys):
    """Runs `probe-env` in this process, and returns its status, output and errors."""
    from agents.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def answer(cli):
    """Runs a command that must succeed, and returns its JSON."""

    def run(*arguments):
        status, output, errors = cli(*arguments, "--json")
        assert status == 0, errors
        return json.loads(output)

    return run


@pytest.fixture
def mistake(cli):
    """Runs a command that must fail as a user's mistake, and returns its one line."""

    def run(*arguments):
        status, output, errors = cli(*arguments)
        lines = [line for line in errors.splitlines() if "compiling" not in line]
        assert (status, output, len(lines)) == (2, "", 1), errors
        return lines[0]

    return run
