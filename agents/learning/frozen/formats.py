"""What run folders and checkpoints of format 1 leave unsaid."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any


def current_settings(record: Any) -> Any:
    """Format 1 leaves the inputs and the network to the algorithm."""
    if not isinstance(record, dict):
        return record
    is_stock = record.get("algorithm", "maskable_ppo") != "maskable_ppo"
    return ({"inputs": "dict", "network": "mlp"} if is_stock else {"inputs": "plan"}) | record


def current_facts(facts: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """A checkpoint's facts, with those that format 1 leaves unsaid."""
    if "inputs" in facts:
        return dict(facts)
    if facts["algorithm"] != "maskable_ppo":
        return {**facts, "inputs": "dict", "network": "mlp"}
    is_shaped = True  # the default, which only the run folder can deny
    with suppress(OSError, ValueError, LookupError, TypeError):
        is_shaped = json.loads(path.with_name("run.json").read_bytes())["settings"]["shaping"]
    route = with_planner(facts["route"], facts["steps"], is_shaped)
    return {**facts, "inputs": "plan", "network": "element", "route": route}


def with_planner(route: str, steps: int, is_shaped: bool) -> str:
    """A route, with the part that the planner has in it."""
    supplied = "inputs and reward" if steps and is_shaped else "inputs"
    return f"{route}, {'but' if route == 'RL alone' else 'and'} a planner supplies its {supplied}"
