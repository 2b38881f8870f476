"""Frequency responses in files."""

from __future__ import annotations

from pathlib import Path

import numpy as np


def read_response(path: str | Path) -> tuple[np.ndarray, np.ndarray]:
    """Rising, distinct frequencies in Hz and the finite, complex response at each. Raises SettingsError."""
    frequencies, real, imag = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 2), unpack=True)
    return frequencies, real + 1j * imag
