"""What plays in envs: scripted and learned agents, training, comparison and plots.

Each name is imported at its first use, so that torch loads only for a learned agent.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents import plots
    from agents.integrations.rllib import RLlibMasking
    from agents.integrations.sb3 import make_vec_env
    from agents.learning.element_network import ElementNetwork
    from agents.learning.element_policy import ElementPolicy
    from agents.learning.expected_ppo import ExpectedPPO
    from agents.learning.loading import load, searching
    from agents.learning.state_encoder import StateEncoder
    from agents.occasions.advice import advise
    from agents.occasions.backtest import backtest
    from agents.play.marks import on_ladder, trained_with
    from agents.play.scripted import ScriptedAgent
    from agents.runs.api import resume, train
    from agents.scoring.compare import compare, evaluate
    from agents.scoring.explain import explain
    from agents.scoring.suite.benchmark import benchmark
    from agents.scoring.suite.report import report
    from agents.scoring.suite.tracks import benchmark_instances
    from agents.scoring.summary import summarize

__all__ = [
    "ElementNetwork",
    "ElementPolicy",
    "ExpectedPPO",
    "RLlibMasking",
    "ScriptedAgent",
    "StateEncoder",
    "advise",
    "backtest",
    "benchmark",
    "benchmark_instances",
    "compare",
    "evaluate",
    "explain",
    "load",
    "make_vec_env",
    "on_ladder",
    "plots",
    "report",
    "resume",
    "searching",
    "summarize",
    "train",
    "trained_with",
]

_MODULES = {
    "ElementNetwork": "learning.element_network",
    "ElementPolicy": "learning.element_policy",
    "ExpectedPPO": "learning.expected_ppo",
    "RLlibMasking": "integrations.rllib",
    "ScriptedAgent": "play.scripted",
    "StateEncoder": "learning.state_encoder",
    "advise": "occasions.advice",
    "backtest": "occasions.backtest",
    "benchmark": "scoring.suite.benchmark",
    "benchmark_instances": "scoring.suite.tracks",
    "compare": "scoring.compare",
    "evaluate": "scoring.compare",
    "explain": "scoring.explain",
    "load": "learning.loading",
    "make_vec_env": "integrations.sb3",
    "on_ladder": "play.marks",
    "report": "scoring.suite.report",
    "resume": "runs.api",
    "searching": "learning.loading",
    "summarize": "scoring.summary",
    "train": "runs.api",
    "trained_with": "play.marks",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("agents.plots")
    if name not in _MODULES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(f"agents.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
