"""The SB3 adapter against an earlier revision's, under random legal probes.

Each revision runs in a process of its own, and they take turns. The times are processor times, and
include freeing the infos of the step before.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.markdown import Row
from benchmarks.stepping import ENV_IDS, LANES

ROOT, BASELINE = Path(__file__).parents[1], "fd8b0bb"
TURNS, WARM_UP = 20, 2
WORKER = f"""
import sys, time
import numpy as np
from sb3_contrib.common.maskable.utils import get_action_masks
import agents

made, rng = {{}}, np.random.default_rng(0)
for env_id in map(str.strip, sys.stdin):
    if env_id not in made:
        made[env_id] = agents.make_vec_env(env_id, {LANES}, seed=0)
        made[env_id].reset()
    envs, seconds = made[env_id], np.zeros(3)
    for _ in range(12):
        started = time.process_time()
        masks = get_action_masks(envs)
        masked = time.process_time()
        scores = rng.random(masks.shape) + masks
        scores[:, -1] = 1
        actions = scores.argmax(axis=1)
        chosen = time.process_time()
        observation, rewards, ended, infos = envs.step(actions)
        stepped = time.process_time()
        for info in infos:  # what every SB3 algorithm reads
            info.get("episode"), info.get("is_success")
        seconds += stepped - chosen, time.process_time() - stepped, masked - started
    print(*seconds.cumsum() / 12, flush=True)
"""
PARTS = ("step", "with SB3's reading of infos", "and with sb3-contrib's masks")


def against_baseline() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", BASELINE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        yield from compared(Path(old))


def compared(old: Path) -> Iterator[Row]:
    with _worker(old) as before, _worker(ROOT) as now:
        for env_id in ENV_IDS:
            turns = [(_turn(before, env_id), _turn(now, env_id)) for _ in range(WARM_UP + TURNS)]
            turns = turns[WARM_UP:]
            step = statistics.median(ours[0] for _, ours in turns)
            row: Row = {"problem": env_id, "M steps/s": f"{LANES / step / 1e6:.2f}"}
            for part, name in enumerate(PARTS):
                ratio = statistics.median(theirs[part] / ours[part] for theirs, ours in turns)
                row[name] = f"{ratio:.1f}×"
            yield row


def _worker(tree: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-c", WORKER],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _turn(worker: subprocess.Popen[str], env_id: str) -> list[float]:
    assert worker.stdin is not None
    assert worker.stdout is not None
    print(env_id, file=worker.stdin, flush=True)
    return [float(seconds) for seconds in worker.stdout.readline().split()]
