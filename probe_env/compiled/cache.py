"""Compiled kernels on disk: one file for each kernel and signature, named by all that shapes it.

Numba's own cache misses changes to other files than a kernel's own, and numbers its entries in an
index that two processes can get crossed. A name that is a hash of the contents has neither fault,
and holds across checkouts and installs.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

ROOT = Path(__file__).parents[2]
IMPORT = re.compile(rb"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
PACKAGES = (b"probe_env", b"policies", b"agents")


@cache
def folder() -> Path | None:
    """The first writable cache folder. Without one, every process compiles for itself."""
    roots = [
        os.environ.get("NUMBA_CACHE_DIR"),
        ROOT / "probe_env" / "__pycache__",
        platformdirs.user_cache_dir("probe-env"),
    ]
    for root in filter(None, roots):
        with suppress(OSError):
            (kernels := Path(root) / "kernels").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=kernels).close()
            return kernels
    return None


@cache
def digest(path: Path) -> str:
    """A hash of a module and of all of ours that it imports, directly or not."""
    found, pending = {path}, [path]
    while pending:
        new = _read(pending.pop())[1] - found
        found |= new
        pending += new
    return hashlib.sha256(b"".join(sorted(_read(one)[0] for one in found))).hexdigest()


@cache
def _read(path: Path) -> tuple[bytes, set[Path]]:
    """A module's own hash, and the files that it imports at its top level."""
    source, modules = path.read_bytes(), set()
    for package, names in IMPORT.findall(source):
        if (package or names).startswith(PACKAGES):
            inner = re.findall(rb"[\w.]+", names)
            modules |= (
                {package, *(package + b"." + name for name in inner)} if package else {*inner}
            )
    stems = [ROOT.joinpath(*module.decode().split(".")) for module in modules]
    files = (file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py"))
    return hashlib.sha256(source).digest(), {file for file in files if file.is_file()}


class KernelCache:
    """What a Numba dispatcher expects of its cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def has(self, signature: Any, target: Any) -> bool:
        path = self._path(signature, target.codegen())
        return path is not None and path.exists()

    def load_overload(self, signature: Any, target: Any) -> Any:
        if (path := self._path(signature, target.codegen())) is None:
            return None
        try:
            data = path.read_bytes()
        except OSError:
            return None
        checksum, payload = data[:32], data[32:]
        if hashlib.sha256(payload).digest() != checksum:  # damaged, so compile again
            return None
        rtsys.initialize(target)  # machine code needs this, but not the rest of the compiler
        return CompileResult._rebuild(target, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        if (path := self._path(signature, compiled.codegen)) is not None:
            payload = serialize.dumps(compiled._reduce())
            partial = path.with_suffix(f".{os.urandom(8).hex()}.partial")
            with suppress(OSError):
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if (kernels := folder()) is None:
            return None
        config, name = numba.config, f"{self._function.__module__}.{self._function.__qualname__}"
        shaping = (
            digest(Path(self._function.__code__.co_filename)),
            str(getattr(signature, "args", signature)),
            codegen.magic_tuple(),
            (numba.__version__, sys.implementation.cache_tag),
            (config.BOUNDSCHECK, int(config.OPT)),
        )
        return kernels / f"{name}-{hashlib.sha256(repr(shaping).encode()).hexdigest()[:24]}"
