"""The prediction filter (E) of the pseudo feedforward controllers: taps with G · E = 1 at each line.

G is the response from the correction to the disturbance estimate that it cancels: the plant, or the plant
under its baseline where that holds the forward model. The loop's sensitivity is the baseline's times 1 − G · E.
Matching at the lines solves Hillerström's (1994) E·B + F·H = 1 without expanding H, and inverts no zero.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ...analysis.loop import Loop
from ...loop.assembly import assemble
from ...loop.problem import Problem
from ...settings import SettingsError
from .forward_model import is_held

_LONGEST_WEIGHTED = 1024  # taps. Longer filters have narrow skirts anyway, and the weights cost length².


def lengths(shortest: int, longest: int) -> Iterator[int]:
    """Lengths to try, each a quarter more than the last."""
    while shortest < longest:
        yield shortest
        shortest += 1 + shortest // 4
    yield longest


def _inverse_root(correlation: np.ndarray) -> np.ndarray:
    """The inverse of its Toeplitz matrix's Cholesky factor. The rows are the predictors of Levinson's recursion."""
    root, predictor, power = np.zeros((correlation.size,) * 2), np.eye(1, correlation.size)[0], correlation[0]
    for order, row in enumerate(root):
        if order:
            reflection = predictor[:order] @ correlation[order:0:-1] / power
            predictor[: order + 1] -= reflection * predictor[order::-1]
            power *= 1 - reflection**2
        row[: order + 1] = predictor[order::-1] / np.sqrt(power)
    return root


class FilterDesigner:
    """Designs filters of up to `longest` taps for one plant. Angles are in radians a sample."""

    def __init__(self, problem: Problem, longest: int) -> None:
        self._problem, self._held = problem, is_held(problem)
        self._model = problem.plant.sampled(problem.sample_rate)
        self._points = 2 ** int(np.ceil(np.log2(max(8 * longest, 2048))))
        angles = 2 * np.pi * np.fft.rfftfreq(self._points)
        self._response, self._sensitivity = self.response(angles), self.sensitivity(angles)
        self.baseline_is_stable = Loop(assemble(problem, {}), problem.plant).sweep.stable
        self.baseline_peak = float(np.abs(self._sensitivity).max())
        self._strongest = float(np.abs(self._response[1:]).max())
        self._whitening = self._whiten(min(longest, _LONGEST_WEIGHTED))

    def sensitivity(self, angles: ArrayLike) -> np.ndarray:
        """Of the baseline alone."""
        return self._problem.baseline_loop(np.asarray(angles) * self._problem.sample_rate / (2 * np.pi))[1]

    def response(self, angles: ArrayLike) -> np.ndarray:
        """G, just off the unit circle, where an integrator is large instead of infinite."""
        plant = self._model.at((1 + 1e-13) * np.exp(1j * np.asarray(angles)))
        return plant * self.sensitivity(angles) if self._held else plant

    def is_deaf(self, response: np.ndarray) -> np.ndarray:
        return ~(np.abs(response) > 1e-9 * self._strongest)

    def sensitivity_limit(self, setting: str) -> float:
        limit = self._problem.settings[setting] or max(1.5, 1.25 * self.baseline_peak)
        if limit < 1.005 * self.baseline_peak and self.baseline_is_stable:
            raise SettingsError(f"{setting}: must be above the baseline's own peak, {self.baseline_peak:.3g}")
        return limit

    def static_gain(self, setting: str) -> float:
        """What E is to be for a constant: 1/G if the flag `setting` has it modelled, and else zero."""
        problem, wanted = self._problem, self._problem.settings[setting]
        integrates = assemble(problem, {}).integrates
        response = self.response(np.zeros(1))
        # Two learners that both integrate would leave a pole at 1. An integrator that holds the model makes G zero.
        if problem.families > 1 or wanted is False or (integrates and (wanted is None or self._held)):
            return 0.0
        if wanted and self.is_deaf(response)[0]:
            raise SettingsError(f"{setting}: the plant has no static gain, so no command can cancel a constant")
        # Unasked, it does not take on a constant that would need a far larger command than anything else.
        return 1 / response[0].real if wanted or abs(response[0]) > 0.02 * self._strongest else 0.0

    def _whiten(self, length: int) -> np.ndarray:
        """W such that the least |x| gives, in E = Wᵀx, the least noise in the output. Its corners serve shorter E."""
        power = np.nan_to_num(np.abs(self._response * self._sensitivity) ** 2)
        power = np.minimum(power, power[1:].max())
        # The floor keeps E from growing where the plant hides it.
        correlation = np.fft.irfft(power / power.max() + 1e-3)[:length]
        return _inverse_root(correlation)

    def taps(self, angles: np.ndarray, wanted: np.ndarray, length: int) -> np.ndarray | None:
        """The filter of least weighted norm with the responses `wanted` at `angles`. None if rounding spoils them."""
        phasors = np.exp(-1j * np.outer(angles, np.arange(length)))
        complex_lines = (angles > 0) & (angles < np.pi - 1e-12)
        rows = np.vstack([phasors.real, phasors.imag[complex_lines]])
        values = np.r_[wanted.real, wanted.imag[complex_lines]]
        # Old samples count for less. With equal weights the sensitivity peaks at 1.26 beside each line, at any length.
        fading = np.sqrt(1 - np.arange(length) / length)
        if length <= len(self._whitening):
            whitening = self._whitening[:length, :length] * fading
            taps = np.linalg.lstsq(rows @ whitening.T, values, rcond=None)[0] @ whitening
        else:
            taps = np.linalg.lstsq(rows * fading, values, rcond=None)[0] * fading
        sizes = np.abs(wanted)
        return taps if (np.abs(phasors @ taps - wanted) < 1e-7 * np.where(sizes, sizes, sizes.max())).all() else None

    def peak(self, taps: np.ndarray) -> float:
        """The peak sensitivity on a grid: good enough to choose a length by. The certificate has the true one."""
        return float(np.abs(self._sensitivity * (1 - self._response * np.fft.rfft(taps, self._points))).max())
