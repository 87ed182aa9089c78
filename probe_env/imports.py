"""A user's own code, named as `module:name`."""

import importlib
import pkgutil
import re
import sys
import warnings
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, TypeGuard

from probe_env.errors import InstanceError

PACKAGES = ("probe_env", "policies", "agents")
_HOME = Path(__file__).parents[1].resolve()  # of those packages
_FOLDERS: set[Path] = set()  # where the user's modules were looked for


def is_import(name: object) -> TypeGuard[str]:
    """Whether this has the form `module:name`, and is no file's."""
    return (
        isinstance(name, str)
        and re.fullmatch(r"[\w.]+:[\w.<>]+", name) is not None
        and not Path(name).exists()
    )


def imported(name: str, folder: Path = Path()) -> Any:
    """Import `module:name` from the folder, or else from the installed packages."""
    if (here := str(folder.resolve())) not in sys.path:
        sys.path.append(here)
    _FOLDERS.add(Path(here))
    importlib.invalidate_caches()  # it may have been written a moment ago
    module = re.split("[.:]", name)[0]
    if wanted := _file_of(module, here):
        _forget_namesakes(here)
    if comes_first := wanted and module not in PACKAGES:
        sys.path.insert(0, here)  # or the train.py of an editable install would hide the user's
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:  # a user's module may raise anything
        cause = f"{type(error).__name__}: {error}"
        if taken := _namesake(module, here):
            cause = f"{wanted} has the name of {taken}, which is imported already; rename it"
        raise InstanceError(f"cannot import {name}: {cause}") from None
    finally:
        if comes_first:
            sys.path.remove(here)


def _file_of(module: str, folder: str) -> str | None:
    return getattr(PathFinder.find_spec(module, [folder]), "origin", None)


def _namesake(module: str, folder: str) -> str | None:
    """The file of an imported module, if the folder holds another module of its name."""
    wanted, taken = _file_of(module, folder), getattr(sys.modules.get(module), "__file__", None)
    return taken if wanted and taken and Path(wanted).resolve() != Path(taken).resolve() else None


def _forget_namesakes(folder: str) -> None:
    """Let a folder's modules be imported in place of the user's earlier ones of the same names."""
    for module in (one.__name__ for one in own_modules()):
        if taken := _namesake(module, folder):
            if Path(taken).exists():
                warnings.warn(f"{module} now comes from {folder}, and not {taken}", stacklevel=3)
            for name in [one for one in sys.modules if one.partition(".")[0] == module]:
                del sys.modules[name]


def own_modules() -> list[ModuleType]:
    """List the user's modules and packages that came from the folders which `imported` searched."""
    found = []
    for name, module in list(sys.modules.items()) if _FOLDERS else ():
        if name not in (*PACKAGES, "__main__", "__mp_main__") and (
            file := getattr(module, "__dict__", {}).get("__file__")
        ):
            found += [module] if folder_of(file) in _FOLDERS else []
    return found


def folder_of(file: str) -> Path:
    """The folder in which a module's or a package's file was found."""
    return Path(file).parents[Path(file).stem == "__init__"]


def warn_of_hidden_packages() -> None:
    """Name a user's file or folder that Python finds in place of one of our packages."""
    for package in PACKAGES:
        spec = PathFinder.find_spec(package)
        if spec and spec.origin and folder_of(spec.origin).resolve() != _HOME:
            warnings.warn(
                f"{spec.origin} hides probe-env's package {package!r}; rename it to use that one",
                stacklevel=3,
            )


def name_of(function: Any) -> str:
    """Name a function as `module:name`, which imports it if it is at the module's top level."""
    if isinstance(function, str):
        return function
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"
