"""Notices that the learning makes the error grow, as it does when the plant has changed.

Size alone does not tell: a new disturbance or a setpoint step makes the error as large. But an error
can exceed its uncorrected level only by as much as the correction moves the plant, which the model gives.
"""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from ..loop.problem import has_plant

if TYPE_CHECKING:
    from ..designing.designer import Design

_TRIP = 2.2  # times the uncorrected level; a doubled disturbance or an inverted correction alone gives 2
_OVER_EXCUSED = 1.25  # growth beyond an error that had another cause
_BLAME = 0.5  # the share of the excess error that the modelled effect of the correction must explain
_CONVERGED = 0.35  # error over effect
_RUNAWAY = 1.35  # growth, three times in a row, that needs no model to be blamed
_SHORTEST_SPAN, _SHORTEST_WINDOW, _LONGEST_PERIOD = 8, 24, 65536  # samples
_WINDOWS_KEPT = 8
_LARGEST = 1e100  # its square is finite


class Guard:
    """Call `observe` once every sample period.

    `level` is the RMS of the error's ripple over the last window of whole periods, and `uncorrected` an
    estimate of what it would be with no learning. Both are NaN until they are known.
    """

    def __init__(self, design: Design) -> None:
        self.level = self.uncorrected = math.nan
        period = _period(design)
        self._learns = has_plant(design.settings) and set(design.method.split(" + ")) != {"none"}
        self._armed = self._learns and math.isfinite(design.problem.slowest_fundamental)
        self._span = round(math.ceil(_SHORTEST_SPAN / period) * period)  # over which growth is judged
        self._window = round(math.ceil(_SHORTEST_WINDOW / period) * period)
        self._hop = min(max(self._span // 8, 2), 16)
        self._length = 1 << max(4 * self._window - 1, 511).bit_length()
        self._response = _response(design, self._length) if self._learns else np.zeros(self._length // 2 + 1)
        # Twice the length, so that the past is one slice and is moved only now and then.
        self._record = np.zeros((3, 2 * self._length))
        self._references, self._errors, self._corrections = self._record
        self._end = self._length
        self._samples = 0
        self._levels: deque[float] = deque(maxlen=_WINDOWS_KEPT)
        self._motions: deque[float] = deque(maxlen=4)
        # One short window of noise can be far below its RMS, and a running minimum would keep that.
        self._estimates: deque[float] = deque(maxlen=math.ceil(96 / self._window))
        self._excused = 0.0  # a level that the correction did not cause
        self._excused_windows = 0
        self._tripped_at: float | None = None  # the level
        self._retuned = False

    def take_over(self, old: Guard) -> None:
        """After a retune: keep `uncorrected`, clear a trip, and allow for the error that is there now."""
        self.level, self.uncorrected, self._retuned = old.level, old.uncorrected, True
        self._excused = max(old._excused, old._tripped_at or 0.0, _ripple(old._past(old._errors, old._span)))
        shared = min(self._length, old._length)
        self._record[:, self._end - shared : self._end] = old._record[:, old._end - shared : old._end]

    def observe(self, reference: float, error: float, correction: float) -> bool:
        """Whether it has tripped. It stays so: a machine that has changed is for a person to look at."""
        end = self._end
        if abs(reference) + abs(error) + abs(correction) < _LARGEST:
            self._references[end], self._errors[end], self._corrections[end] = reference, error, correction
        else:
            self._record[:, end] = np.nan_to_num([reference, error, correction]).clip(-_LARGEST, _LARGEST)
        self._end = end + 1
        if self._end == self._errors.size:
            self._record[:, : self._length] = self._record[:, self._length :]
            self._end = self._length
        self._samples += 1
        if not self._samples % self._hop and self._armed and self._tripped_at is None:
            self._watch()
        if not self._samples % self._window:
            self._close_window()
        return self._tripped_at is not None

    def _past(self, signal: np.ndarray, count: int, ago: int = 0) -> np.ndarray:
        return signal[self._end - ago - count : self._end - ago]

    def _effect(self) -> np.ndarray:
        """What the correction has done to the measurement over the last window, by the model."""
        spectrum = np.fft.rfft(self._past(self._corrections, self._length))
        return np.fft.irfft(spectrum * self._response)[-self._window :]

    def _motion(self) -> float:
        """How much the reference differs from that of a window ago. A steady ramp does not count."""
        now, before = (self._past(self._references, self._window, ago) for ago in (0, self._window))
        return _ripple(now - before)

    def _watch(self) -> None:
        errors, allowed = self._past(self._errors, self._span), max(_TRIP * self.uncorrected, self._excused)
        # The ripple is at most the RMS, which takes a third of the time and nearly always settles it.
        if math.isnan(self.uncorrected) or math.sqrt(errors.dot(errors) / self._span) < 0.99 * allowed:
            return
        level = _ripple(errors)
        if not level > allowed:
            return
        if self._reference_moved(level):
            self._excused = level
        elif self._runs_away(level) and self._is_periodic():
            self._trip(level)
        elif self._is_blameless(level):
            self._excused = level
        elif level > self._beyond_excuse() and self._is_periodic():
            self._trip(level)

    def _beyond_excuse(self) -> float:
        """The margin on an excused level shrinks where that keeps the trip below three times the uncorrected one."""
        return max(1.1 * self._excused, min(_OVER_EXCUSED * self._excused, 2.7 * self.uncorrected))

    def _trip(self, level: float) -> None:
        self._tripped_at = level
        self._levels.clear()

    def _reference_moved(self, level: float) -> bool:
        motions = self._motions or [0.0]
        return max(self._motion(), *motions) > 2 * min(motions) + 0.2 * level

    def _runs_away(self, level: float) -> bool:
        """Growth that speeds up, for a plant that answers the correction far more strongly than its model does.

        A step in the disturbance makes the level rise twice at most, and a resonance that rings up slows down.
        """
        for stride in (self._span << power for power in range(4)):
            if 3 * stride + self._span > min(self._length, self._samples):
                break
            last, second, third = (_ripple(self._past(self._errors, self._span, n * stride)) for n in (1, 2, 3))
            rises = level > _RUNAWAY * last > _RUNAWAY**2 * second > _RUNAWAY**3 * third
            if rises and level - last > last - second and second > min(level / 4, _TRIP * self.uncorrected):
                return True
        return False

    def _is_blameless(self, level: float) -> bool:
        """Whether the correction is too small to have caused this level."""
        effect = self._effect()[-self._span :]
        if _ripple(effect) < _BLAME * (level - self.uncorrected):
            return True
        # The error has leapt since the same part of the last period, and the correction has not.
        count = max(self._span // 4, 6)
        errors = self._past(self._errors, self._span + count)
        errors, effect = errors - errors[: self._span].mean(), effect - effect.mean()
        now = _rms(errors[-count:])
        return now > 3 * _rms(errors[:count]) and _rms(effect[-count:]) < _BLAME * now

    def _is_periodic(self) -> bool:
        """Whether the error resembles itself at some lag, as an unstable mode does at any frequency."""
        count = self._window
        errors = self._past(self._errors, 2 * count + 1)
        errors = errors - errors.mean()
        now = errors[-count:] - errors[-count:].mean()
        products = np.fft.irfft(np.fft.rfft(errors, 4 * count) * np.fft.rfft(now, 4 * count).conj())[: count + 1]
        energies = np.r_[0.0, np.cumsum(errors**2)]
        scales = np.sqrt((energies[count:-1] - energies[: count + 1]) * (now @ now))
        return bool((np.abs(products) > (0.5 + 1.4 / math.sqrt(count)) * scales).any())

    def _close_window(self) -> None:
        errors, effect = self._past(self._errors, self._window), self._effect()
        self.level = _ripple(errors)
        self._levels.append(self.level)
        self._motions.append(self._motion())
        self._estimates.append(_ripple(errors + effect))
        if not self._learns:
            self.uncorrected = self.level
        elif self._tripped_at is None and (not self._retuned or len(self._levels) > 2 or math.isnan(self.uncorrected)):
            self._estimate(_ripple(effect))

    def _estimate(self, effect: float) -> None:
        """It falls freely, but rises only on evidence: in an unstable loop the estimates grow with the error."""
        estimate = max(self._estimates)
        if not self.uncorrected <= estimate:
            # The memory still replays a start far from the setpoint when the estimate has forgotten it.
            if estimate < 0.8 * self.uncorrected:
                self._excused = max(self._excused, *list(self._levels)[-2:])
            self.uncorrected = estimate
        elif self.level < _CONVERGED * effect:
            self.uncorrected = max(self.uncorrected, min(*self._estimates, math.hypot(effect, self.level)))

        high = self.level > _TRIP * self.uncorrected
        excused = high and (self._is_blameless(self.level) or not self._is_periodic())
        self._excused_windows = self._excused_windows + 1 if excused else 0
        if self._excused_windows >= _WINDOWS_KEPT and min(self._levels) > 0.5 * max(self._levels):
            self.uncorrected = max(self.uncorrected, min(self._levels))
        if len(self._levels) == _WINDOWS_KEPT:
            self._excused = min(self._excused, _OVER_EXCUSED * max(self._levels))
            if self._excused < self.uncorrected:
                self._excused = 0.0


def _period(design: Design) -> float:
    """The slowest one in samples, as the sensor sees it."""
    cycles = design.problem.slowest_fundamental / design.sample_rate
    alias = abs(cycles - round(cycles)) if math.isfinite(cycles) else 0.0
    return min(1 / alias, _LONGEST_PERIOD) if alias > 1e-9 else 100.0


def _response(design: Design, length: int) -> np.ndarray:
    """From the correction at the samples to the measurement, at the frequencies of a real FFT."""
    problem, rate = design.problem, design.sample_rate
    frequencies = np.fft.rfftfreq(length, 1 / rate)[1:]
    with np.errstate(all="ignore"):
        response, sensitivity = problem.baseline_loop(frequencies)
        if design.command_rate > rate and problem.lines.max(initial=0) > rate / 2:
            # A correction beyond the Nyquist frequency is seen at its alias, but acts at its own frequency.
            centres = np.round(problem.lines / rate) * rate
            offsets = problem.lines - centres
            nearest = np.abs(frequencies[:, None] - np.abs(offsets)).argmin(axis=1)
            acting = np.where(offsets[nearest] < 0, -1, 1) * centres[nearest] + frequencies
            fast = problem.plant.sampled(design.command_rate)
            response = fast.at(np.exp(2j * np.pi * acting / design.command_rate)) * sensitivity
    return np.r_[0.0, np.where(np.isfinite(response), response, 0.0)]


def _rms(values: np.ndarray) -> float:
    return math.sqrt(values.dot(values) / values.size)


def _ripple(values: np.ndarray) -> float:
    return _rms(values - values.sum() / values.size)
