"""Writing measured responses, and other tables of numbers."""

from __future__ import annotations

import os
import uuid
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..settings import SettingsError


def write_response(path: str | Path, frequencies: ArrayLike, response: ArrayLike) -> None:
    """A file for `plant.response_files`."""
    f, values = np.asarray(frequencies, dtype=float), np.asarray(response, dtype=complex)
    if f.ndim != 1 or f.shape != values.shape or not f.size:
        raise SettingsError(f"{path}: a response needs at least one frequency, and one value for each")
    if not (np.isfinite(f).all() and np.isfinite(values).all() and (np.diff(f) > 0).all()):
        raise SettingsError(f"{path}: a response needs rising frequencies and finite values")
    write_columns(path, {"frequency_hz": f, "real": values.real, "imag": values.imag})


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
