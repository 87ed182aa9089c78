"""A user's own code, named as `module:name`."""

import importlib
import pkgutil
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any, TypeGuard

from probe_env.errors import InstanceError

PACKAGES = ("probe_env", "policies", "agents")
_FOLDERS: set[Path] = set()  # where the user's modules were looked for


def is_import(name: object) -> TypeGuard[str]:
    """Whether this has the form `module:name`, and is no file's."""
    return (
        isinstance(name, str)
        and re.fullmatch(r"[\w.]+:[\w.<>]+", name) is not None
        and not Path(name).exists()
    )


def imported(name: str, folder: Path = Path()) -> Any:
    """The module may be installed, or lie in the folder."""
    if (here := str(folder.resolve())) not in sys.path:
        sys.path.append(here)
    _FOLDERS.add(Path(here))
    importlib.invalidate_caches()  # it may have been written a moment ago
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:  # a user's module may raise anything
        raise InstanceError(f"cannot import {name}: {type(error).__name__}: {error}") from None


def own_modules() -> list[ModuleType]:
    """The modules and packages that have been imported from such folders, other than ours."""
    found = []
    for name, module in list(sys.modules.items()):
        if name not in (*PACKAGES, "__main__") and (
            file := getattr(module, "__dict__", {}).get("__file__")
        ):
            place = Path(file).parent if Path(file).stem == "__init__" else Path(file)
            found += [module] if place.parent in _FOLDERS else []
    return found


def name_of(function: Any) -> str:
    """For messages and records. It can be imported if it is a module's top-level function."""
    if isinstance(function, str):
        return function
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"
