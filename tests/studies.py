"""What the tests of studies share."""

import subprocess
import sys
import time

STUDY = """
envs = ["MinElementKnapsack-v0", "MinKMatroid-v0"]
policies = ["greedy", "random", "metamin@inf", "learned"]
seeds = [0, 1]
episodes = 6
sizes = [6]

[train.learned]
steps = 1024
lanes = 8
batch = 32
width = 8
rounds = 1
validation_instances = 2
"""

OWN_STUDY = """
envs = ["MinElementKnapsack-v0"]
policies = ["greedy"]
seeds = [0, 1]
episodes = 2
instances = 2
sizes = [3]
options = { family = "mine:draw" }
"""
DRAW = """
def draw(rng, n):
    return [[seven()]] * n, [[1]] * n, [1] * n
"""
# Sources of mine.py, in whose family every value is 7.
OWN_MODULES = {
    "cache": "import functools\n@functools.cache\n"
    f"def seven(left=7):\n    return left and 1 + seven(left - 1)\n{DRAW}",
    "lock": "import threading\nLOCK = threading.Lock()\n"
    f"def seven():\n    with LOCK:\n        return 7\n{DRAW}",
    "script": "import torch\nNET = torch.jit.script(torch.nn.ReLU())\n"
    f"def seven():\n    return NET(torch.tensor(7.0)).item()\n{DRAW}",
}


def write_study(folder, text=STUDY):
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def start(study, out, *flags):
    """The study in a process group of its own, so that a test can kill all of it."""
    command = [sys.executable, "-m", "agents", "study", study, "--out", out, *flags]
    return subprocess.Popen(command, start_new_session=True)


def finished_cells(out):
    return {path.name: path.stat().st_mtime_ns for path in (out / "cells").glob("*.json")}


def wait_for_a_cell(process, out):
    while not finished_cells(out):
        assert process.poll() is None
        time.sleep(0.01)


def table(out):
    return (out / "table.json").read_text()
