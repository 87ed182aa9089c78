"""The SB3 adapter against release 1.0's, under random legal probes.

The times are processor times, and include freeing the infos of the step before.
"""

from collections.abc import Iterator

from benchmarks.baseline import in_turns
from benchmarks.markdown import Row
from benchmarks.stepping import ENV_IDS, LANES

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
    for env_id, (seconds, gains) in zip(ENV_IDS, in_turns(WORKER, ENV_IDS), strict=True):
        row: Row = {"problem": env_id, "M steps/s": f"{LANES / seconds[0] / 1e6:.2f}"}
        yield row | {name: f"{gain:.1f}×" for name, gain in zip(PARTS, gains, strict=True)}
