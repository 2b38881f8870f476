"""Tells the formats of tables apart by their first bytes."""

from __future__ import annotations

import codecs
from pathlib import Path

from ..settings import SettingsError
from . import table as limits
from .arrays import read_mat, read_npy, read_npz
from .compression import unpacked
from .delimited import read_text
from .errors import parsing
from .instruments import is_uff, read_tdms, read_uff, read_wav
from .pairs import with_pairs_apart
from .spreadsheets import is_workbook, read_xlsx
from .table import Table, check_bytes
from .text import decode


def read_table(path: Path, decimal: str | None = None, encoding: str | None = None, sheet: str | None = None) -> Table:
    if decimal not in (None, ".", ","):
        raise SettingsError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    check_bytes(path.stat().st_size)
    if not path.is_file():
        raise SettingsError("is not a file")
    with unpacked(path, limits.MAX_BYTES) as plain:
        return _read_binary(plain, decimal, sheet) or read_text(with_pairs_apart(_text(plain, encoding)), decimal)


def _read_binary(path: Path, decimal: str | None, sheet: str | None) -> Table | None:
    with path.open("rb") as file:
        start = file.read(262)
    is_mat = start[126:128] in (b"IM", b"MI") and b"\0" in start[124:126]
    is_mat = is_mat or start.startswith(b"\x89HDF") or (path.suffix.lower() == ".mat" and b"\0" in start[:128])
    for found, kind, read in (
        (start.startswith(b"\x93NUMPY"), ".npy", read_npy),
        (
            start.startswith(b"PK\x03\x04"),
            ".npz or .xlsx",
            lambda path: read_xlsx(path, decimal, sheet) if is_workbook(path) else read_npz(path),
        ),
        (start.startswith(b"TDSm"), "TDMS", read_tdms),
        (start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE", "WAV", read_wav),
        (is_uff(start), "a universal file (UFF)", read_uff),
        (is_mat, ".mat", read_mat),
    ):
        if found:
            with parsing(kind):
                return read(path)
    if start.startswith(b"\x80") and start[1:2] in b"\2\3\4\5":
        raise SettingsError("is a pickle, which is never loaded; save the arrays with numpy.savez")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise SettingsError("is an old or encrypted Office file, such as .xls; save the table as .xlsx or CSV")
    if start[257:] == b"ustar":
        raise SettingsError("is a tar archive; unpack it")
    if start.startswith(b"TDSh"):
        raise SettingsError("is only the index of a TDMS file; give the .tdms file")
    return None


def _text(path: Path, encoding: str | None) -> str:
    try:
        return decode(path.read_bytes(), encoding and codecs.lookup(encoding).name)
    except (LookupError, UnicodeError) as error:
        raise SettingsError(f"cannot be read with --encoding {encoding}: {error}") from None
