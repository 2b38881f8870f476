"""The frequency response from a record, with its uncertainty.

At each frequency Y = G·U + noise is solved over segments or experiments, with the excitation R as the instrument.
Feedback carries the noise into U but not into R, so the loop does not bias G.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.ndimage import convolve1d, median_filter

from ..lti.measured_matrix import balance
from ..settings import SettingsError
from .line_removal import remove_lines

_EXCITED = 1e-3  # of the typical power of the excitation's strong lines
_CLEAR = 10.0  # the excitation's part in the command over its variance; below it the estimate tends to -1/baseline
_KEPT = 0.3  # of a frequency's information, after the lines are removed


@dataclass(frozen=True, eq=False)
class Estimate:
    """From one input to one output, at the frequencies that were excited. Or a matrix for each, of coupled joints."""

    frequencies: np.ndarray  # Hz
    response: np.ndarray
    deviation: np.ndarray  # the root of the expected |error|²
    coherence: np.ndarray  # the share of the measurement's power that the excitation explains

    @classmethod
    def matrix(cls, entries: list[list[Estimate]]) -> Estimate:
        """From those of `estimate_responses`. The coherence has a column for each output."""
        response = np.transpose([[each.response for each in row] for row in entries], (2, 0, 1))
        deviation = np.transpose([[each.deviation for each in row] for row in entries], (2, 0, 1))
        return cls(entries[0][0].frequencies, response, deviation, np.transpose([row[0].coherence for row in entries]))

    @property
    def relative_deviation(self) -> np.ndarray:
        """Of a matrix as a whole, with its units balanced.

        One column is noisy just where another resonates, and a hole there would leave the peak unknown.
        """
        sizes = np.maximum(np.abs(self.response), 1e-150)
        if self.response.ndim == 1 or not self.frequencies.size:
            return (self.deviation / sizes).ravel()
        units = np.outer(*balance(np.median(sizes, 0)))
        return np.linalg.norm(self.deviation / units, axis=(1, 2)) / np.linalg.norm(sizes / units, axis=(1, 2))

    def reliable(self, tolerance: float = 0.2) -> Estimate:
        """The points whose deviation is under `tolerance` of their size. There may be none."""
        relative = self.relative_deviation
        keep = relative < tolerance
        if keep.any():
            # Among many points of pure noise a few pass by luck, and their neighbours give them away.
            keep &= median_filter(relative, 7, mode="mirror") < 2 * tolerance
        return Estimate(self.frequencies[keep], self.response[keep], self.deviation[keep], self.coherence[keep])


@dataclass(frozen=True, eq=False)
class _Solution:
    """By frequency, then input, then output."""

    cycles: np.ndarray  # a sample
    response: np.ndarray
    variance: np.ndarray
    coherence: np.ndarray  # has no axis for the input
    usable: np.ndarray  # by frequency alone


def estimate_response(
    command: ArrayLike,
    measurement: ArrayLike,
    rate: float,
    *,
    excitation: ArrayLike | None = None,
    period: int | None = None,
    segment: int | None = None,
    lines: Iterable[float] = (),
) -> Estimate:
    """By Welch's method on `segment` samples, or by averaging if the excitation repeats after `period` samples.

    In closed loop give the `excitation`. `lines` are the frequencies of a periodic disturbance, in Hz.
    """
    if any(np.ndim(signal) != 1 for signal in (command, measurement)):
        raise SettingsError("the command and the measurement must each be one row of samples")
    return estimate_responses(
        command, measurement, rate, excitation=excitation, period=period, segment=segment, lines=lines
    )[0][0]


def estimate_responses(
    commands: ArrayLike,
    measurements: ArrayLike,
    rate: float,
    *,
    excitation: ArrayLike | None = None,
    period: int | None = None,
    segment: int | None = None,
    lines: Iterable[float] = (),
) -> list[list[Estimate]]:
    """The same for arrays of samples × channels × experiments. The result is indexed by output, then by input."""
    u, y = _checked(commands, "command"), _checked(measurements, "measurement")
    r = u if excitation is None else _checked(excitation, "excitation")
    if r.shape != u.shape or y.shape[::2] != u.shape[::2]:
        raise SettingsError(
            f"the signals do not match in samples × channels × experiments: the command is {u.shape}, "
            f"the measurement {y.shape}" + f", the excitation {r.shape}" * (excitation is not None)
        )
    if not 0 < rate < np.inf:
        raise SettingsError(f"the rate must be a positive number, not {rate:g}")
    cycles = np.array(list(lines), dtype=float) / rate
    if cycles.size > 500 or not np.all(np.isfinite(cycles) & (cycles > 0)):
        raise SettingsError("the disturbance's lines must be positive frequencies, and at most 500")
    if period is not None and segment is not None:
        raise SettingsError("give a period or a segment, not both")

    signals = np.concatenate([r, u, y], 1)
    signals = signals - signals.mean(0)
    scales = np.max(np.abs(signals), (0, 2))  # so that channels in volts and in metres weigh alike
    signals, inputs = signals / scales[:, None], u.shape[1]
    found = _welch(signals, inputs, segment, cycles) if period is None else _periodic(signals, inputs, period, cycles)
    units, keep = scales[2 * inputs :] / scales[inputs : 2 * inputs, None], found.usable
    response, deviation = found.response[keep] * units, np.sqrt(found.variance[keep]) * units
    frequencies, coherence = found.cycles[keep] * rate, np.clip(found.coherence[keep], 0, 1)
    return [
        [Estimate(frequencies, response[:, i, o], deviation[:, i, o], coherence[:, o]) for i in range(inputs)]
        for o in range(y.shape[1])
    ]


def _checked(signal: ArrayLike, name: str) -> np.ndarray:
    values = np.asarray(signal)
    if values.dtype.kind not in "fiu" or not 1 <= values.ndim <= 3 or not values.size:
        raise SettingsError(f"the {name} must be real numbers, as samples × channels × experiments")
    values = values.astype(float).reshape(values.shape + (1,) * (3 - values.ndim))
    if not np.all(np.abs(values) < 1e150):
        raise SettingsError(f"the {name} has samples that are not finite")
    if not np.ptp(values, axis=0).any(1).all():
        raise SettingsError(f"the {name} never changes")
    return values


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _power(values: np.ndarray, axis: int | tuple[int, ...] = 1) -> np.ndarray:
    return np.sum(values.real**2 + values.imag**2, axis) + 1e-200


def _solver(instruments: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """(RᴴU)⁻¹Rᴴ at each frequency."""
    return np.linalg.pinv(_adjoint(instruments) @ regressors) @ _adjoint(instruments)


def _excited(excitation: np.ndarray) -> np.ndarray:
    """Where every combination of the inputs has power."""
    powers = np.linalg.svd(excitation, compute_uv=False) ** 2
    # Relative to the median by power, so that neither a narrow band nor one strong line sets the level.
    ranked = np.sort(powers[:, 0])
    typical = ranked[np.searchsorted(np.cumsum(np.sqrt(ranked)), np.sum(np.sqrt(ranked)) / 2)]
    return powers[:, -1] > _EXCITED * typical


def _clear(gains: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Where the response from excitation to command is surely not singular."""
    return np.linalg.svd(gains, compute_uv=False)[:, -1] ** 2 > _CLEAR * variances.max((1, 2))


def _without(signals: np.ndarray, lines: np.ndarray, period: int | None) -> tuple[np.ndarray, np.ndarray]:
    cleaned, fitted = remove_lines(signals.reshape(len(signals), -1), lines, period)
    return cleaned.reshape(signals.shape), fitted


def _welch(signals: np.ndarray, inputs: int, segment: int | None, lines: np.ndarray) -> _Solution:
    """Hann segments that overlap by three quarters.

    The plant delays the window along with the signal, which flattens resonances in the plain method. So the command
    under the window's first two derivatives is fitted too, and that error goes to second order.
    """
    count, _, experiments = signals.shape
    longest = min(count, count * experiments // (3 * inputs + 1))
    if longest < 16:
        raise SettingsError(f"{count} samples are too few for Welch's method")
    if segment is None:
        segment = int(np.clip(count * experiments // (10 * inputs) // 4 * 4, 16, min(count // 2 + 8, 8192)))
    if not 16 <= segment <= longest:
        raise SettingsError(f"the segment must have from 16 to {longest} samples for this record, not {segment}")
    signals, fitted = _without(signals, lines, None)
    hop, bins = segment // 4, np.arange(1, (segment + 1) // 2)
    pieces = sliding_window_view(signals[(count - segment) % hop :], segment, axis=0)[::hop]
    phase = 2 * np.pi * np.arange(segment) / segment
    hann = (1 - np.cos(phase)) / 2
    # With one origin of time for all segments, the correlation of their noise is real.
    origins = np.exp(-2j * np.pi * np.outer(bins, np.arange(len(pieces)) * hop) / segment)
    overlap = np.array([hann[abs(k) * hop :] @ hann[: segment - abs(k) * hop] for k in range(-3, 4)]) / (hann @ hann)

    def spectra(channels: slice, *windows: np.ndarray) -> np.ndarray:
        each = np.concatenate([np.fft.rfft(pieces[:, channels] * window)[..., bins] for window in windows], 1)
        return (each.transpose(3, 2, 0, 1) * origins[:, None, :, None]).reshape(bins.size, -1, each.shape[1])

    def correlated(rows: np.ndarray) -> np.ndarray:
        split = rows.reshape(bins.size, experiments, len(pieces), -1)
        return convolve1d(split, overlap, axis=2, mode="constant").reshape(rows.shape)

    def fit(regressors: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        solver = _solver(r, regressors)
        gains, spread = solver @ targets, solver @ correlated(_adjoint(solver))
        freedom = targets.shape[1] - 2 * np.einsum("fii->f", solver @ correlated(regressors)).real
        freedom += np.einsum("fij,fji->f", _adjoint(regressors) @ regressors, spread).real
        noise = _power(targets - regressors @ gains) / np.maximum(freedom, 1e-9)[:, None]
        return gains[:, :inputs], np.einsum("fii->fi", spread).real[:, :inputs, None] * noise[:, None], noise

    r, u = (spectra(slice(k, k + inputs), hann, np.sin(phase), np.cos(phase)) for k in (0, inputs))
    y = spectra(slice(2 * inputs, None), hann)
    response, variance, _ = fit(u, y)
    # Each fitted line takes one of the record's own frequencies from the one and a half bins that Hann sees.
    taken = np.exp(-(((bins[:, None] - fitted * segment) / 0.85) ** 2)).sum(1) * segment / (1.5 * count)
    usable = _excited(r[..., :inputs]) & _clear(*fit(r, u[..., :inputs])[:2]) & (1 - taken > _KEPT)
    coherence = 1 - fit(r, y)[2] * y.shape[1] / _power(y)
    return _Solution(
        bins / segment, response, variance / np.maximum(1 - taken, _KEPT)[:, None, None], coherence, usable
    )


def _periodic(signals: np.ndarray, inputs: int, period: int, lines: np.ndarray) -> _Solution:
    """The mean period under one Hann window, which is exact for what repeats and keeps the rest from leaking.

    The record's spectrum between the excited lines gives the noise.
    """
    count, channels, experiments = signals.shape
    if not 8 <= period <= count // 2:
        raise SettingsError(f"a period needs at least 8 samples and must fit twice into the {count}, not {period}")
    if experiments < inputs:
        raise SettingsError(f"{inputs} periodic inputs need at least {inputs} experiments, not {experiments}")
    periods = count // period - (count >= 3 * period)  # the first holds the start-up transient
    count = periods * period
    signals, fitted = _without(signals[-count:], lines, period)
    hann = (1 - np.cos(2 * np.pi * np.arange(count) / count))[:, None, None]
    mean = (signals * hann).reshape(periods, period, channels, experiments).mean(0)
    bins = np.arange(1, (period + 1) // 2)
    r, u, y = np.split(np.fft.rfft(mean, axis=0)[bins].swapaxes(1, 2), [inputs, 2 * inputs], 2)

    offsets = np.array([k for k in range(-12, 13) if k % periods and abs(k) < max(periods, 6)])
    rest = np.fft.fft((signals - np.tile(mean, (periods, 1, 1))) * hann, axis=0) / periods
    # Beside a line, the mean has taken a part of the noise with it.
    beside = np.isin(offsets % periods, (1, periods - 1))
    rest = rest[(bins[:, None] * periods + offsets) % count]
    rest /= np.sqrt(np.where(beside, 1 / 4 if periods == 2 else 7 / 12, 1))[:, None, None]
    rest = rest.swapaxes(2, 3).reshape(bins.size, -1, channels) / np.sqrt(offsets.size * experiments)
    r_rest, u_rest, y_rest = np.split(rest, [inputs, 2 * inputs], 2)

    solver, direct = _solver(r, u), _solver(r, r)
    response = solver @ y
    noise = _power(y_rest - u_rest @ response)
    if experiments > inputs:  # distortion repeats with the period, but differs between experiments
        noise = np.maximum(noise, _power(y - u @ response) / (experiments - inputs))
    # A line near the grid cannot be fitted without taking some of the response with it.
    distances = (bins[:, None] / period - np.unique(np.abs(lines - np.round(lines)))) * count
    kept = np.prod(1 - np.sinc(distances) ** 2, 1) * (np.abs(distances) > 0.3).all(1)
    taken = (np.abs(bins[:, None] / period - fitted) * count < offsets.max() + 1).sum(1) / (offsets.size + 1)
    kept *= np.maximum(1 - taken, 0)
    variance = _power(solver, 2)[..., None] * (noise / np.maximum(kept, _KEPT)[:, None])[:, None]
    clear = _clear(direct @ u, _power(direct, 2)[..., None] * _power(u_rest)[:, None])
    repeats = _power(r) > _CLEAR * experiments * _power(r_rest)
    usable = _excited(r) & clear & repeats.all(1) & (kept > _KEPT)
    explained = _power(r @ direct @ y) / experiments
    coherence = explained / (explained + _power(y_rest) * periods / 1.5)
    if usable.sum() >= 5:
        nearest = _power((y_rest - u_rest @ response)[:, np.repeat(np.abs(offsets) == 1, experiments)])
        variance[usable] = _doubting_tones(response[usable], variance[usable], nearest[usable])
        variance[usable] = _doubting_roughness(response[usable], variance[usable])
    return _Solution(bins / period, response, variance, coherence, usable)


def _doubting_roughness(response: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Distortion that repeats with the period is not in the noise, but it scatters the response from line to line."""
    # Fourth differences have 70 times the variance of their terms, and a median of ln 2 times their mean.
    differences = np.abs(np.diff(response, 4, axis=0)) ** 2 / (70 * np.log(2))
    rough = np.pad(median_filter(differences, (15, 1, 1), mode="mirror"), ((2, 2), (0, 0), (0, 0)), mode="edge")
    return np.where(
        rough > 4 * median_filter(variance, (15, 1, 1), mode="mirror"), np.maximum(variance, rough), variance
    )


def _doubting_tones(response: np.ndarray, variance: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """A disturbance on or near a line of the grid repeats too, so averaging neither removes it nor shows its size.

    It gives itself away by the noise `nearest` to the line, or as a spike without the skirts of a resonance. Such a
    point is as uncertain as it is far from its neighbours.
    """
    places = np.arange(len(response))
    others = np.clip(places - 2, 0, places.size - 5)[:, None] + np.arange(5)
    around = response[others[others != places[:, None]].reshape(-1, 4)]
    middle = np.median(around.real, 1) + 1j * np.median(around.imag, 1)
    distance, scatter = np.abs(response - middle) ** 2, np.median(np.abs(around - middle[:, None]) ** 2, 1)
    tone = nearest > _CLEAR * median_filter(nearest, (15, 1), mode="mirror")
    spike = distance > 16 * np.maximum(variance, 2 * scatter)
    # A resonance that still rings from the start is a tone too, but a faint one, and its peak must not be lost.
    doubt = np.where(spike, distance, tone[:, None] * np.minimum(distance, 100 * variance))
    return np.maximum(variance, doubt)
