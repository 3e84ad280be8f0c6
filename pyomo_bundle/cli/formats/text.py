"""A model file's text, and the faults in it."""

import bz2
import gzip
import io
import lzma
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyomo_bundle.plugin.files import decoded
from pyomo_bundle.plugin.reading.data_checks import INFINITE

MAX_BYTES = 2**31  # once unpacked; that is about 50 million nonzeros
PACKED = ".gz", ".bz2", ".xz"
_CHUNK = 2**24
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


class Fault(Exception):
    """Its arguments are the number of the line, and the cause."""


@contextmanager
def text_of(path: Path) -> Iterator[str]:
    """A Fault within becomes a ValueError that names the file."""
    try:
        yield decoded(_unpacked(path))
    except Fault as fault:
        line, cause = fault.args
        raise ValueError(f"'{path}', line {line}: {cause}.") from None


def suffix_of(path: Path) -> str:
    """That of the format, before any of the packing."""
    name = Path(path.name.lower())
    return (name.with_suffix("") if name.suffix in PACKED else name).suffix


def number(word: str, line: int) -> float:
    try:
        value = float(word)
    except ValueError:
        try:
            value = float(word.lower().replace("d", "e"))  # as Fortran writes it
        except ValueError:
            value = math.nan
    if math.isnan(value) or "_" in word:
        raise Fault(line, f"'{word}' is not a number")
    return value


def finite(word: str, line: int) -> float:
    if math.isinf(value := number(word, line)):
        raise Fault(line, f"'{word}' is infinite, which only a bound or right-hand side may be")
    return value


def limit(value: float) -> float:
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


def _unpacked(path: Path) -> bytes:
    data = bytearray()
    try:
        with path.open("rb") as raw:
            start = raw.peek(8)
            opener = next((o for magic, o in _OPENERS.items() if start.startswith(magic)), None)
            file: io.BufferedIOBase = raw if opener is None else opener(raw)
            while chunk := file.read(_CHUNK):
                data += chunk
                if len(data) > MAX_BYTES:
                    raise ValueError(
                        f"'{path}' holds over {MAX_BYTES:,} bytes, which is the limit."
                    )
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or "the archive is damaged or cut short"
        raise ValueError(f"'{path}' cannot be read: {reason}.") from None
    return bytes(data)
