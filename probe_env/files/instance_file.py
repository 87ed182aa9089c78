"""The instance file, as JSON text."""

import json
from collections import Counter
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from probe_env.errors import InstanceError, switch
from probe_env.files.layout import as_json, parse
from probe_env.files.text import TABLE_SUFFIXES, decode, write_atomically
from probe_env.parts import Parts


def is_instance_file(data: bytes, suffix: str) -> bool:
    """Whether a file holds JSON, by its suffix or else by its opening, in any Unicode encoding."""
    opening = data[:4096].translate(None, b"\0 \t\r\n").lstrip(b"\xef\xbb\xbf\xfe\xff")
    is_json = opening.startswith((b"{", b"[{", b"[[", b"//", b"```json"))
    return suffix == ".json" or (is_json and suffix not in TABLE_SUFFIXES)


def read(data: bytes, options: dict[str, Any]) -> Parts:
    text = decode(data, options.pop("encoding", None))
    return parse(overridden(_parse_json(text), options))


def save(instance: Parts, path: str | PathLike[str]) -> None:
    if Path(path).suffix.lower() in TABLE_SUFFIXES:
        raise InstanceError(f"{Path(path)}: instances are saved as JSON; use a .json name")

    def written(value: Any) -> str:
        if not isinstance(value, list):
            return json.dumps(value)
        return "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"

    fields = (f" {json.dumps(key)}: {written(value)}" for key, value in as_json(instance).items())
    write_atomically(Path(path), ("{\n" + ",\n".join(fields) + "\n}\n").encode())


def _parse_json(text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise InstanceError(f"the key {key!r} appears twice in one object")
        return entries

    if not text.strip():
        raise InstanceError("not valid JSON: the file is empty")
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except RecursionError:
        raise InstanceError("the file is nested too deeply") from None
    except InstanceError:
        raise
    except ValueError as error:
        advice = "a table's name must not end in .json"
        if text.lstrip().startswith(("{", "[", "//", "```")):
            advice = "JSON has double quotes, and no comments, code fences or trailing commas"
        if str(error).startswith("Extra data") and text.lstrip().startswith("{"):
            advice = "save JSON Lines as CSV, or pass their DataFrame to Instance.from_samples"
        raise InstanceError(f"not valid JSON: {error} ({advice})") from None


def overridden(data: Any, options: Mapping[str, Any]) -> Any:
    sections = {"budget": "constraint", **dict.fromkeys(("k", "threshold", "target"), "objective")}
    for option, value in options.items():
        if option not in (*sections, "max_value", "maximize", "relative"):
            raise InstanceError(f"the option {option!r} does not apply to a JSON instance")
        if not isinstance(data, dict):
            break
        if option in ("maximize", "relative"):
            # The file's max_value, threshold and distributions were all chosen under its own.
            if switch(option, value) != data.get(option, False):
                raise InstanceError(
                    f"{option} is {str(not value).lower()} in this instance, and cannot be "
                    "overridden; pass it when the table is read, or write it in a file of format 3"
                )
        elif option == "max_value":
            data[option] = value
        elif isinstance(section := data.get(sections[option]), Mapping):
            data[sections[option]] = {**section, option: value}
        elif callable(section):
            raise InstanceError(f"{option} does not apply, as the {sections[option]} is a function")
    return data
