"""Compile the kernels once, so that the parallel test processes do not each do it."""

import agents

agents.compare("MinKMatroid-v0", ["pretrained", "metamin_budgeted", "lookahead"], instances=1, n=6)
