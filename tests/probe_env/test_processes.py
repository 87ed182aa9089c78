"""Start-up, caches and forks, in new processes."""

import os
import subprocess
import sys
import textwrap

import gymnasium as gym
import pytest

import probe_env  # noqa: F401

STEP = """
import gymnasium as gym
env = gym.make("probe_env:MinElementKnapsack-v0")
env.reset(seed=0)
print(env.step(0)[4]["objective"])
"""


@pytest.fixture
def expected():
    env = gym.make("MinElementKnapsack-v0")  # this also fills the cache
    env.reset(seed=0)
    return str(env.step(0)[4]["objective"])


def run(*parts, **environment):
    code = "\n".join(map(textwrap.dedent, parts))
    command, merged = [sys.executable, "-c", code], os.environ | environment
    done = subprocess.run(command, capture_output=True, text=True, env=merged, timeout=500)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


def test_a_warm_start_compiles_nothing_and_imports_nothing_heavy(expected):
    heavy = "import sys; print(*{'torch', 'pandas', 'matplotlib', 'policies'} & set(sys.modules))"
    assert run(STEP, heavy) == ([expected], "")


def test_scripted_agents_and_comparisons_do_without_torch():
    code = """
    import sys, agents, agents.cli
    agents.ScriptedAgent
    agents.compare("MinElementKnapsack-v0", ["greedy"], instances=2, n=4)
    print("torch" in sys.modules)
    """
    assert run(code)[0] == ["False"]


def test_it_works_and_says_so_where_nothing_can_be_written(expected):
    """Permissions do not bind root, so the process's own calls are made to fail."""
    read_only = """
    import os, sys

    def refuse(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes and arguments[0] != os.devnull) or event in ("os.mkdir", "os.rename"):
            raise PermissionError(30, "Read-only file system")

    sys.addaudithook(refuse)
    """
    output, errors = run(read_only, STEP, PYTHONDONTWRITEBYTECODE="1")
    assert output == [expected]
    assert "compiling the kernels of probe_env (no writable cache" in errors


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_can_step(expected):
    fork = """
    import os, sys
    envs = gym.make_vec("MinElementKnapsack-v0", 64)
    envs.reset(seed=0)
    sys.stdout.flush()
    if os.fork() == 0:
        print(envs.step([0] * 64)[4]["objective"][0], flush=True)
        os._exit(0)
    print(os.wait()[1])
    """
    assert run(STEP, fork)[0] == [expected, expected, "0"]
