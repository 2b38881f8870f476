"""Taking sinusoids of known frequency out of a record."""

from __future__ import annotations

import numpy as np

_BLOCK = 4096  # samples at a time, so that a long record needs no large matrix


def remove_lines(signals: np.ndarray, lines: np.ndarray, period: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Samples × channels less their least-squares sinusoids at `lines`, in cycles a sample; and the lines fitted.

    What repeats with `period` is the response, and takes no part in the fit. A line with room round it is fitted
    twice, the second time with a ramp, which allows for a frequency that is a little off.
    """
    count = len(signals)
    lines = np.unique(np.abs(lines - np.round(lines)))  # as the sampling aliases them
    from_grid = count * (np.abs(lines * period - np.round(lines * period)) / period if period else lines)
    lines, from_grid = lines[from_grid > 0.3], from_grid[from_grid > 0.3]  # nearer, the two cannot be told apart
    if not lines.size:
        return signals, lines
    gaps = count * np.diff(lines, prepend=-1, append=2)
    roomy = (np.minimum(gaps[:-1], gaps[1:]) > 4) & (from_grid > 1.5)

    def basis(times: np.ndarray) -> np.ndarray:
        waves = np.exp(2j * np.pi * np.outer(times, lines))
        waves = np.c_[waves, waves[:, roomy] * (2 * times[:, None] / count - 1)]
        return np.c_[waves.real, waves.imag]

    size = 2 * (lines.size + int(roomy.sum()))
    repeat = period or 1
    gram, moments = np.zeros((size, size)), np.zeros((size, signals.shape[1]))
    sums = np.zeros((repeat, size))
    varying = signals - np.tile(signals.reshape(count // repeat, repeat, -1).mean(0), (count // repeat, 1))
    blocks = np.array_split(np.arange(count), count // _BLOCK + 1)
    for times in blocks:
        columns = basis(times)
        gram += columns.T @ columns
        moments += columns.T @ varying[times]
        np.add.at(sums, times % repeat, columns)
    weights = np.linalg.lstsq(gram - sums.T @ sums * repeat / count, moments, rcond=1e-9)[0]
    return signals - np.concatenate([basis(times) @ weights for times in blocks]), np.r_[lines, lines[roomy]]
