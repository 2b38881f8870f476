"""Tells the formats apart by their first bytes, and turns whatever goes wrong into a message."""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..settings import SettingsError
from .arrays import read_mat, read_npy, read_npz
from .delimited import read_text
from .pairs import with_pairs_apart
from .table import Table, check_bytes
from .text import decode


@contextmanager
def reading(path: str | Path) -> Iterator[Path]:
    """Puts the file's name before every message."""
    try:
        yield Path(path).expanduser()
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    except OSError as error:
        raise SettingsError(f"{path}: cannot be read: {error.strerror or error}") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """For the libraries' parsers, which raise errors of any type on a damaged file."""
    try:
        yield
    except SettingsError:
        raise
    except Exception as error:
        raise SettingsError(f"cannot be read as {kind}; is it damaged or cut off? ({str(error)[:200]})") from None


def read_table(path: Path, decimal: str | None = None, encoding: str | None = None) -> Table:
    if decimal not in (None, ".", ","):
        raise SettingsError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    check_bytes(path.stat().st_size)
    if not path.is_file():
        raise SettingsError("is not a file")
    with path.open("rb") as file:
        start = file.read(128)
    is_mat = start[126:] in (b"IM", b"MI") and b"\0" in start[124:126]
    for found, kind, read in (
        (start.startswith(b"\x93NUMPY"), ".npy", read_npy),
        (start.startswith(b"PK\x03\x04"), ".npz", read_npz),
        (
            is_mat or start.startswith(b"\x89HDF") or (path.suffix.lower() == ".mat" and b"\0" in start),
            ".mat",
            read_mat,
        ),
    ):
        if found:
            with parsing(kind):
                return read(path)
    if start.startswith(b"\x80") and start[1:2] in b"\2\3\4\5":
        raise SettingsError("is a pickle, which is never loaded; save the arrays with numpy.savez")
    try:
        text = decode(path.read_bytes(), encoding and codecs.lookup(encoding).name)
    except (LookupError, UnicodeError) as error:
        raise SettingsError(f"cannot be read with --encoding {encoding}: {error}") from None
    return read_text(with_pairs_apart(text), decimal)
