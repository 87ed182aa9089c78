"""What plays in envs: scripted and learned agents, training, comparison and plots.

Each name is imported at its first use, so that torch loads only for a learned agent.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents import plots
    from agents.comparison.api import compare, evaluate
    from agents.comparison.summary import summarize
    from agents.integrations.rllib import RLlibMasking
    from agents.integrations.sb3 import make_vec_env
    from agents.learning.agent import load
    from agents.learning.runs.api import resume, train
    from agents.players.scripted import ScriptedAgent

__all__ = [
    "RLlibMasking",
    "ScriptedAgent",
    "compare",
    "evaluate",
    "load",
    "make_vec_env",
    "plots",
    "resume",
    "summarize",
    "train",
]

_MODULES = {
    "RLlibMasking": "integrations.rllib",
    "ScriptedAgent": "players.scripted",
    "compare": "comparison.api",
    "evaluate": "comparison.api",
    "load": "learning.agent",
    "make_vec_env": "integrations.sb3",
    "resume": "learning.runs.api",
    "summarize": "comparison.summary",
    "train": "learning.runs.api",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("agents.plots")
    if name not in _MODULES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(f"agents.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
