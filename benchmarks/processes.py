"""Measurements that need a new process."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

# `ru_maxrss` would count the parent's memory at the fork, which VmHWM does not.
PEAK = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


class Measured(NamedTuple):
    seconds: float
    megabytes: float  # peak resident memory; NaN where the system does not tell
    output: str


def measure(code: str, folder: Path | None = None, **environment: str) -> Measured:
    has_peak = sys.platform == "linux"
    command = [sys.executable, "-c", code + (PEAK if has_peak else "\nprint('nan')")]
    started = time.perf_counter()
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        check=True,
        cwd=folder,
        env=os.environ | environment,
    )
    *output, peak = done.stdout.splitlines()
    return Measured(time.perf_counter() - started, float(peak) / 1024, "\n".join(output))


def measure_command(*arguments: str) -> Measured:
    """A `probe-env` command, whose `seconds` are processor time."""
    code = f"import time; from agents.cli import main; assert main({list(arguments)}) == 0"
    measured = measure(f"{code}; print(time.process_time())")
    return measured._replace(seconds=float(measured.output.split()[-1]))
