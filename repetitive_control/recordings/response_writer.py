"""Writing measured responses, and other tables of numbers."""

from __future__ import annotations

import os
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..settings import SettingsError
from .response_matrix import entry_headings


def write_response(
    path: str | Path, frequencies: ArrayLike, response: ArrayLike, joints: Sequence[str] | None = None
) -> None:
    """A file for `plant.response_files`. For coupled `joints` a value is a matrix, with a row for each measurement."""
    f, values = np.asarray(frequencies, dtype=float), np.asarray(response, dtype=complex)
    count = values.shape[-1] if values.ndim == 3 else 1
    if f.ndim != 1 or values.shape not in (f.shape, (f.size, count, count)) or not values.size:
        raise SettingsError(f"{path}: a response needs at least one frequency, and one value or square matrix for each")
    if not (np.isfinite(f).all() and np.isfinite(values).all() and (np.diff(f) > 0).all()):
        raise SettingsError(f"{path}: a response needs rising frequencies and finite values")
    if joints is not None and len(joints) != count:
        raise SettingsError(f"{path}: the response is that of {count} joints, and {len(joints)} are named")
    entries = entry_headings(joints or [str(place + 1) for place in range(count)]) if count > 1 else [""]
    columns = {"frequency_hz": f}
    for entry, own in zip(entries, values.reshape(f.size, -1).T, strict=True):
        columns |= {f"real{entry}": own.real, f"imag{entry}": own.imag}
    write_columns(path, columns)


def write_columns(path: str | Path, columns: Mapping[str, np.ndarray]) -> None:
    """CSV that reads back exactly. A reader sees the old file or the new one, never a part."""
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    if target.exists() and not target.is_file():
        raise SettingsError(f"cannot write {path}: it is not an ordinary file")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(",".join(columns) + "\n")
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            file.writelines(",".join(map(repr, row)) + "\n" for row in rows)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise SettingsError(f"cannot write {path}: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)
