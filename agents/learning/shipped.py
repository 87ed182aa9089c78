"""The agents that ship with the package, by name. This module does not need torch."""

from pathlib import Path

from policies.registry import reserve

PRETRAINED = Path(__file__).parents[1] / "pretrained"
SHIPPED = {
    "pretrained": PRETRAINED,  # one agent per problem
    "pretrained-ladder": PRETRAINED / "ladder" / "all.safetensors",
}
LEARNED = "learned"  # what tables call an agent that has no name

reserve(*SHIPPED, LEARNED)
