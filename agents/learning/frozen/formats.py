"""What older run folders, checkpoints and benchmark results leave unsaid."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from agents.learning.settings import route_name


def current_settings(record: Any) -> Any:
    """Complete a run's settings. Format 1 has no inputs or network, and format 4 no route."""
    if not isinstance(record, dict):
        return record
    is_stock = record.get("algorithm", "maskable_ppo") != "maskable_ppo"
    unsaid = {"inputs": "dict", "network": "mlp"} if is_stock else {"inputs": "plan"}
    record = unsaid | record
    return {"route": route_name(record["inputs"], record.get("network", "element"))} | record


def current_facts(facts: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Complete a checkpoint's facts. Up to format 4, only its label names the teacher."""
    if "inputs" not in facts:
        facts = _facts_of_format_1(facts, path)
    if "route_name" in facts:
        return dict(facts)
    name = route_name(facts["inputs"], facts["network"])
    return {**facts, "route_name": name, "teacher": origin_in(facts["route"])["teacher"]}


def origin_in(label: str) -> dict[str, Any]:
    """Read what an agent reads, and its teacher, from the label that is all an old file has."""
    is_plain = "plain state" in label or (label.startswith("stock") and "ladder" not in label)
    taught = re.match(r"warm start from (\w+)", label)
    return {
        "reads": "planner" if "a planner supplies" in label else "state" if is_plain else "ladder",
        "teacher": taught[1] if taught else "none",
    }


def _facts_of_format_1(facts: Mapping[str, Any], path: Path) -> dict[str, Any]:
    if facts["algorithm"] != "maskable_ppo":
        return {**facts, "inputs": "dict", "network": "mlp"}
    is_shaped = True  # the default, which only the run folder can deny
    with suppress(OSError, ValueError, LookupError, TypeError):
        is_shaped = json.loads(path.with_name("run.json").read_bytes())["settings"]["shaping"]
    route = with_planner(facts["route"], facts["steps"], is_shaped)
    return {**facts, "inputs": "plan", "network": "element", "route": route}


def with_planner(route: str, steps: int, is_shaped: bool) -> str:
    """Add to a route's label the part that the planner has in it."""
    supplied = "inputs and reward" if steps and is_shaped else "inputs"
    return f"{route}, {'but' if route == 'RL alone' else 'and'} a planner supplies its {supplied}"
