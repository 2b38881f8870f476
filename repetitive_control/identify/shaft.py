"""Tells a shaft's response from the load on it, however deep the ripple of its speed is.

A load by angle pulls on a shaft like a spring, and a strong one stalls it, so the speed is far from linear in an
excitation. The balance of torques is linear all the same, wherever the shaft slides:

    the change of speed = filters on the command + filters on the speed + load(angle) + a rest

The filters stand for a late or a slow drive, for drag, and for an inertia behind a soft coupling. They are fitted with
instruments that the sensor's latest noise has not reached, since the baseline would bias least squares. Whatever
they miss stays in the rest, and so in the response.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, sparse
from scipy.linalg import solve_toeplitz
from scipy.ndimage import convolve1d, minimum_filter1d, uniform_filter1d
from scipy.signal import lfilter, welch

from ..lti.rational import Rational, expand
from .local_fit import Spectra
from .repeating import Table, entries_of

# Times are in strides: so many samples that the band reaches about the Nyquist frequency.
_LAGS, _AHEAD = 16, 2  # by which the drive or the sensor may lag, and the sensor lead the angle's change
_FORGOTTEN = 3  # after which the change of speed has nothing left of a count's rounding
_SMOOTH = np.arange(1, 25) * np.exp(-np.arange(1, 25) / 3) / 9  # whitens the rounding, near enough
_EDGE, _LONG = 3, 128  # of a stall
_MODES = np.exp(np.arange(0.4, -3.5, -0.125))  # radians a stride
_DAMPING = 0.06  # so that those overlap
_MOST_FITTED = 32_000  # for memory's sake; it takes the latest, which are excited the most
_MEMORIES = (4, 16, 64, 256)
_SLIDING = 0.1  # of the mean speed
_FAINT = 0.003  # of the sensor's taps
_RIDGE = 1e-9
_ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class Run:
    """Of one shaft, with a value for each sample."""

    turns: np.ndarray
    speeds: np.ndarray  # as measured
    commands: np.ndarray  # with the excitation
    excitation: np.ndarray
    counted: np.ndarray


@dataclass(frozen=True, eq=False)
class Balance:
    """Torques are in the change of speed that they make in a sample."""

    on_command: Sequence[Rational]
    on_speed: Sequence[Rational]
    load: np.ndarray  # a spline over one turn
    rest: np.ndarray  # times the weights
    weights: np.ndarray  # of the samples: 0 in a stall, and where they do not count
    running: np.ndarray  # whether a sample is outside the long stalls

    def spectra(
        self,
        excitations: np.ndarray,
        own: int,
        rate: float,
        band: tuple[float, float],
        baseline: Rational | None,
        counted: np.ndarray,
    ) -> Spectra:
        """Of the speed under the baseline, as it would be with no load by angle."""
        inputs = excitations * self.weights[:, None]
        answer = _summed(self.on_command, inputs[:, own]) + self.rest
        spectra = Spectra.of(inputs, answer, rate, band, own=own, counted=counted & self.running)
        loop = self.loop(2 * np.pi * np.maximum(np.arange(spectra.output.size), 0.5) / spectra.size, baseline)
        return replace(spectra, output=spectra.output / loop, whitening=spectra.whitening * loop)

    def loop(self, angles: np.ndarray, baseline: Rational | None) -> np.ndarray:
        """The torque that it takes to move the speed by 1, at these radians a sample."""
        z = np.exp(1j * angles)
        fed_back = sum(each.at(z) for each in self.on_command) * baseline.at(z) if baseline else 0
        return 1 - 1 / z - sum(each.at(z) for each in self.on_speed) + fed_back

    def powers(self, orders: np.ndarray) -> np.ndarray:
        """The load's mean square at each. They must be under half the size of its table."""
        return 2 * np.abs(fft.rfft(self.load)[orders] / self.load.size * np.sinc(orders / self.load.size) ** 4) ** 2

    def noises(self, orders: np.ndarray, period: float) -> np.ndarray:
        """The mean square of the rest within half an order of each, where a turn takes `period` samples."""
        frequencies, densities = welch(self.rest, nperseg=min(max(round(period), 8), self.rest.size))
        return np.interp(orders / period, frequencies, densities) / period / (np.mean(self.weights**2) + 1e-300)


def fit_balance(run: Run, size: int, band: tuple[float, float]) -> Balance:
    """With a table of `size` entries. The `band` is in radians a sample."""
    stride = max(int(2.5 / band[1]), 1)
    moves = np.diff(run.turns, prepend=2 * run.turns[0] - run.turns[1])
    speeds, commands = run.speeds - run.speeds.mean(), run.commands - run.commands.mean()
    changes, sensor = np.diff(speeds, prepend=speeds[0]), _sensor(moves - moves.mean(), speeds, stride)
    weights = _sliding(moves, sensor, run.counted, stride)
    # A change of speed comes of the load at the sample before.
    loads = _filtering(sensor, _AHEAD * stride - 1, moves.size) @ Table.by_turns(run.turns, size).weights

    on_command, on_speed, on_excitation, on_old_speed = _filters(stride, band[0])
    terms = [([Rational(_ONE, _ONE)], changes), (on_command, commands), (on_speed, speeds)]
    instruments = [(on_excitation, run.excitation), (on_old_speed, speeds)]
    thinned = _filtering(np.bartlett(2 * stride + 1)[1:-1] / stride, 0, moves.size, stride)
    thinned.data *= weights[thinned.indices]
    thinned = thinned[np.r_[0, np.flatnonzero(weights[::stride])][-_MOST_FITTED:]]
    columns = np.column_stack(
        [thinned @ _through(each, signal) for filters, signal in terms + instruments for each in filters]
    )
    factors, load = _solved(columns, thinned @ loads, 1 + len(on_command) + len(on_speed))

    fitted = [replace(each, b=factor * each.b) for factor, each in zip(factors, on_command + on_speed, strict=True)]
    on_command, on_speed = fitted[: len(on_command)], fitted[len(on_command) :]
    rest = changes - _summed(on_command, commands) - _summed(on_speed, speeds) - loads @ load
    running = uniform_filter1d(weights, _LONG * stride) > 0.25
    return Balance(on_command, on_speed, load, rest * weights, weights, running)


def _filters(stride: int, lowest: float) -> tuple[list[Rational], ...]:
    """The terms in the command and in the speed; then the instruments from the excitation and from the speed."""
    lags = [Rational(np.ones(stride), _ONE, 1 + stride * lag) for lag in range(_LAGS)]
    integral = Rational(_ONE, np.array([1, lowest / 4 - 1]), 1)  # of a drive that closes the loop itself
    poles, change = np.exp(_MODES / stride * (1j - _DAMPING)), np.array([1.0, -1.0])
    modes = [Rational(change, expand([pole, pole.conj()]), lag) for pole in poles for lag in (1, 2)]
    slow = [Rational(_ONE, expand([1 - 1 / (stride * memory)] * times), 1) for memory in _MEMORIES for times in (1, 2)]
    old = [replace(each, lag=each.lag + _FORGOTTEN * stride - 1) for each in modes]
    return [*lags, integral], [Rational(_ONE, _ONE, 1), integral, *modes], [*lags, *slow, *modes], old


def _through(each: Rational, signal: np.ndarray) -> np.ndarray:
    return lfilter(each.b, each.a, np.r_[np.zeros(each.lag), signal][: signal.size])


def _summed(filters: Sequence[Rational], signal: np.ndarray) -> np.ndarray:
    return sum((_through(each, signal) for each in filters), np.zeros(signal.size))


def _sensor(moves: np.ndarray, speeds: np.ndarray, stride: int) -> np.ndarray:
    """The taps from the angle's change to the measured speed, through which the load is seen too. Some are ahead."""
    moves, speeds = (uniform_filter1d(each, stride)[::stride] for each in (moves, speeds))
    lagged = np.column_stack([np.roll(moves, lag) for lag in range(-_AHEAD, _LAGS)])
    fitted = np.linalg.lstsq(lagged.T @ lagged, lagged.T @ speeds, rcond=_RIDGE)[0]
    fitted[_AHEAD] += 1e-300  # for an angle that goes on evenly
    fitted /= np.abs(fitted).sum()
    return np.kron(np.where(np.abs(fitted) > _FAINT, fitted, 0), np.eye(stride)[0])


def _sliding(moves: np.ndarray, sensor: np.ndarray, counted: np.ndarray, stride: int) -> np.ndarray:
    """From 0 in a stall, where friction takes any value, softly to 1."""
    stuck = uniform_filter1d(moves, stride) / moves.mean() < _SLIDING
    clear = _filtering(np.abs(sensor), _AHEAD * stride - 1, moves.size) @ (stuck | np.roll(stuck, -1)) < 10 * _FAINT
    clear[: sensor.size] = clear[-_AHEAD * stride :] = False
    edge = _EDGE * stride
    return convolve1d(minimum_filter1d(clear & counted, 2 * edge - 1).astype(float), np.hanning(2 * edge + 1) / edge)


def _filtering(taps: np.ndarray, ahead: int, count: int, stride: int = 1) -> sparse.csr_array:
    """The matrix that filters `count` samples and keeps every stride's. The first of the taps is so many `ahead`."""
    lags = np.flatnonzero(taps)
    columns = np.clip(np.arange(0, count, stride)[:, None] + ahead - lags, 0, count - 1)
    rows = np.tile(taps[lags], len(columns)), columns.ravel(), np.arange(0, columns.size + 1, lags.size)
    return sparse.csr_array(rows, (len(columns), count))


def _solved(columns: np.ndarray, loads: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The factors of the terms, and the table.

    A rest that is not white would draw the modes to itself, so a fit without them first finds its colour.
    """
    taps, rigid = _SMOOTH, count - 2 * _MODES.size
    for used in (rigid, count):
        whitening, chosen = _filtering(taps, 0, len(columns)), np.r_[:used, count : columns.shape[1]]
        white, seen = whitening @ columns[:, chosen], whitening @ loads
        entries = entries_of(seen, white, ridge=1e-6 * float(taps @ taps))
        factors = np.r_[1, -_by_instruments(white.T @ white - (seen.T @ white).T @ entries, used)]
        load = entries[:, :used] @ factors
        taps = _whitening(columns[:, :used] @ factors - loads @ load)
    return -factors[1:], load


def _whitening(rest: np.ndarray) -> np.ndarray:
    products = np.array([rest[lag:] @ rest[: rest.size - lag] for lag in range(_SMOOTH.size)])
    products[0] = (1 + 1e-6) * products[0] + 1e-300
    return np.r_[1, -solve_toeplitz(products[:-1], products[1:])]


def _by_instruments(products: np.ndarray, count: int) -> np.ndarray:
    """Two-stage least squares, from the products of columns: the one to explain, `count` - 1 terms, the instruments."""
    sizes = np.sqrt(np.abs(np.diag(products))) + 1e-150
    products = products / np.outer(sizes, sizes) + _RIDGE * np.eye(sizes.size)
    seen = products[:count, count:] @ np.linalg.solve(products[count:, count:], products[count:, :count])
    return np.linalg.solve(seen[1:, 1:] + _RIDGE * np.eye(count - 1), seen[1:, 0]) * sizes[0] / sizes[1:count]
