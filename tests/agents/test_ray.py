"""Run by `make test-ray`, inside a network namespace that has only loopback."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from agents.runs.studies.running import run_study
from agents.runs.studies.workers import _run
from tests.studies import (
    OWN_MODULES,
    OWN_STUDY,
    STUDY,
    finished_cells,
    start,
    table,
    wait_for_a_cell,
    write_study,
)

pytestmark = pytest.mark.ray


@pytest.fixture(scope="module", autouse=True)
def isolated():
    reachable = {name for name, stats in psutil.net_if_stats().items() if stats.isup}
    assert reachable == {"lo"}, "these tests must run through `make test-ray`"
    assert os.environ["RAY_USAGE_STATS_ENABLED"] == "0"


@pytest.fixture(scope="module")
def cluster():
    from ray.cluster_utils import Cluster

    node = {"num_cpus": 1, "node_ip_address": "127.0.0.1", "object_store_memory": 100 * 2**20}
    cluster = Cluster(initialize_head=True, head_node_args={**node, "include_dashboard": False})
    cluster.add_node(**node)
    cluster.wait_for_nodes()
    yield cluster
    cluster.shutdown()


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    run_study(write_study(folder), folder / "out", workers=2)
    return table(folder / "out")


def busy_workers():
    """The descendants of this process that run a cell. Ray titles a worker after its task."""
    found = []
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            found += [child] * (f"ray::{_run.__name__}" in "".join(child.cmdline()))
    return found


def test_two_nodes_give_the_local_table(cluster, local, tmp_path):
    assert len(cluster.list_all_nodes()) == 2
    assert start(write_study(tmp_path), tmp_path / "out", "--ray", cluster.address).wait() == 0
    assert table(tmp_path / "out") == local


def test_a_killed_workers_cell_is_run_again(cluster, local, tmp_path):
    out = tmp_path / "out"
    process = start(write_study(tmp_path), out, "--ray", cluster.address)
    wait_for_a_cell(process, out)
    while not (workers := busy_workers()):
        assert process.poll() is None, "no worker was found to kill"
    workers[0].kill()
    workers[0].wait(60)
    assert len(finished_cells(out)) < 4
    assert process.wait() == 0
    assert table(out) == local


def test_a_node_needs_a_users_module_only_if_its_code_cannot_travel(cluster, tmp_path):
    """The module refuses to be imported by a worker, as if that node lacked it."""
    absent = "import sys\nif 'study' not in sys.argv:\n    raise ImportError('not here')\n"
    study, flags = write_study(tmp_path, OWN_STUDY), ("--ray", cluster.address)
    (tmp_path / "mine.py").write_text(absent + OWN_MODULES["cache"])
    assert start(study, tmp_path / "cache", *flags).wait() == 0
    assert json.loads(table(tmp_path / "cache"))[0]["objective"] == pytest.approx(7)
    (tmp_path / "mine.py").write_text(absent + OWN_MODULES["lock"])
    assert start(study, tmp_path / "lock", *flags).wait() == 2


def test_a_cell_that_the_memory_monitor_kills_is_given_up_in_one_line(tmp_path):
    """With a threshold of next to nothing, the monitor kills every worker that takes a cell."""
    monitor = {"memory_usage_threshold": "0.001", "memory_monitor_refresh_ms": "100"}
    environment = os.environ | {f"RAY_{name}": value for name, value in monitor.items()}
    study = write_study(tmp_path, STUDY.replace("[0, 1]", "[0]").replace(', "MinKMatroid-v0"', ""))
    arguments = ["study", str(study), "--out", str(tmp_path / "out"), "--ray", "local"]
    code = (
        "import ray, sys; from agents.cli import main; "
        "ray.init('local', num_cpus=1, include_dashboard=False, log_to_driver=False, "
        "object_store_memory=100 * 2**20, _node_ip_address='127.0.0.1'); "
        f"sys.exit(main({arguments}))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    assert "seed 0 ran out of memory 6 times" in done.stderr.splitlines()[-1]


@pytest.mark.skipif("RLLIB_PYTHON" not in os.environ, reason="`make test-rllib` sets it up")
def test_the_rllib_example_learns():
    example = Path(__file__).parents[2] / "examples" / "rllib_ppo.py"
    done = subprocess.run(
        [os.environ["RLLIB_PYTHON"], example, "8"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    returns = [
        float(line.split()[-1]) for line in done.stdout.splitlines() if "mean return" in line
    ]
    assert returns[-1] > returns[0] + 0.05
