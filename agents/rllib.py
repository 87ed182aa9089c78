"""Stored env specs name the wrapper's entry point as `agents.rllib:RLlibMasking`."""

from agents.integrations.rllib import RLlibMasking

__all__ = ["RLlibMasking"]
