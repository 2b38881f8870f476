"""What a measured response does between its points, from small rational models of the points round them.

A resonance that is narrower than the grid still bends the points next to it as residue/(f − pole). Where that trace
stands out from the noise, it tells the resonance's place, and how high its peak can be. Very clean points tell its
damping too.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import median_filter

_WINDOW = 14  # points for each model
_SPARE = 5  # points more than it has coefficients, which show the noise
_STRIDE = 3  # intervals that a model answers for
_CLEAR = 5.0  # times the noise, from which a trace is no chance
_NEGLIGIBLE = 3e-4  # of the response
_CERTAIN = 0.01  # a share of a response or a damping; the noise moves it by a fifth of that
_SHARES = np.arange(1, 12) / 12  # where points are added to an interval
_ROUND_A_POLE = np.sinh(np.arange(-15, 15, 0.07))  # and where next to a resonance, in half widths


@dataclass(frozen=True)
class Resonance:
    """One that the points from `low` to `high` Hz do not resolve."""

    frequency: float
    low: float
    high: float
    peak: float  # the most that it can add to the response
    resolved_damping: float  # the lightest damping ratio that those points would resolve


@dataclass(frozen=True, eq=False)
class Between:
    """`frequencies` and `responses` are points to add where interpolation would cut a corner."""

    frequencies: np.ndarray = field(default_factory=lambda: np.zeros(0))
    responses: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    resonances: tuple[Resonance, ...] = ()
    certain: np.ndarray | bool = False  # for each interval: whether its model leaves no doubt about it


def interpolate(frequencies: np.ndarray, known: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """In size and phase, which follows a dead time between sparse points."""
    phases = np.interp(frequencies, known, np.unwrap(np.angle(responses)))
    return np.interp(frequencies, known, np.abs(responses)) * np.exp(1j * phases)


class _Models:
    """One for each row of points. Inside it, frequencies run from −1 to 1 and the dead time is taken out."""

    def __init__(self, frequencies: np.ndarray, responses: np.ndarray) -> None:
        size = frequencies.shape[1]
        coefficients = max(size - _SPARE, 4)
        poles = coefficients // 3
        self._middle, self._half = (frequencies[:, [0, -1]] @ [[0.5, -0.5], [0.5, 0.5]]).T[:, :, None]
        x = (frequencies - self._middle) / self._half
        self._slope = np.median(np.angle(responses[:, 1:] / responses[:, :-1]) / np.diff(x), 1)[:, None]
        self._scale = np.abs(responses).max(1, keepdims=True)
        y = responses / self._scale * np.exp(-1j * self._slope * x)

        # The denominator is the one that leaves y · denominator most nearly a polynomial.
        powers = x[:, :, None] ** np.arange(coefficients - poles)
        basis, triangle = np.linalg.qr(powers, "complete")
        left = basis[:, :, coefficients - poles :].transpose(0, 2, 1) @ (y[:, :, None] * basis[:, :, : poles + 1])
        least = np.linalg.svd(left, full_matrices=False)[2][:, -1, :, None].conj()
        den = np.linalg.solve(triangle[:, : poles + 1, : poles + 1], least)[:, :, 0]
        companion = np.tile(np.eye(poles, k=-1, dtype=complex), (len(x), 1, 1))
        companion[:, :, -1] = -den[:, :-1] / np.where(np.abs(den[:, -1:]) > 1e-12, den[:, -1:], 1e-12)
        self._roots = np.linalg.eigvals(companion) + 1e-13j  # never on a point

        columns = powers / self._denominator(x)[:, :, None]
        basis, triangle = np.linalg.qr(columns)
        projected = basis.conj().transpose(0, 2, 1) @ y[:, :, None]
        self._num = np.linalg.solve(triangle, projected)[:, :, 0]
        misfit = np.linalg.norm(y - (basis @ projected)[:, :, 0], axis=1)
        self.noise = misfit * self._scale[:, 0] / np.sqrt(size - coefficients)

    def _denominator(self, x: np.ndarray) -> np.ndarray:
        return (x[:, :, None] - self._roots[:, None, :]).prod(2)

    def _numerator(self, x: np.ndarray) -> np.ndarray:
        return np.polynomial.polynomial.polyval(x, self._num.T[:, :, None], tensor=False) * self._scale

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        x = (frequencies - self._middle) / self._half
        return self._numerator(x) / self._denominator(x) * np.exp(1j * self._slope * x)

    def poles(self) -> tuple[np.ndarray, np.ndarray]:
        """In Hz, a stable one above the real axis; and the sizes of their residues."""
        others = (self._roots[:, :, None] - self._roots[:, None, :] + np.eye(self._roots.shape[1])).prod(2)
        residues = np.abs(self._numerator(self._roots)) / np.maximum(np.abs(others), 1e-30)
        return self._middle + self._half * self._roots, residues * self._half


def look_between(frequencies: np.ndarray, responses: np.ndarray, least_damping: float) -> Between:
    """A resonance whose damping is lost in the noise is taken to have `least_damping`."""
    f, widths, size = frequencies, np.diff(frequencies), min(_WINDOW, frequencies.size)
    own = np.minimum(np.arange(0, widths.size, _STRIDE)[:, None] + np.arange(_STRIDE), widths.size - 1)
    rows = np.clip(own[:, 1:2] + 1 - size // 2, 0, f.size - size) + np.arange(size)
    models = _Models(f[rows], responses[rows])
    # A model can fit its own noise by chance, but seldom along with its neighbours.
    clear = _CLEAR * np.maximum(models.noise, median_filter(models.noise, 9, mode="nearest"))[:, None]

    poles, residues = models.poles()
    place = np.clip(np.searchsorted(f, poles.real) - 1, 0, widths.size - 1)
    spacing, level = widths[place], np.minimum(np.abs(responses[place]), np.abs(responses[place + 1]))
    near = (place >= own[:, :1] - 1) & (place <= own[:, -1:] + 1) & (poles.real > f[0]) & (poles.real < f[-1] + spacing)
    # At the second nearest point, because one stray point is no resonance.
    reach = np.sort(np.abs(poles[:, :, None] - f[rows][:, None, :]), 2)[:, :, 1]
    with np.errstate(all="ignore"):
        play = clear * reach**2 / residues  # how far the noise may have moved a pole
        peaks = residues / np.maximum(poles.imag - play, least_damping * np.abs(poles.real))
    narrow = near & (np.abs(poles.imag) < spacing / 2) & (peaks > _CERTAIN * level)
    shown, pinned = narrow & (play < reach), narrow & (play < _CERTAIN * poles.imag)

    # Next to a narrow pole that is not pinned down, real or not, a model is a guess.
    distances = np.abs(poles.real[:, None, :] - (f[own] + widths[own] / 2)[:, :, None])
    sound = ~((narrow & ~pinned)[:, None, :] & (distances < widths[own][:, :, None])).any(2)
    certain = np.zeros(widths.size, bool)
    certain[own] = sound & (clear < _CERTAIN * np.maximum(np.abs(responses[own]), np.abs(responses[own + 1])))
    resonances = []
    for centre, width, peak, sure in zip(poles.real[shown], spacing[shown], peaks[shown], pinned[shown], strict=True):
        low, high = np.clip(np.searchsorted(f, [centre - width / 2, centre + width / 2]) - [1, 0], 0, f.size - 1)
        resonances.append(Resonance(centre, f[low], max(f[high], centre), peak, width / (2 * centre)))
        certain[low:high] &= sure and centre < f[-1]

    added = f[own][:, :, None] + widths[own][:, :, None] * _SHARES
    modelled, drawn = models.at(added.reshape(len(own), -1)).reshape(added.shape), interpolate(added, f, responses)
    errors = np.abs(modelled - drawn)
    # A pole that only fits the noise spoils the model right next to it, and is no reason to cut the whole corner.
    strays = np.where(narrow & ~pinned, residues, 0)[:, None, None] / np.abs(added[..., None] - poles[:, None, None])
    guessed = ((shown & ~pinned)[:, None, :] & (distances < widths[own][:, :, None])).any(2)
    better = ~guessed & (errors > np.maximum(clear[:, :, None], _NEGLIGIBLE * np.abs(drawn))).any(2)
    better = better[:, :, None] & (sound[:, :, None] | (_CLEAR * strays.sum(3) < errors))
    points, values = [added[better].ravel()], [modelled[better].ravel()]
    for model, pole in zip(np.nonzero(pinned)[0], poles[pinned], strict=True):
        close = pole.real + pole.imag * _ROUND_A_POLE
        points.append(close[np.isin(np.searchsorted(f, close) - 1, own[model, sound[model]]) & ~np.isin(close, f)])
        values.append(_Models(f[rows[[model]]], responses[rows[[model]]]).at(points[-1][None])[0])
    distinct, first = np.unique(np.concatenate(points), return_index=True)
    return Between(distinct, np.concatenate(values)[first], tuple(resonances), certain)


def look_below(frequencies: np.ndarray, responses: np.ndarray) -> np.ndarray | None:
    """The response at even steps from 0 Hz to the lowest point. None where the noise hides how it goes on.

    A real plant's response at −f is the conjugate of that at f, so this is one more interval between two points.
    """
    steps = np.arange(_WINDOW // 2)
    nearest = np.searchsorted(frequencies, (steps + 0.999) * frequencies[0])
    picked = np.unique(np.minimum(np.maximum.accumulate(nearest - steps) + steps, frequencies.size - 1))
    f, values = frequencies[picked], responses[picked]
    mirrored = np.r_[-f[::-1], f], np.r_[values[::-1].conj(), values]
    with np.errstate(all="ignore"):  # a pole at 0 Hz has no damping ratio
        between = look_between(*mirrored, least_damping=0.0)
    wanted, inside = np.r_[0, _SHARES[1::2], 1] * f[0], np.abs(between.frequencies) < f[0]
    if inside.any():
        return np.interp(
            wanted, np.r_[between.frequencies[inside], f[0]], np.r_[between.responses[inside], responses[0]]
        )
    return interpolate(wanted, *mirrored) if np.asarray(between.certain)[f.size - 1] else None
