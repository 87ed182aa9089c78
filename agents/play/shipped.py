"""Where the agents that ship with the package lie. This module does not need torch."""

from pathlib import Path

from policies.registry import SHIPPED_AGENTS

PRETRAINED = Path(__file__).parents[1] / "pretrained"  # it holds one agent per problem
SHIPPED = dict(
    zip(SHIPPED_AGENTS, (PRETRAINED, PRETRAINED / "ladder/all.safetensors"), strict=True)
)
