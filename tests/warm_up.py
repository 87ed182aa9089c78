"""Compile the kernels once, so that the parallel test processes do not each do it."""

import agents
from probe_env.compiled import interpreting

interpreting.ALLOWANCE = 0
names = ["pretrained", "pretrained-ladder", "metamin_budgeted", "lookahead"]
agents.compare("MinKMatroid-v0", names, instances=1, n=6)
