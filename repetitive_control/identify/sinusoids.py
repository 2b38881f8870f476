"""The sharp lines of a record: sinusoids fitted together to its Hann-windowed transform.

The fit sees only the few bins round each line, so its cost does not grow with the record, and noise or drift at other
frequencies does not reach it. Frequencies are in bins, which are cycles per record.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

FEWEST_CYCLES = 3.5  # below this a line cannot be told from drift
_MOST_LINES = 300
_WEAKEST = 1e-4  # of the highest peak
_CLOSEST = 1.2  # bins; two closer lines fit one whose amplitude changes just as well
FALSE_ALARM = 1e-3  # for a whole record of noise
_REACH = 64  # bins, where the window's transform has fallen to a millionth
_SIDE = 32  # bins on either side of a line that give its noise floor


@dataclass(frozen=True)
class Line:
    frequency: float
    amplitude: float
    uncertainty: float  # how far the frequency may be off
    doubtful: bool = False  # noise through a resonance could look the same


def transform(values: np.ndarray) -> np.ndarray:
    """Without the trend, and scaled so that a line on a bin shows its amplitude."""
    place = np.arange(values.size) / values.size
    window, ramp = np.sin(np.pi * place) ** 2, place - 0.5
    centred = values - np.average(values, weights=window)
    centred -= ramp * (window * ramp @ centred) / (window * ramp @ ramp)
    spectrum = np.fft.rfft(window * centred) * 4 / values.size
    spectrum[1::2] *= -1  # time counts from the middle, which makes the window's transform real
    return spectrum


def _window(offset: np.ndarray) -> np.ndarray:
    """sinc(x) + (sinc(x − 1) + sinc(x + 1))/2, which is sinc(x)/(1 − x²), in a form that has no 0/0."""
    size = np.abs(offset)
    return np.sinc(np.minimum(size, 1 - size)) / (np.maximum(size, 1 - size) * (1 + size))


def _without(spectrum: np.ndarray, size: int, places: np.ndarray, phasors: np.ndarray) -> np.ndarray:
    """What the lines leave, with their images below zero and beyond the Nyquist frequency."""
    rest = spectrum.copy()
    for centres, weights in (
        (places, phasors),
        (-places, phasors.conj()),
        (size - places, (-1) ** size * phasors.conj()),
    ):
        bins = np.round(centres).astype(int)[:, None] + np.arange(-_REACH, _REACH + 1)
        inside = (bins >= 0) & (bins < rest.size)
        np.subtract.at(rest, bins[inside], (weights[:, None] * _window(bins - centres[:, None]))[inside])
    return rest


def _fit(spectrum: np.ndarray, size: int, places: np.ndarray, phasors: np.ndarray) -> tuple[np.ndarray, ...]:
    """Gauss-Newton. Also gives the standard deviation of each place, per unit of noise in a bin."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    count = places.size
    for _ in range(12):
        bins = np.round(places).astype(int)[:, None] + np.arange(-2, 3)
        offsets = bins - places[:, None]
        used, rows = np.unique(bins.clip(0, spectrum.size - 1), return_inverse=True)
        shape, slope = _window(offsets), (_window(offsets - 1e-4) - _window(offsets + 1e-4)) / 2e-4
        turn = np.exp(1j * np.angle(phasors))
        entries = np.r_[shape, 1j * shape, turn[:, None] * slope].ravel()
        at = np.tile(rows.ravel(), 3), np.repeat(np.arange(3 * count), 5)
        adjoint = sparse.csc_matrix((entries, at)).conj().T
        normal = splu(sparse.csc_matrix((adjoint @ adjoint.conj().T).real + 1e-6 * sparse.identity(3 * count)))
        step = normal.solve((adjoint @ _without(spectrum, size, places, phasors)[used]).real).reshape(3, count)
        move = (step[2] / np.abs(phasors)).clip(-0.3, 0.3)
        places, phasors = places + move, phasors + step[0] + 1j * step[1]
        if np.abs(move).max() < 1e-6:
            break
    variances = np.diag(normal.solve(np.eye(3 * count, count, -2 * count))[2 * count :])
    return places, phasors, np.sqrt(np.abs(variances)) / np.abs(phasors)


def _peaks(power: np.ndarray, weakest: float) -> np.ndarray:
    """The bins worth a fit, the clearest first. A low quantile still finds the floor between crowded lines."""
    blocks = np.pad(power, (0, -power.size % _SIDE), "reflect").reshape(-1, _SIDE)
    floor = np.repeat(np.partition(blocks, _SIDE // 5)[:, _SIDE // 5], _SIDE)[: power.size]
    high = (power > 40 * floor) & (power > weakest**2)
    bins = 1 + np.flatnonzero(high[1:-1] & (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    bins = bins[bins >= FEWEST_CYCLES]
    return bins[np.argsort(floor[bins] / power[bins])]


def _noise(power: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median power beside each line, and the factor on it that noise all but never reaches.

    The higher side counts, so that neither a slope nor the edge of a band makes a line.
    """
    medians, counts = [], []
    for centre in np.round(places).astype(int):
        below = power[max(1, centre - _SIDE) : centre - 1]
        above = power[centre + 2 : centre + _SIDE + 1]
        medians.append(max(np.median(side) for side in (below, above) if side.size))
        counts.append(min(0.6 * (below.size + above.size), 2.0 * below.size))  # neighbouring bins are correlated
    return np.array(medians), rarely_exceeded(np.array(counts), FALSE_ALARM / power.size)


def rarely_exceeded(count: np.ndarray | float, chance: float) -> np.ndarray:
    """The factor on the median power of `count` independent bins that another bin exceeds with this chance."""
    # The median of n exponential variables is exceeded t times with a probability near (1 + t/0.72n)^(-n/2).
    independent = np.maximum(count, 6)
    return 0.72 * independent * np.expm1(-2 * np.log(chance) / independent)


def _first_guess(spectrum: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places and phasors of the lines that peak in these bins."""
    left, middle, right = (np.abs(spectrum[bins + shift]) for shift in (-1, 0, 1))
    offsets = (2 * (right - left) / (left + 2 * middle + right)).clip(-0.6, 0.6)
    return bins + offsets, spectrum[bins] / _window(offsets)


def fit_line(spectrum: np.ndarray, size: int, peak: int, noise: float) -> Line | None:
    """The one line near a bin, where the noise has this median power."""
    places, phasors, spreads = _fit(spectrum, size, *_first_guess(spectrum, np.array([peak])))
    line = Line(float(places[0]), float(abs(phasors[0])), float(5 * spreads[0] * np.sqrt(noise)))
    return line if _apart(places, size)[0] else None


def _apart(places: np.ndarray, size: int) -> np.ndarray:
    """Which lines are inside the band, and not on top of an earlier one."""
    crowded = np.tril(np.abs(places[:, None] - places) < _CLOSEST, -1).any(axis=1)
    return ~crowded & (places >= FEWEST_CYCLES) & (places <= size / 2 - 1)


def sharp_lines(spectrum: np.ndarray, size: int) -> tuple[list[Line], np.ndarray]:
    """The lines in the `transform` of `size` samples, and what they leave of it. Each round looks in that again."""
    weakest = _WEAKEST * np.abs(spectrum[int(FEWEST_CYCLES) :]).max()
    places, phasors, rest = np.empty(0), np.empty(0, complex), spectrum
    lines: list[Line] = []
    for _ in range(5):
        bins = _peaks(np.abs(rest) ** 2, weakest)[: _MOST_LINES - places.size]
        new_places, new_phasors = _first_guess(rest, bins)
        places, phasors = np.r_[places, new_places], np.r_[phasors, new_phasors]
        keep = _apart(places, size)
        while keep.any():
            places, phasors, spreads = _fit(spectrum, size, places[keep], phasors[keep])
            if not (keep := _apart(places, size)).all():
                continue
            rest = _without(spectrum, size, places, phasors)
            noise, factor = _noise(np.abs(rest) ** 2, places)
            if (keep := np.abs(phasors) ** 2 > np.maximum(factor * noise, weakest**2)).all():
                break
        else:
            return [], spectrum
        known, uncertainties = len(lines), 5 * spreads * np.sqrt(noise)
        lines = [Line(*line) for line in np.c_[places, np.abs(phasors), uncertainties].tolist()]
        if len(lines) <= known:
            break
    return lines, rest
