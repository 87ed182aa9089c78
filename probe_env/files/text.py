"""Bytes and cells to text, and text to disk."""

import codecs
import math
import os
import re
import stat
import unicodedata
import uuid
import warnings
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from probe_env.errors import InstanceError

MAX_FILE_BYTES = 512 * 2**20
MOST_DIGITS = 10  # beyond these, computed figures may differ by rounding alone
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)


def read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InstanceError("not a regular file")
        if status.st_size > MAX_FILE_BYTES:
            raise InstanceError(f"the file exceeds the limit of {MAX_FILE_BYTES // 2**20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise InstanceError(f"cannot read the file: {error.strerror}") from None


def decode(data: bytes, encoding: str | None = None) -> str:
    """A file's text, with plain line ends.

    A mark or a pattern of zero bytes identifies Unicode. No byte identifies a code page, so
    falling back on the commonest one comes with a warning.
    """
    encoding = encoding or _detect(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InstanceError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InstanceError(f"the file is not {encoding} text: {error}") from None
        text = _as_western(data)
    if "\0" in text:
        raise InstanceError("the file is not text: it holds zero bytes")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _as_western(data: bytes) -> str:
    """The text in cp1252, unless it looks like damaged UTF-8 or like another script."""
    escaped = data.decode("utf-8", "surrogateescape")
    stray = re.search("[\udc80-\udcff]", escaped)
    line = escaped.count("\n", 0, stray.start() if stray else 0) + 1
    is_mixed = re.search("[^\0-\x7f\udc80-\udcff]", escaped) is not None
    if is_mixed or re.search(b"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        raise InstanceError(f"line {line} is neither UTF-8 nor Western European; pass encoding")
    warn(f"line {line} is not UTF-8; read as cp1252 (or pass encoding)")
    return data.decode("cp1252")


def _detect(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def tidy(cell: object) -> str:
    """Turn a cell into a clean label. A whole float loses its ".0", which spreadsheets add."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = "" if cell is None else str(cell)
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFC", text)
    return re.sub("[\u200b\ufeff]", "", text).replace("\xa0", " ").strip()


def in_digits(number: float, significant: int = 6) -> str:
    """A number with so many significant digits, or with all those before its decimal point."""
    if not 1e-9 < abs(number) < 1e15:
        return f"{number + 0.0:.{significant}g}"
    places = max(significant - 1 - math.floor(math.log10(abs(number))), 0)
    return f"{number:.{places}f}".rstrip("0").rstrip(".") if places else f"{number:.0f}"


def with_margin(mean: float, margin: float, significant: int = 4) -> str:
    """Write a mean as in "24.83 ± 2.9", with at least the digits that its margin calls for."""
    if not margin > 1e-9 * abs(mean):
        return in_digits(mean, significant)
    needed = 2 + math.floor(math.log10(abs(mean) or margin)) - math.floor(math.log10(margin))
    return f"{in_digits(mean, max(significant, needed))} ± {in_digits(margin, 2)}"


def digits_apart(numbers: Iterable[float], least: int) -> int:
    """The fewest significant digits, from `least` on, that tell these numbers apart."""
    known = [number for number in numbers if math.isfinite(number)]

    def distinct(significant: int) -> int:
        return len({in_digits(number, significant) for number in known})

    return next(one for one in count(least) if distinct(one) >= distinct(MOST_DIGITS))


def write_atomically(path: Path, data: bytes) -> None:
    """Replace a file so that a kill at any moment leaves the old one or the new one.

    A symbolic link stays, and its target is replaced. The file keeps its permissions.
    """
    target = Path(os.path.realpath(path))
    partial = target.parent / f".{target.name}.{uuid.uuid4().hex[:8]}.partial"
    try:
        with partial.open("wb") as file:
            if os.path.lexists(target):
                if not stat.S_ISREG(mode := target.stat().st_mode):
                    raise InstanceError(f"cannot write {path}: not a regular file")
                with suppress(OSError):  # some file systems have no permissions
                    partial.chmod(stat.S_IMODE(mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InstanceError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if partial.exists():
            partial.unlink()
