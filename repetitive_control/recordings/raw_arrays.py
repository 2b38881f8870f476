"""Experiments saved as NumPy arrays."""

from __future__ import annotations

from tokenize import TokenError

import numpy as np

from ..settings import SettingsError

_MOST_VALUES = 50_000_000


def read_experiments(path: str) -> tuple[np.ndarray, int | None]:
    """Samples × channels × experiments. A fourth axis holds consecutive periods: they are joined, and their length is
    returned too.
    """
    try:
        # Mapped, so that a header that claims a huge array allocates nothing.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, TokenError):
        raise SettingsError(f"{path}: is not a whole .npy file of numbers") from None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "fiu":
        raise SettingsError(f"{path}: must hold one array of real numbers")
    if not 1 <= array.ndim <= 4 or not array.size or array.shape[0] < max(array.shape[1:3], default=0):
        raise SettingsError(f"{path}: has the shape {array.shape}, not samples × channels × experiments × periods")
    if array.size > _MOST_VALUES:
        raise SettingsError(f"{path}: has {array.size} values, and the most is {_MOST_VALUES}")
    values = np.array(array, dtype=float).reshape(array.shape + (1,) * (4 - array.ndim))
    return np.concatenate(np.moveaxis(values, 3, 0)), len(array) if array.ndim == 4 else None
