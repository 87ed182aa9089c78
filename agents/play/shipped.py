"""Where the agents that ship with the package lie. This module does not need torch."""

import os
from pathlib import Path

from policies.registry import SEARCH, SHIPPED_AGENTS

PRETRAINED = Path(__file__).parents[1] / "pretrained"  # it holds one agent per problem
_PLACES = PRETRAINED, PRETRAINED / "ladder/all.safetensors"
SHIPPED = dict(zip(SHIPPED_AGENTS, _PLACES, strict=True))


def without_search(source: str | os.PathLike[str]) -> str:
    """Drop "+search" from an agent's name, unless it is part of the name of a file."""
    return os.fspath(source) if Path(source).exists() else os.fspath(source).removesuffix(SEARCH)
