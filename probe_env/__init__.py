"""Gymnasium environments for "Probing to Minimize". Importing this package registers them."""

import gymnasium as gym

from probe_env.envs.states import States
from probe_env.errors import InstanceError
from probe_env.imports import warn_of_hidden_packages as _warn_of_hidden_packages
from probe_env.instance import Instance
from probe_env.ladder import columns
from probe_env.loading import example, load
from probe_env.variants import BY_NAME, GENERIC, VECTOR_ENV

__all__ = ["LADDER_COLUMNS", "Instance", "InstanceError", "States", "example", "load"]

LADDER_COLUMNS = tuple(columns.COLUMNS)
"""The names of the columns of `observation="ladder"`."""

_warn_of_hidden_packages()

for _name in (*BY_NAME, GENERIC):
    gym.register(
        f"{_name}-v0",
        entry_point="probe_env.envs.single:ProbingEnv",
        vector_entry_point=VECTOR_ENV,
        kwargs={"variant": _name},
        # The env enforces the order of calls itself, and the tests run Gymnasium's checker.
        # Without those two wrappers, `env.action_masks()` is within reach and steps are faster.
        order_enforce=False,
        disable_env_checker=True,
    )
