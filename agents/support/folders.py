"""Folders and files that commands write and read back."""

import json
import os
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from probe_env import InstanceError
from probe_env.files.text import decode, read_bytes

PATIENCE = 2.0  # seconds to wait for another writer
LOCKS = (".writer.lock", ".writer.marker")  # the marker is for file systems without flock


@contextmanager
def sole_writer(path: Path, is_folder: bool = False) -> Iterator[None]:
    """Lock a file or folder for the length of a block, and refuse a second writer.

    A killed process frees its lock. A marker file may outlive it, so the refusal names that file.
    """
    from filelock import FileLock, SoftFileLock, Timeout  # slow to import

    real = Path(os.path.realpath(path))  # unlike `resolve`, it does not raise on a loop of links
    lock, marker = (real / x if is_folder else real.parent / f".{real.name}{x}" for x in LOCKS)
    with ExitStack() as held:
        try:
            try:
                held.enter_context(FileLock(lock, PATIENCE))
                held.callback(_remove, lock)
            except (Timeout, PermissionError):  # the latter may be another user's lock
                raise
            except (NotImplementedError, OSError):
                _remove(lock)
                held.enter_context(SoftFileLock(marker, PATIENCE))
        except Timeout as error:
            raise InstanceError(
                f"another run is writing {path}; wait for it, or write elsewhere. "
                f"If there is none, delete {error.lock_file}"
            ) from None
        except OSError as error:
            what = "create the folder" if is_folder else "write"
            raise InstanceError(f"cannot {what} {path}: {error.strerror}") from None
        yield


def _remove(lock: Path) -> None:
    with suppress(OSError):
        lock.unlink()


@contextmanager
def new_folder(folder: Path | None) -> Iterator[None]:
    """Create and lock a command's output folder for the length of a block. None does nothing."""
    with ExitStack() as held:
        if folder is not None:
            held.enter_context(sole_writer(folder, is_folder=True))
            claim(folder)
        yield


def claim(folder: Path, hint: str = "choose another") -> None:
    """Create a folder to write into, and refuse one that already holds anything."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        is_taken = any(x.suffix != ".partial" and x.name not in LOCKS for x in folder.iterdir())
    except OSError as error:
        raise InstanceError(f"cannot create the folder {folder}: {error.strerror}") from None
    if is_taken:
        raise InstanceError(f"the folder {folder} is not empty; {hint}")


def read_record(path: Path, newest_format: int, keys: Iterable[str]) -> dict[str, Any]:
    """Read a JSON object that this package wrote, and check its format number and its keys."""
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
