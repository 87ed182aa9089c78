"""Import optional dependencies."""

from importlib import import_module
from typing import Any

from probe_env import InstanceError


def require(extra: str, *modules: str) -> Any:
    """Import an extra's modules and return the first, or say in an error what to install."""
    try:
        return [import_module(module) for module in modules][0]  # noqa: RUF015
    except ImportError:
        raise InstanceError(
            f'this needs the extra {extra!r}: pip install "probe-env[{extra}]" '
            f'(in a clone: pip install ".[{extra}]")'
        ) from None
