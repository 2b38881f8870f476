"""Files that are compressed as a whole."""

from __future__ import annotations

import bz2
import gzip
import lzma
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from ..settings import SettingsError
from .errors import library, parsing

ZSTD = b"\x28\xb5\x2f\xfd"
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    ZSTD: lambda path: zstd().open(path),
}
_BLOCK = 1 << 16


def zstd() -> Any:
    module = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    return library(module, "backports.zstd", "compressed with Zstandard")


def _unpacking(path: Path) -> BufferedIOBase | None:
    with path.open("rb") as file:
        start = file.read(8)
    return next((opener(path) for mark, opener in _OPENERS.items() if start.startswith(mark)), None)


def first_bytes(path: Path) -> bytes:
    """Of the content, whether the file is compressed or not."""
    with parsing("a compressed file"), suppress(EOFError), _unpacking(path) or path.open("rb") as file:
        return file.read(128)
    return b""


@contextmanager
def unpacked(path: Path, limit: int | None = None, *, partly: bool = False) -> Iterator[Path]:
    """The file itself, or a temporary one with its content. That may take half of the free space, or `limit` bytes.

    `partly` takes what there is of a file that is cut off, for a format that shows by itself where it should end.
    """
    if not (source := _unpacking(path)):
        yield path
        return
    with source, tempfile.TemporaryDirectory() as folder:
        limit = limit or shutil.disk_usage(folder).free // 2
        with (copy := Path(folder) / path.stem).open("wb") as file:
            while True:
                block = b""
                with parsing("a compressed file"), suppress(*[EOFError] * partly):
                    block = source.read1(_BLOCK)
                if not file.write(block):
                    break
                if file.tell() > limit:
                    raise SettingsError(f"unpacks to over {limit // 1_000_000} MB, the limit; save a shorter part")
        yield copy
