"""Tables in .npy, .npz and .mat files. Nothing is ever unpickled."""

from __future__ import annotations

import math
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..settings import SettingsError
from .table import Table, check_bytes, check_shape

_COMPRESSED = 15  # miCOMPRESSED, in MathWorks' MAT-File Format


def read_npy(path: Path) -> Table:
    with path.open("rb") as file:
        if _count(file) is None:
            raise SettingsError("holds Python objects, which are never unpickled; save plain arrays of numbers")
    return _table({"": np.load(path, allow_pickle=False)})


def read_npz(path: Path) -> Table:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise SettingsError(
                "is an archive or a spreadsheet, but not .npz or .xlsx; unpack it, or save the table as CSV"
            )
        check_shape(0, len(members))
        check_bytes(sum(member.file_size for member in members), "unpacks to")
        counts = {}
        for member in members:
            with archive.open(member) as file:
                counts[member.filename[:-4]] = _count(file)
    check_shape(sum(count or 0 for count in counts.values()), 1)
    with np.load(path, allow_pickle=False) as arrays:
        return _table({name: None if count is None else arrays[name] for name, count in counts.items()})


def _count(file: IO[bytes]) -> int | None:
    """How many values the header announces, or None for Python objects."""
    formats = np.lib.format
    read = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read(file)
    check_bytes(math.prod(shape) * dtype.itemsize, "unpacks to")
    check_shape(math.prod(shape), 1)
    return None if dtype.hasobject else math.prod(shape)


def read_mat(path: Path) -> Table:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        header = file.read(128)
        if header.startswith((b"MATLAB 7.3", b"\x89HDF")):
            raise SettingsError("is HDF5, as MATLAB v7.3 files are; save it again with save(name, '-v7')")
        if header[126:] in (b"IM", b"MI"):
            _check_unpacked(file, "<II" if header[126:] == b"IM" else ">II")
        file.seek(0)
        check_shape(sum(math.prod(shape) for _, shape, _ in whosmat(file)), 1)
        file.seek(0)
        return _table({name: v for name, v in loadmat(file, simplify_cells=True).items() if not name.startswith("__")})


def _check_unpacked(file: IO[bytes], layout: str) -> None:
    """A compressed variable starts with its own unpacked size, so a few bytes of each tell the total."""
    total = 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(layout, tag)
        end = file.tell() + size
        if kind == _COMPRESSED:
            size = struct.unpack(layout, zlib.decompressobj().decompress(file.read(min(size, 4096)), 8))[1]
        total += size
        check_bytes(total, "unpacks to")
        file.seek(end)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(f"{name}/{key}".lstrip("/"), item)
    else:
        yield name, np.squeeze(value if isinstance(value, np.ndarray | np.generic | int | float) else np.array(None))


def _table(variables: dict[str, Any]) -> Table:
    table = Table({})
    arrays = {}
    for name, array in _leaves("", variables):
        if array.dtype.kind == "M" and array.ndim == 1 and array.size:
            array = (array - array[np.argmin(np.isnat(array))]) / np.timedelta64(1, "s")
            table.clocks.append(name)
        if array.dtype.kind not in "biufc" or not array.size:
            table.unusable[name] = f"'{name}' is not an array of numbers (Python objects are never unpickled)"
        elif array.ndim:
            arrays[name] = array
        elif array.dtype.kind != "c":
            table.scalars[name] = float(array)
    if not arrays:
        raise SettingsError("; ".join(["holds no array of numbers", *list(table.unusable.values())[:3]]))
    lengths = Counter(max(array.shape) for array in arrays.values())
    rows = max(lengths, key=lambda length: length * lengths[length])
    for name, array in arrays.items():
        if rows not in array.shape:
            table.unusable[name] = f"'{name}' has {max(array.shape)} rows, but the other arrays have {rows}"
            continue
        array = np.moveaxis(array, array.shape.index(rows), 0)
        check_shape(rows, len(table.columns) + array.size // rows)
        table.named = bool(name)
        for index in np.ndindex(array.shape[1:]):
            key = "/".join([name, *map(str, index)]) if name else "/".join(str(k + 1) for k in index) or "1"
            table.columns[key] = np.asarray(array[(slice(None), *index)], complex if array.dtype.kind == "c" else float)
    return table
