"""Agents whose inputs and reward come from a planner: `inputs="plan"`, and `pretrained`.

A short search finds a plan, which is a good fixed set of further probes. `features` describes each
element by its part in the plan, `network` scores those descriptions, `ppo` trains it, and `agent`
plays it. Nothing on the ladder depends on this package.
"""
