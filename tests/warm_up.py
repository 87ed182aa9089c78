"""Compile the kernels once, so that the parallel test processes do not each do it."""

import agents
from probe_env.compiled import interpreting

interpreting.ALLOWANCE = 0
names = ["pretrained", "pretrained-ladder", "metamin_budgeted", "lookahead"]
for env_id in "MinKKnapsack-v0", "MinKMatroid-v0":  # without matroids, and with them
    agents.compare(env_id, names, instances=1, n=6)
