"""Write files so that a crash leaves the old one whole, and read text however it was saved."""

import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def is_stream(path: Path) -> bool:
    """A pipe, a device, or a file that the shell has opened for us. It is only ever added to."""
    return (path.exists() and not path.is_file() and not path.is_dir()) or _descriptor(
        path
    ) is not None


def open_stream(path: Path) -> BinaryIO:
    if (descriptor := _descriptor(path)) is None:
        return path.open("ab")
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    return os.fdopen(os.dup(descriptor), "wb")  # which shares its position with the original


def _descriptor(path: Path) -> int | None:
    is_numbered = path.parent.name == "fd" and path.name.isdecimal()
    for descriptor in [int(path.name)] if is_numbered else [1, 2]:
        with suppress(OSError, OverflowError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


@contextmanager
def replaced_atomically(path: Path) -> Iterator[BinaryIO]:
    if is_stream(path):
        with open_stream(path) as file:
            yield file
        return
    path = path.resolve()  # a link stays a link
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def decoded(data: bytes) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark; else Windows-1252. Lines end in LF."""
    from bs4 import UnicodeDammit

    text = UnicodeDammit(data, [json.detect_encoding(data), "cp1252"]).unicode_markup or ""
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
