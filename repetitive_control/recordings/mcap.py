"""The records of an MCAP file, from its start to wherever it ends.

`rosbags` reads only a file that was closed, and a recorder that lost its power has written no index and half a chunk.
"""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from typing import IO

from ..settings import SettingsError
from .compression import zstd
from .errors import library
from .table import check_bytes

MAGIC = b"\x89MCAP0\r\n"
SCHEMA, CHANNEL, MESSAGE, _CHUNK, _DATA_END = 0x03, 0x04, 0x05, 0x06, 0x0F
_FOOTER = 0x02
_HEAD = struct.Struct("<BQ")


def records(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """The kind and content of each schema, channel and message. Raises EOFError where the file is cut off."""
    end = file.seek(0, io.SEEK_END)
    file.seek(len(MAGIC))
    while len(head := file.read(_HEAD.size)) == _HEAD.size and head[0]:  # a power loss may leave zeros
        kind, size = _HEAD.unpack(head)
        if kind in (_DATA_END, _FOOTER):
            return
        whole, size = size <= end - file.tell(), min(size, end - file.tell())
        if kind not in (SCHEMA, CHANNEL, MESSAGE, _CHUNK):
            file.seek(size, io.SEEK_CUR)
            continue
        check_bytes(size, "has a record of")
        content = file.read(size)
        if kind == _CHUNK:
            # A finished file goes on after each chunk. One whose end was never written has nothing there, or zeros.
            following = file.read(1)
            file.seek(-len(following), io.SEEK_CUR)
            yield from _chunk(content, whole and following not in (b"", b"\0"))
        elif whole:
            yield kind, content
    raise EOFError


def strings(content: bytes, start: int, count: int) -> list[str]:
    found = []
    for _ in range(count):
        (size,) = struct.unpack_from("<I", content, start)
        found.append(content[start + 4 : (start := start + 4 + size)].decode(errors="replace"))
    return found


def _chunk(content: bytes, whole: bool) -> Iterator[tuple[int, bytes]]:
    """Of a chunk that is not `whole`, the records that can still be unpacked."""
    try:
        size, checksum = struct.unpack_from("<QI", content, 16)
        (compression,) = strings(content, 28, 1)
        check_bytes(size, "has a chunk that unpacks to")
        packed = content[40 + len(compression) :]
        data = _unpacked(packed if whole else packed.rstrip(b"\0"), compression, size)
    except (SettingsError, MemoryError):
        raise
    except Exception:
        if whole:
            raise
        raise EOFError from None
    if whole and (len(data) != size or (checksum and zlib.crc32(data) != checksum)):
        raise ValueError("a chunk does not match its size or its checksum")
    place = 0
    while place + _HEAD.size <= len(data):
        kind, length = _HEAD.unpack_from(data, place)
        place += _HEAD.size + length
        if place <= len(data):
            yield kind, data[place - length : place]


def _unpacked(data: bytes, compression: str, size: int) -> bytes:
    if compression == "zstd":
        return zstd().ZstdDecompressor().decompress(data, size)
    if compression == "lz4":
        return library("lz4.frame", "lz4", "compressed with LZ4").LZ4FrameDecompressor().decompress(data, size)
    if compression:
        raise SettingsError(f"has chunks in the unknown compression '{compression[:20]}'")
    return data[:size]
