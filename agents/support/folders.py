"""Folders and files that commands write and read back."""

import json
import tomllib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from probe_env import InstanceError
from probe_env.files.text import decode, read_bytes


def claim(folder: Path, hint: str = "choose another") -> None:
    """Make a folder to write into. One that holds anything is never overwritten."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        is_taken = any(path.suffix != ".partial" for path in folder.iterdir())
    except OSError as error:
        raise InstanceError(f"cannot create the folder {folder}: {error.strerror}") from None
    if is_taken:
        raise InstanceError(f"the folder {folder} is not empty; {hint}")


def read_record(path: Path, newest_format: int, keys: Iterable[str]) -> dict[str, Any]:
    """A JSON object that this package wrote."""
    try:
        record = json.loads(read_bytes(path))
    except InstanceError as error:
        raise InstanceError(f"{path}: {error}") from None
    except ValueError:
        record = None
    if isinstance(record, dict) and record.get("format", 1) not in range(1, newest_format + 1):
        raise InstanceError(f"{path}: format {record['format']!r} needs a newer probe-env")
    if not isinstance(record, dict) or not {"format", *keys} <= record.keys():
        raise InstanceError(f"{path}: the file is damaged")
    return record


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(read_bytes(path)))
    except (InstanceError, tomllib.TOMLDecodeError) as error:
        raise InstanceError(f"{path}: {error}") from None


def version_of(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None
