"""Where the agents that ship with the package lie. This module does not need torch."""

import os
from pathlib import Path

from policies.registry import SEARCH, SHIPPED_AGENTS

PRETRAINED = Path(__file__).parents[1] / "pretrained"  # it holds one agent per problem
_PLACES = PRETRAINED, PRETRAINED / "ladder/all.safetensors", PRETRAINED / "state/all.safetensors"
SHIPPED = dict(zip(SHIPPED_AGENTS, _PLACES, strict=True))


def without_search(source: str | os.PathLike[str], folder: Path = Path()) -> str:
    """Drop "+search" from an agent's name, unless a file in the folder has that very name."""
    name = os.fspath(source)
    return name if (folder / name).exists() else name.removesuffix(SEARCH)
