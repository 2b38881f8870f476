"""The response to any excitations that are independent of the noise, on a machine that goes on with its work.

The spectrum of the whole record is cut into bands, each just wide enough to bring the noise down. Within a band the
response is a parabola, as in the local polynomial method (Pintelon and Schoukens 2012). So the points are dense at a
clear resonance, and sparse where the response is faint; and their errors are independent.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from .repeating import Table, what_is_left

_WHITENING_ORDER, _INPUT_LAGS = 6, 11
_EDGE = 0.65  # of a period of the band's highest frequency
_FEW_EDGES = 8  # which spread too little to be worth the noise that a tilt brings
_TERMS = 3
_WIDTHS = 0.002, 0.25  # of a band, as a share of its frequency
_WIDER = 1.5
_GOOD, _HOPELESS = 0.03, 0.5  # deviations, as a share of the response
_STEEPEST = 0.6  # change of the response from a band's middle to its edge


@dataclass(frozen=True, eq=False)
class Spectra:
    """Of one output and of all inputs, as that output is weighed."""

    inputs: np.ndarray  # by frequency, then input
    output: np.ndarray
    whitening: np.ndarray  # the response of the filter that `output` was taken through, and freed from again
    rate: float
    size: int  # of the transform
    density: float  # independent values for each of its frequencies

    @classmethod
    def of(
        cls,
        inputs: np.ndarray,
        output: np.ndarray,
        rate: float,
        band: tuple[float, float],
        *,
        own: int = 0,
        tables: Sequence[Table] = (),
        counted: np.ndarray | None = None,
    ) -> Spectra:
        """Without what repeats by `tables`, and from the `counted` samples alone. Input `own` moves the output most.

        Leaving samples out spreads each frequency over its neighbours. Three things keep that from biasing the
        response: a filter that ends the plant's memory, a tilt that weakens the lowest frequencies, and soft edges.
        """
        counted = (np.arange(output.size) >= _INPUT_LAGS) & (True if counted is None else counted)
        if all(table.turns for table in tables):
            # Once filtered, a ripple would pull on the angle that it is tabled by, like a spring.
            left, tables = what_is_left(np.c_[inputs, output], tables), ()
            inputs, output = left[:, :-1], left[:, -1]
        taps = _whitening(inputs[:, own], output - output[0], tables, counted)
        edge, is_cut_up = max(round(_EDGE * rate / band[1]), 1), np.count_nonzero(np.diff(counted)) > _FEW_EDGES
        tilt = np.array([1, -np.exp(-2 * np.pi * np.sqrt(band[0] * band[1]) / rate) * is_cut_up])
        weights = uniform_filter1d(uniform_filter1d(counted.astype(float), edge), edge) ** 2
        both = lfilter(tilt, 1, np.c_[inputs, lfilter(taps, 1, output - output[0])], axis=0)
        size = fft.next_fast_len(output.size, real=True)
        both = fft.rfft(what_is_left(both, tables) * weights[:, None], size, axis=0) / fft.rfft(tilt, size)[:, None]
        whitening, density = fft.rfft(taps, size), np.sum(weights**2) ** 2 / (size * np.sum(weights**4) or 1)
        return cls(both[:, :-1], both[:, -1] / whitening, whitening, rate, size, density)

    def in_time(self, points: Points, clear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whitened output in the bands of the `clear` points, and the part of it that they explain."""
        frequencies = np.arange(self.output.size) * self.rate / self.size
        band = points.nearest(frequencies)
        inside = (frequencies >= points.edges[0]) & (frequencies < points.edges[-1]) & clear[band]
        responses = np.stack([np.interp(frequencies, points.frequencies, each) for each in points.responses[:, 0].T], 1)
        weights = self.whitening * inside
        explained = (responses * self.inputs).sum(1)
        return fft.irfft(self.output * weights, self.size), fft.irfft(explained * weights, self.size)


def _whitening(own: np.ndarray, output: np.ndarray, tables: Sequence[Table], counted: np.ndarray) -> np.ndarray:
    """The denominator of an ARX model. Without the input it would whiten the excitation, and not the plant."""
    lagged = (
        sliding_window_view(np.pad(signal, (lags, 0)), lags + 1)[:, ::-1]
        for signal, lags in ((output, _WHITENING_ORDER), (own, _INPUT_LAGS))
    )
    rows = what_is_left(np.hstack(list(lagged)), tables)[counted]
    products = rows.T @ rows
    sizes = np.sqrt(np.diag(products)) + 1e-150
    products = products / np.outer(sizes, sizes) + 1e-11 * np.eye(sizes.size)
    solved = np.linalg.solve(products[1:, 1:], products[1:, 0]) * sizes[0] / sizes[1:]
    return np.r_[1, -solved[:_WHITENING_ORDER]]


@dataclass(frozen=True, eq=False)
class Points:
    """By band, then output, then input."""

    edges: np.ndarray  # of the bands, in Hz
    frequencies: np.ndarray
    responses: np.ndarray
    deviations: np.ndarray
    unresolved: np.ndarray  # by band alone: it has a peak that even the narrowest does not follow

    @property
    def doubts(self) -> np.ndarray:
        """The relative deviation at each point: of the output, or in a square matrix the input, that is least known."""
        return _doubts(self.responses, self.deviations).max(-1)

    def nearest(self, frequencies: np.ndarray) -> np.ndarray:
        """The bands that hold them."""
        return np.clip(np.searchsorted(self.edges, frequencies, "right") - 1, 0, self.frequencies.size - 1)

    def doubts_of(self, column: int) -> np.ndarray:
        return _shares(self.responses[:, :, column], self.deviations[:, :, column]).min(1)


def _shares(response: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    # The square of a value is too high by the variance, on the mean.
    return (deviation + 1e-150) / np.sqrt(np.maximum(np.abs(response) ** 2 - deviation**2, 1e-300))


def _doubts(response: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    shares = _shares(response, deviation)
    is_square = shares.shape[-2] == shares.shape[-1]
    return np.concatenate([shares.min(-1), shares.min(-2)], -1) if is_square else shares.min(-1)


def fit_points(spectra: Sequence[Spectra], band: tuple[float, float]) -> Points:
    """For these outputs of one record, within a band in Hz. There may be no point."""
    step, inputs = spectra[0].rate / spectra[0].size, spectra[0].inputs.shape[1]
    first, last = max(round(band[0] / step), 1), min(round(band[1] / step), spectra[0].output.size - 2)
    fewest = int((2 * _TERMS * inputs + 6) / max(min(each.density for each in spectra), 1e-12))
    starts, fits, width = [first], [], 0
    while last - (start := starts[-1]) >= fewest:
        least = max(fewest, int(_WIDTHS[0] * start))
        most, width = min(max(least, int(_WIDTHS[1] * start)), last - start), max(least, int(width / _WIDER**2))
        width = min(width, most)
        best = _Fit(spectra, start, width)
        while best.steep and width > least:
            best = _Fit(spectra, start, width := max(least, int(width / _WIDER)))
        while width < most and best.score > _GOOD:
            wider = _Fit(spectra, start, min(int(width * _WIDER), most))
            if wider.steep or wider.score > 1.1 * best.score:
                break
            best, width = wider, wider.width
        starts.append(start + width)
        fits.append(best)
    edges, shape = (np.array(starts) - 0.5) * step, (len(fits), len(spectra), inputs)
    responses, deviations = (
        np.reshape([getattr(fit, name) for fit in fits], shape) for name in ("middle", "deviation")
    )
    sizes = np.r_[0, np.linalg.norm(responses, axis=(1, 2)), 0]
    unresolved = np.array([fit.steep for fit in fits], bool) & (sizes[1:-1] > np.maximum(sizes[2:], sizes[:-2]))
    return Points(edges, (edges[1:] + edges[:-1]) / 2, responses, deviations, unresolved)


class _Fit:
    def __init__(self, spectra: Sequence[Spectra], start: int, width: int) -> None:
        self.width, within = width, slice(start, start + width)
        inputs, outputs = (np.array([getattr(each, name)[within] for each in spectra]) for name in ("inputs", "output"))
        count, powers = inputs.shape[2], np.linspace(-1, 1, width)[:, None] ** np.arange(_TERMS)
        sizes = np.linalg.norm(inputs, axis=1, keepdims=True) + 1e-100
        columns = (powers[None, :, :, None] * (inputs / sizes)[:, :, None, :]).reshape(len(spectra), width, -1)
        adjoint = columns.conj().swapaxes(1, 2)
        inverse = np.linalg.inv(adjoint @ columns + 1e-10 * np.eye(columns.shape[2]))
        solved = inverse @ (adjoint @ outputs[:, :, None])
        misfit = np.sum(np.abs(outputs - (columns @ solved)[:, :, 0]) ** 2, 1)
        freedom = np.array([each.density for each in spectra]) * width - columns.shape[2]
        spreads = np.sqrt(np.einsum("oii->oi", inverse).real * (misfit / np.maximum(freedom, 1))[:, None])
        self.middle, self.deviation = solved[:, :count, 0] / sizes[:, 0], spreads[:, :count] / sizes[:, 0]
        doubts = _doubts(self.middle, self.deviation)
        self.score = float(np.clip(doubts, _GOOD, _HOPELESS).mean()) if doubts.max() > _GOOD else 0.0
        changes = np.sum(np.abs(solved[:, count:, 0]) ** 2 - 4 * spreads[:, count:] ** 2, 1)
        self.steep = bool((changes > _STEEPEST**2 * np.sum(np.abs(solved[:, :count, 0]) ** 2, 1)).any())
