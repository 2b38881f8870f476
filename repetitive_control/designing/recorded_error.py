"""The error with no learning, split into what repeats and what does not, and what a design would leave of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..analysis import Certificate
from ..loop.problem import Problem
from ..lti.filters import alias
from ..recordings.signals import Recording, read_recording
from ..settings import SettingsError

_FEWEST_PERIODS = 4
_MOST_SAMPLES = 1 << 20  # the newest
_NEIGHBOURS = 20  # bins either side of a line, which show the noise under it
_HANN_WIDTH = 1.5  # bins of noise that pass for a line


@dataclass(frozen=True, eq=False)
class RecordedError:
    """Powers are shares of the mean square."""

    constant: float
    lines: dict[float, float]  # by frequency
    edges: np.ndarray  # of the bins, in Hz
    rest: np.ndarray  # the power below each edge

    @property
    def repeating(self) -> float:
        return self.constant + sum(self.lines.values())

    def left_by(self, certificate: Certificate) -> float:
        """The RMS under a stable design, as a share of that of the recording."""
        loop, worst = certificate.loop, {line.frequency: line.worst_residual for line in certificate.lines}
        swept = np.unique(np.abs(loop.frequencies(loop.sweep.angles)))
        grid = np.interp(np.arange(0, swept.size - 0.9, 0.5), np.arange(swept.size), swept)
        rate = loop.controller.sample_rate
        # What the recording holds beyond the loop's Nyquist frequency is seen at its alias.
        images = rate * np.arange(math.ceil(self.edges[-1] / rate) + 1)[:, None]
        above, below = (np.interp(images + sign * grid, self.edges, self.rest).sum(0) for sign in (1, -1))
        gains = certificate.residuals(np.r_[grid[1] / 1e3, (grid[1:] + grid[:-1]) / 2]) ** 2
        others = [line for line in self.lines if line not in worst]  # of other families
        worst |= dict(zip(others, certificate.residuals(others), strict=True))
        at_lines = sum(power * worst[line] ** 2 for line, power in self.lines.items())
        return math.sqrt(self.constant * gains[0] + at_lines + np.diff(above - below) @ gains[1:])


def read_recorded_error(problem: Problem) -> RecordedError | None:
    if not (path := problem.settings["error_recording"]):
        return None
    try:
        recording = _read(path, problem.sample_rate)
        errors = _errors(recording, problem.settings["joints"] or ())[:, -_MOST_SAMPLES:]
    except SettingsError as error:
        raise SettingsError(f"error_recording: {error}") from None
    periods = errors.shape[1] / recording.rate * problem.slowest_fundamental
    if periods < _FEWEST_PERIODS:
        raise SettingsError(
            f"error_recording: {path} holds {periods:.2g} periods of the fundamental; record at least {_FEWEST_PERIODS}"
        )
    if not errors.any():
        raise SettingsError(f"error_recording: the error in {path} is zero throughout")
    return _split(errors / np.abs(errors).max(), recording.rate, problem.lines)


def _read(path: str, sample_rate: float) -> Recording:
    """A file with no time is at the sample rate."""
    try:
        return read_recording(path)
    except SettingsError as error:
        try:
            return read_recording(path, rate=sample_rate)
        except SettingsError:
            raise error from None


def _errors(recording: Recording, joints: tuple[str, ...]) -> np.ndarray:
    """A row for each joint that shares the design."""

    def named(*parts: str) -> list[str]:
        return [name for name in recording.columns if all(part.lower() in name.lower() for part in parts)]

    def column(joint: str) -> str:
        exact = [name for name in (joint, "error") if name in recording.columns]
        for names in (exact[:1], named(joint, "error"), named("error"), named(joint), named()):
            if len(names) == 1:
                return names[0]
        wanted = " or ".join(repr(name) for name in dict.fromkeys(("error", joint)))
        raise SettingsError(f"it needs one column {wanted}, and has {', '.join(list(recording.columns)[:12])}")

    return np.array([recording.signal(name) for name in dict.fromkeys(map(column, joints or ("error",)))])


def _split(errors: np.ndarray, rate: float, lines: np.ndarray) -> RecordedError:
    """Lines are fitted first, because in a spectrum each would be a bin wide, and wider than its notch."""
    size = errors.shape[1]
    window, fitted = np.hanning(size + 2)[1:-1], []
    seen = np.r_[0.0, alias(lines, rate)]
    for frequency in seen:
        wave = np.exp(2j * np.pi * frequency / rate * np.arange(size))
        sides = 2 if 1 < frequency / rate * size < size / 2 - 1 else 1
        line = np.outer(sides * (errors * window) @ wave.conj() / window.sum(), wave).real
        errors = errors - line
        fitted.append((line**2).mean(1).sum())
    bins = (np.abs(np.fft.rfft(errors * window)) ** 2).sum(0)
    bins *= (errors**2).mean(1).sum() / (bins.sum() or 1.0)
    powers = []
    for frequency, power in zip(seen, fitted, strict=True):
        place = min(round(frequency / rate * size), bins.size - 1)
        noise = _HANN_WIDTH * np.median(bins[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]) / math.log(2)
        powers.append(power - noise if power > 4 * noise else 0.0)
        bins[place] += power - powers[-1]
    total = sum(powers) + bins.sum()
    edges = np.clip(np.arange(bins.size + 1) - 0.5, 0, size / 2) * rate / size
    shares = (np.array(powers) / total).tolist()
    at_lines = dict(zip(lines.tolist(), shares[1:], strict=True))
    return RecordedError(shares[0], at_lines, edges, np.r_[0, np.cumsum(bins)] / total)
