"""The learning filter of coupled joints: a matrix of FIR filters that inverts the plant, plus the baselines.

The response from the corrections to the measurements is G = (I + P C)⁻¹ P, and G⁻¹ = P⁻¹ + C. The baselines C are
diagonal, so a joint needs only its own one's output.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...kernel import Network, tap
from ...loop.coupled import CoupledProblem
from ...lti.fitting import windowed_inverse
from ...settings import SettingsError
from .hearing import covered, hearing, row, unscaled

POINTS = 4096  # intervals from 0 to the Nyquist frequency
_WEAKEST = 0.01  # of the strongest direction at the weakest line. Where the plant is weaker still, its inverse fades.
_HALVES = (8, 16, 32, 64, 128, 256, 512)


@dataclass(frozen=True, eq=False)
class MatrixInverse:
    taps: np.ndarray  # on the errors as they are heard, in the problem's scales
    preview: int  # with the sample by which those are late

    def on_grid(self) -> np.ndarray:
        """Without the baselines, at `POINTS` + 1 even angles."""
        turns = np.exp(1j * np.linspace(0, np.pi, POINTS + 1) * (self.preview - 1))
        return np.fft.rfft(self.taps, 2 * POINTS, axis=0) * turns[:, None, None]

    def at(self, angles: np.ndarray) -> np.ndarray:
        return np.tensordot(np.exp(1j * np.outer(angles, self.preview - 1 - np.arange(len(self.taps)))), self.taps, 1)


def matrix_inverse(problem: CoupledProblem, band: tuple[float, float], most_preview: int) -> MatrixInverse:
    """The shortest that is about as good within the `band`, in Hz, as one that looks `most_preview` samples ahead."""
    hz = np.linspace(0, problem.sample_rate / 2, POINTS + 1)
    top = hz[covered(problem, hz)].max(initial=hz[1])
    mean = np.mean([problem.seen(plant, np.minimum(hz, top))[0] for plant in problem.plants], 0)
    left, sizes, right = np.linalg.svd(mean)
    inside = np.flatnonzero((hz >= band[0] - hz[1]) & (hz <= band[1] + hz[1]) & (hz <= top))
    weakest = _WEAKEST * sizes[inside, 0].min(initial=sizes[:, 0].max())
    if not (weakest > 0 and np.isfinite(sizes).all()):
        raise SettingsError("harmonics: the plant's response cannot be inverted at these lines")
    # Of the fourth order, so that it costs next to nothing where the plant is ten times as strong.
    weights = sizes**3 / (sizes**4 + weakest**4)
    inverse = (right.conj().swapaxes(1, 2) * weights[:, None, :]) @ left.conj().swapaxes(1, 2)
    if top < hz[-1]:  # a step down to nothing would spoil the inverse below it
        inverse *= np.interp(hz, [top, min(2 * top, hz[-1])], [1, 0])[:, None, None]
    # The phase alone, where the plant is strong enough to be inverted, peaks at the dead time.
    phases = (left * (sizes * weights * (hz <= top)[:, None])[:, None, :]) @ right
    advance = int(np.linalg.norm(np.fft.irfft(phases, axis=0)[:POINTS], axis=(1, 2)).argmax())
    if (most := most_preview - advance - 1) < 0:
        raise SettingsError(f"fundamental: its period is too short for a dead time of {advance} samples")

    def windowed(half: int) -> MatrixInverse:
        tail = min(round(problem.shared.settings["classic.inverse_tail"] * half), 2 * _HALVES[-1])
        entries = [windowed_inverse(entry, advance, half, tail) for entry in inverse.reshape(hz.size, -1).T]
        return MatrixInverse(np.transpose(entries).reshape(-1, *mean.shape[1:]), advance + half + 1)

    def miss(candidate: MatrixInverse) -> float:
        tried = inside[:: 1 + inside.size // 400]
        products = candidate.on_grid()[tried] @ mean[tried] - inverse[tried] @ mean[tried]
        return math.sqrt(np.mean(np.abs(products) ** 2) * len(mean[0])) if tried.size else 0.0

    candidates = [windowed(half) for half in sorted({min(half, most) for half in _HALVES})]
    enough = 1.2 * miss(candidates[-1]) + 0.02
    return next(each for each in candidates if miss(each) <= enough)


def learning_network(problem: CoupledProblem, inverse: MatrixInverse, member: int) -> Network:
    """With the signal `learning`, which is `preview` samples late."""
    network, errors = hearing(problem, "error", "feedback", "excess")
    taps, standing = unscaled(problem, inverse.taps)[:, member], []
    if any(problem.joints[place].feedforward_gain for place in problem.places):
        # A drive that follows its reference has had its first error all along. As a step, that would be a kick.
        firsts = [network.add(f"first {error}", tap(error), latch=True) for error in errors]
        pairs = zip(errors, firsts, strict=True)
        errors = [network.add(f"{error} since", tap(error), tap(first, -1)) for error, first in pairs]
        standing = row(firsts, taps.sum(0))
    network.add("learning", *row(errors, taps), *standing, tap("feedback", lag=inverse.preview))
    return network
