"""An instance from whatever names one: a path, a dict or an instance."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from probe_env.errors import InstanceError, one_of
from probe_env.files import instance_file, layout
from probe_env.files.foreign import refuse_foreign
from probe_env.files.tables.notation import Notation
from probe_env.files.tables.reading import load_table
from probe_env.files.text import read_bytes
from probe_env.instance import Instance, from_table

SUFFIXES = (".json", ".csv", ".tsv", ".xlsx")  # what counts as an instance in a folder
EXAMPLES = Path(__file__).parent / "examples"


def load(path: str | PathLike[str], **options: Any) -> Instance:
    """Read an instance from a file.

    Args:
        path: An instance file (JSON), or a table of past observations (text or xlsx).
        options: For a table, `budget`, `k`, `maximize`, `transpose` and the others in
            [Tables](tables.md). For JSON, `budget`, `k`, `max_value`, `threshold` and `target`
            override the file's own.

    Returns:
        The instance. Its `summary()` says how the file was read.

    Raises:
        InstanceError: If the file cannot be read, or an option does not apply.
    """
    return load_with_notation(path, **options)[0]


def load_with_notation(path: str | PathLike[str], **options: Any) -> tuple[Instance, Notation]:
    """The instance, and how its file writes values."""
    if not isinstance(path, str | PathLike):
        raise InstanceError(f"load needs a path, not {type(path).__name__}")
    path = Path(path)
    options = {option: value for option, value in options.items() if value is not None}
    try:
        data, suffix = read_bytes(path), path.suffix.lower()
        refuse_foreign(data)
        if instance_file.is_instance_file(data, suffix):
            return Instance(**vars(instance_file.read(data, options))), Notation()
        table = load_table(data, suffix, options)
        return from_table(table), table.notation
    except InstanceError as error:
        raise InstanceError(f"{path}: {error}") from None


def example(name: str) -> Path:
    """Find an example file that ships with the package.

    Args:
        name: Such as "quotes.csv". The error for an unknown name lists them all.

    Returns:
        Its path, for `load`.
    """
    names = sorted(path.name for path in EXAMPLES.iterdir() if path.suffix in SUFFIXES)
    return EXAMPLES / one_of("example", name, names)


def as_instance(given: object, **options: Any) -> Instance:
    """An `Instance`, a dict or a path, as an `Instance`."""
    if isinstance(given, str | PathLike):
        return load(given, **options)
    if isinstance(given, Instance) and not options:
        return given
    if isinstance(given, Instance | Mapping):
        data = layout.describe(given) if isinstance(given, Instance) else dict(given)
        return Instance.from_dict(instance_file.overridden(data, options))
    raise InstanceError(f"expected a path, a dict or an Instance, not {type(given).__name__}")
