"""Start-up, caches and forks, in new processes."""

import os
import subprocess
import sys
import textwrap

import gymnasium as gym
import pytest

import probe_env
from tests.marks import slow

STEP = """
import gymnasium as gym
env = gym.make("probe_env:MinElementKnapsack-v0")
env.reset(seed=0)
print(env.step(0)[4]["objective"])
"""


@pytest.fixture
def expected():
    gym.make_vec("MinElementKnapsack-v0", 200).reset(seed=0)  # too large to be interpreted
    env = gym.make("MinElementKnapsack-v0")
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


@slow
def test_scripted_agents_and_comparisons_do_without_torch():
    code = """
    import sys, agents, agents.cli
    agents.ScriptedAgent
    agents.compare("MinElementKnapsack-v0", ["greedy"], instances=2, n=4)
    print("torch" in sys.modules)
    """
    assert run(code)[0] == ["False"]


@slow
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
    mask = "from probe_env.envs.masking import *; print(*redirected([0], np.eye(3)[1:2], True))"
    output, errors = run(read_only, STEP, mask, PYTHONDONTWRITEBYTECODE="1")
    assert output == [expected, "1"]
    assert "compiling the kernels that this needs (no writable cache" in errors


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


def test_a_forked_child_can_step_on_threads(expected):
    fork = """
    import os, sys
    envs = gym.make_vec("MinElementKnapsack-v0", 64, threads=2)
    envs.reset(seed=0)
    sys.stdout.flush()
    if os.fork() == 0:
        print(envs.step([0] * 64)[4]["objective"][0], flush=True)
        os._exit(0)
    print(os.wait()[1], envs.step([0] * 64)[4]["objective"][0])
    """
    assert run(STEP, fork)[0] == [expected, expected, "0", expected]


@slow
def test_without_the_compiler_the_kernels_run_as_python(expected):
    more = """
    import policies
    env = gym.make("MinBasisCardinality-v0", n=5, budget=3, preset="learning")
    env.reset(seed=0)
    print(env.step(0)[1], policies.optimal_value(env.instance))
    print(policies.expected_value(policies.make("lookahead", env.instance)))
    """
    output, errors = run(STEP, more, NUMBA_DISABLE_JIT="1")
    assert (output[0], errors) == (expected, "")
    assert list(map(float, output)) == pytest.approx(list(map(float, run(STEP, more)[0])))


def test_a_small_table_is_advised_without_compiling(tmp_path, cli):
    arguments = ["next", str(probe_env.example("quotes.csv")), "--budget", "60", "--json"]
    patient = "from probe_env.compiled import interpreting; interpreting.ALLOWANCE = 500"
    code = f"from agents.cli import main; main({arguments})"
    output, errors = run(patient, code, NUMBA_CACHE_DIR=str(tmp_path))
    assert output == cli(*arguments)[1].split()
    assert "compiling" not in errors


@pytest.fixture
def doubling(tmp_path):
    """The environment of a process that can import a small kernel, and has an empty cache."""
    (tmp_path / "factor.py").write_text("FACTOR = 2\n")
    (tmp_path / "doubling.py").write_text(
        "from factor import FACTOR\nfrom probe_env.compiled.jit import kernel\n"
        "@kernel\ndef twice(x):\n    return FACTOR * x[0]\n"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    return {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}


TWICE = "import doubling, numpy; print(doubling.twice(numpy.array([1])))"


@slow
def test_processes_that_compile_at_once_leave_a_sound_cache(tmp_path, doubling):
    """Each compiles one kernel for two signatures, in opposite orders."""
    code = (
        "import sys, doubling, numpy;"
        "print(*(doubling.twice(numpy.array([eval(x)])) for x in sys.argv[1:]))"
    )

    def start(*numbers):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", code, *numbers]
        return subprocess.Popen(command, env=os.environ | doubling, **pipes)

    racers = [start("1", "0.25"), start("0.25", "1")]
    assert [one.communicate()[0] for one in racers] == ["2 0.5\n", "0.5 2\n"]
    assert start("0.25", "1").communicate() == ("0.5 2\n", "")
    damaged = list(tmp_path.glob("kernels/**/*.nbc"))
    assert len(damaged) == 2
    for entry in damaged:
        entry.write_bytes(entry.read_bytes()[:-9])
    assert start("1").communicate()[0] == "2\n"


@slow
def test_source_that_changes_after_the_import_leaves_no_stale_code(tmp_path, doubling):
    edit = f"import doubling; open({str(tmp_path / 'factor.py')!r}, 'w').write('FACTOR = 3')"
    assert run(edit, TWICE, **doubling)[0] == ["2"]
    assert run(TWICE, **doubling)[0] == ["3"]
    (tmp_path / "factor.py").write_text("FACTOR = 3\nUNUSED = 1\n")
    assert run(TWICE, **doubling) == (["3"], "")


def test_ctrl_c_while_compiling_interrupts_and_leaves_the_kernel_usable(doubling):
    interrupted = """
    import signal, doubling, numpy
    from numba.core import event

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it

    class Keyboard(event.Listener):
        on_start = on_end = lambda *_: signal.raise_signal(signal.SIGINT)

    try:
        with event.install_listener("numba:llvm_lock", Keyboard()):
            doubling.twice(numpy.array([1]))
    except KeyboardInterrupt:
        print("interrupted")
    """
    assert run(interrupted, TWICE, **doubling)[0] == ["interrupted", "2"]
