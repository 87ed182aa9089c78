"""What stays only so that old runs, and the agent `pretrained`, play and resume as they did.

Do not build on it or improve it. It is the route `inputs="plan"`, where a short search finds a
plan, which is a good fixed set of further probes. `features` describes each element by its part in
the plan, `network` scores those descriptions, and `ppo` trains it. The search is the live one in
`policies.planning`, so a test holds the features' values. `formats` reads runs of format 1.
"""
