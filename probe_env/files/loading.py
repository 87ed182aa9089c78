"""Reading and writing instance files."""

import json
import os
from collections import Counter
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from probe_env.errors import InstanceError, unknown
from probe_env.files.text import decode, read_bytes, write_atomically
from probe_env.instance import Instance

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
SUFFIXES = (".json", ".csv", ".tsv", ".xlsx")  # what counts as an instance in a folder
EXAMPLES = Path(__file__).parent.parent / "examples"


def load(path: str | PathLike[str], **options: Any) -> Instance:
    """The instance in a JSON file, or in a table of past observations (CSV or xlsx).

    docs/own-data.md lists a table's options. For JSON, `budget`, `k`, `max_value`, `threshold`
    and `target` override the file's own.
    """
    if not isinstance(path, str | PathLike):
        raise InstanceError(f"load needs a path, not {type(path).__name__}")
    path = Path(path)
    options = {option: value for option, value in options.items() if value is not None}
    try:
        if path.suffix.lower() in TABLE_SUFFIXES:
            from probe_env.files.tables.reading import load_table  # imports pandas

            return load_table(path, options)
        text = decode(read_bytes(path), options.pop("encoding", None))
        return Instance.from_dict(_overridden(_parse_json(text), options))
    except InstanceError as error:
        raise InstanceError(f"{path}: {error}") from None


def example(name: str) -> Path:
    """The path of an example file that ships with the package, such as "quotes.csv"."""
    names = sorted(path.name for path in EXAMPLES.iterdir() if path.suffix in SUFFIXES)
    if name not in names:
        raise unknown("example", name, names)
    return EXAMPLES / name


def save(instance: Instance, path: str | PathLike[str]) -> None:
    if Path(path).suffix.lower() in TABLE_SUFFIXES:
        raise InstanceError(f"{os.fspath(path)}: instances are saved as JSON; use a .json name")
    data = instance.to_dict()
    elements = ",\n  ".join(json.dumps(element) for element in data.pop("elements"))
    head = "".join(f" {json.dumps(key)}: {json.dumps(value)},\n" for key, value in data.items())
    write_atomically(Path(path), f'{{\n{head} "elements": [\n  {elements}\n ]\n}}\n'.encode())


def as_instance(given: object, **options: Any) -> Instance:
    """An `Instance`, a dict or a path, as an `Instance`."""
    if isinstance(given, str | PathLike):
        return load(given, **options)
    if isinstance(given, Instance) and not options:
        return given
    if isinstance(given, Instance | Mapping):
        data = given.to_dict() if isinstance(given, Instance) else dict(given)
        return Instance.from_dict(_overridden(data, options))
    raise InstanceError(f"expected a path, a dict or an Instance, not {type(given).__name__}")


def _parse_json(text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise InstanceError(f"the key {key!r} appears twice in one object")
        return entries

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except RecursionError:
        raise InstanceError("the file is nested too deeply") from None
    except InstanceError:
        raise
    except ValueError as error:
        tables = ", ".join(TABLE_SUFFIXES)
        raise InstanceError(f"not valid JSON: {error} (a table needs one of {tables})") from None


def _overridden(data: Any, options: Mapping[str, Any]) -> Any:
    sections = {"budget": "constraint", **dict.fromkeys(("k", "threshold", "target"), "objective")}
    for option, value in options.items():
        if option not in (*sections, "max_value"):
            raise InstanceError(f"the option {option!r} does not apply to a JSON instance")
        if not isinstance(data, dict):
            break
        if option == "max_value":
            data[option] = value
        elif isinstance(section := data.get(sections[option]), Mapping):
            data[sections[option]] = {**section, option: value}
    return data
