"""Filling in what older run folders, checkpoints and benchmark results do not record."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from agents.learning.settings import route_name


def current_settings(record: Any) -> Any:
    """Fill in the settings that an older run folder lacks: its inputs, network and route."""
    if not isinstance(record, dict):
        return record
    is_stock = record.get("algorithm", "maskable_ppo") != "maskable_ppo"
    unsaid = {"inputs": "dict", "network": "mlp"} if is_stock else {"inputs": "plan"}
    record = unsaid | record
    return {"route": route_name(record["inputs"], record.get("network", "element"))} | record


def current_facts(facts: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Fill in the facts that an older checkpoint lacks, such as its route's name and teacher."""
    if "inputs" not in facts:
        facts = _facts_of_format_1(facts, path)
    if "route_name" in facts:
        return dict(facts)
    name = route_name(facts["inputs"], facts["network"])
    return {**facts, "route_name": name, "teacher": origin_in(facts["route"])["teacher"]}


def origin_in(label: str) -> dict[str, Any]:
    """Parse an old file's route label, for what its agent reads and who taught it."""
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
    """Add to a route's label that a planner supplies its inputs, and perhaps its reward."""
    supplied = "inputs and reward" if steps and is_shaped else "inputs"
    return f"{route}, {'but' if route == 'RL alone' else 'and'} a planner supplies its {supplied}"
