"""Text as editors on any system save it."""

from __future__ import annotations

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark is its first half
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Unless told: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and otherwise Windows-1252."""
    text = data.decode(encoding) if encoding else _detected(data)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def _detected(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if encoding == "utf-8-sig" and max(even, odd) > len(data[:400]) // 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":  # cut off within a character
            return data.decode(encoding, errors="replace")
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
