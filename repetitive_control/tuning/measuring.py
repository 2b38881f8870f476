"""Excites all joints at once, from next to nothing and only as hard as it takes to measure their responses."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ..identify.local_fit import Points, Spectra, fit_points
from ..identify.opening import USABLE
from ..identify.repeating import what_is_left
from ..identify.shaft import Balance
from .bursts import Bounds, Octaves, within
from .listening import Heard
from .proportion import last_in_proportion
from .recorder import Record
from .rig import AutotuneError
from .session import Session, rms
from .shafts import balance_of

_FIRST_LEVEL = 1e-3  # of the most that is allowed
_GOOD, _ENOUGH, _SEEN = 0.06, 0.15, 0.35  # deviations, as a share of the response
_MINOR = 1e-3  # of the power that repeats; an octave with less needs only to be known well enough
_SEARCHING, _GLIMPSED, _REFINING = 2.5, 1.7, 1.3  # growth between bursts, as the response comes out of the noise
_LOUDEST = 0.4  # of the error's RMS, which the response then raises by 8%
_BACK_OFF = 0.8  # of the last level that was answered in proportion
_STICKING = 0.05  # of a joint's highest speed
# It goes on for at least the first, and at most the second: so many periods, or the shorter of the samples and seconds.
_TIMES = (16, 6000, 5.0), (48, 100_000, 25.0)
_OVERTIME = 3  # times the most, while a response shows but would not do for a design, or an octave has yet to show
FEWEST_POINTS = 8  # that a design takes
_LONGEST_BURST = 100_000  # samples


@dataclass(frozen=True, eq=False)
class Measured:
    spectra: list[Spectra]  # of each joint's measurement, against all excitations
    band: tuple[float, float]  # Hz
    peaks: np.ndarray  # of each joint's excitation
    held_back: dict[int, str]  # why a joint's excitation did not grow as far as it needed to
    balances: list[Balance | None]  # of the joints that are shafts


def measure(session: Session, heard: Heard) -> Measured:
    return _Measuring(session, heard).run()


def _band(session: Session, heard: Heard) -> Octaves:
    """One for all joints, since each may move the others."""
    patterns = [pattern for pattern in heard.patterns if pattern]
    low = min(pattern.frequencies[0] / max(3.0, pattern.reach / 2) for pattern in patterns)
    high = max(pattern.frequencies[-1] * max(1.3, pattern.reach / 2) for pattern in patterns)
    return Octaves(low, min(max(high, 8 * low), session.rate / 2), session.rate)


def _bounds(session: Session, heard: Heard, joint: int) -> Bounds:
    problem, settings = session.plain[joint].problem, session.plain[joint].settings
    most = 0.05 * (problem.limits[1] - problem.limits[0])
    if problem.feedforward_gain:
        swings = 2 * np.abs(heard.record.errors).max(0)
        swing = max(swings[joint], 0.05 * swings[session.peers(joint)].max())
        most = min(most, swing * abs(problem.feedforward_gain) or math.inf)
    most = settings["autotune.amplitude"] or most
    if math.isinf(most):
        raise AutotuneError("set autotune.amplitude or command_limits, to say how hard it may excite the machine")
    return Bounds(most, settings["autotune.max_speed"] or math.inf, settings["autotune.max_acceleration"] or math.inf)


class _Measuring:
    def __init__(self, session: Session, heard: Heard) -> None:
        self._session, self._heard, self._octaves = session, heard, _band(session, heard)
        self._joints, self._random = range(len(session.names)), np.random.default_rng(0xE8C17E)
        self._bounds = [_bounds(session, heard, joint) for joint in self._joints]
        count = self._octaves.middles.size
        self._levels = np.outer([self._first_level(joint) for joint in self._joints], np.ones(count) / math.sqrt(count))
        self._ceilings = np.full(self._levels.shape, math.inf)
        self._played: list[tuple[slice, np.ndarray]] = []  # each burst's place in the record, and its levels
        self._spoilt: list[slice] = []
        self._held_back: dict[int, str] = {}
        self._learns = np.array([pattern is not None for pattern in heard.patterns])
        sizes = rms(heard.record.errors)
        self._loudest = _LOUDEST * np.array([max(sizes[j], rms(sizes[session.peers(j)]) / 2) for j in self._joints])

    def _first_level(self, joint: int) -> float:
        """Wide limits say little of the machine, but the baseline's own answer to the error does."""
        record, gain = self._heard.record, self._session.plain[joint].problem.feedforward_gain
        answer = math.inf if gain else record.commands[:, joint].std() or math.inf
        return min(_FIRST_LEVEL * self._bounds[joint].size, 20 * _FIRST_LEVEL * answer)

    def run(self) -> Measured:
        session, period, band = self._session, self._heard.period, (self._octaves.low, self._octaves.top)
        began, length = session.now, max(2 * period, 128.0)
        least, patience = (
            max(count * period, min(samples, seconds * session.rate)) for count, samples, seconds in _TIMES
        )
        wanted = np.array([self._wanted(joint) for joint in self._joints])
        while True:
            record = self._play(fft.next_fast_len(int(min(length, _LONGEST_BURST))))
            fits = [self._spectra(record, joint) for joint in self._joints]
            spectra = [each for each, _ in fits]
            points = [fit_points([each], band) for each in spectra]
            if self._backs_off(spectra, points):
                self._levels = np.minimum(self._levels, self._ceilings)
                continue
            doubts = np.array([self._doubts(points, joint) for joint in self._joints])
            needs, spent = doubts > wanted, session.now - began
            grown = self._grow(doubts, needs, points)
            searching = grown.any(1) & (doubts > _SEEN).all(1)
            emerging = (grown & needs & (doubts > _SEEN))[self._learns].any()
            # The time that it took to come out of the noise has measured nothing.
            began = session.now if (searching & self._learns).any() else began
            is_known = not needs.any() and not any(own.unresolved[own.doubts < _SEEN].any() for own in points)
            is_promising = emerging or any(map(self._is_glimpsed, self._joints, points))
            is_late = spent > patience * (_OVERTIME if is_promising else 1)
            if (spent > least and is_known) or (is_late and not searching.any()):
                held_back = {joint: why for joint, why in self._held_back.items() if needs[joint].any()}
                return Measured(spectra, band, np.abs(record.excitations).max(0), held_back, [b for _, b in fits])
            if not (searching & self._learns).any():
                length = min(1.3 * length, max(length, patience / 6))

    def _play(self, count: int) -> Record:
        """One burst. Returns all that has been recorded with no learning."""
        session, octaves = self._session, self._octaves
        self._levels = np.array([octaves.affordable(*pair) for pair in zip(self._levels, self._bounds, strict=True)])
        each = zip(self._levels, self._bounds, strict=True)
        burst = np.column_stack([octaves.burst(levels, count, bounds, self._random) for levels, bounds in each])
        session.rig.report(f"exciting with up to {np.abs(burst).max():.3g} for {count / session.rate:.3g} s")
        first, start = session.rig.recorder.excite(burst), self._heard.start
        stop = first + count + count // 10  # while the machine rings down
        self._played.append((slice(first - start, stop - start), self._levels))
        return session.record(start, stop)

    def _spectra(self, record: Record, joint: int) -> tuple[Spectra, Balance | None]:
        session, pattern, band = self._session, self._heard.patterns[joint], (self._octaves.low, self._octaves.high)
        counted = np.ones(len(record), bool)
        for spoilt in self._spoilt:
            counted[spoilt] = False
        balance = balance_of(session, pattern, record, joint, counted.copy(), band)
        counted[: self._played[0][0].start] = False
        if balance:
            baseline = session.plain[joint].problem.baseline
            return balance.spectra(record.excitations, joint, session.rate, band, baseline, counted), balance
        errors, tables = record.errors[:, joint], pattern.tables(record) if pattern else []
        unexcited = record.measurements[:, joint] + what_is_left(errors[:, None], tables)[:, 0]
        counted &= self._is_sliding(joint, record.references[:, joint], unexcited)
        spectra = Spectra.of(record.excitations, -errors, session.rate, band, own=joint, tables=tables, counted=counted)
        return spectra, None

    def _is_sliding(self, joint: int, reference: np.ndarray, measurement: np.ndarray) -> np.ndarray:
        """A joint at rest sticks, and seems not to respond. `measurement` is without the response to the excitation."""
        field = self._session.plain[joint].settings["state_interface"]
        asked, speeds = (np.gradient(each) if field == "position" else each for each in (reference, measurement))
        speeds = np.abs(uniform_filter1d(speeds, max(int(self._session.rate / self._octaves.high / 4), 1)))
        sliding = speeds > _STICKING * np.percentile(speeds, 99)
        rests = field != "effort" and np.mean(np.abs(asked) < _STICKING**2 * np.abs(asked).max()) > 0.1
        return sliding if rests and sliding.mean() > 0.1 else np.ones(sliding.size, bool)

    def _doubts(self, points: list[Points], joint: int) -> np.ndarray:
        """In each octave: of the response to its command, and of that of its measurement, each where it shows best."""
        edges = np.log(self._octaves.edges)
        probes = np.exp(edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0.05, 0.95, 15))
        if not all(own.frequencies.size for own in points):
            return np.full(len(probes), math.inf)
        column = np.min([own.doubts_of(joint)[own.nearest(probes)] for own in points], 0)
        row = points[joint].doubts[points[joint].nearest(probes)]
        return np.percentile(np.maximum(column, row).clip(0, 10), 70, axis=1)

    def _is_glimpsed(self, joint: int, points: Points) -> bool:
        pattern, usable = self._heard.patterns[joint], points.doubts < USABLE
        if not pattern or np.count_nonzero(usable) < 2:  # one may be chance
            return False
        known = pattern.powers[usable[points.nearest(pattern.frequencies)]].sum()
        return bool(np.count_nonzero(usable) < 1.5 * FEWEST_POINTS or known < 0.75 * pattern.powers.sum())

    def _wanted(self, joint: int) -> np.ndarray:
        pattern, edges = self._heard.patterns[joint], self._octaves.edges
        if not pattern:  # it only has to show whether it is coupled with others
            return np.full(edges.size - 1, _SEEN)
        shares = np.histogram(pattern.frequencies, edges, weights=pattern.powers / pattern.powers.sum())[0]
        return np.where(shares > _MINOR, _GOOD, _ENOUGH)

    def _grow(self, doubts: np.ndarray, needs: np.ndarray, points: list[Points]) -> np.ndarray:
        """Returns which levels have grown."""
        before, unseen = self._levels, doubts > _SEEN
        factors = np.where(unseen.all(1, keepdims=True), _SEARCHING, np.where(unseen, _GLIMPSED, _REFINING))
        levels = wished = np.minimum(before * np.where(needs, factors, 1), self._ceilings)

        def held(allowed: np.ndarray, why: str) -> np.ndarray:
            for joint in np.flatnonzero((allowed < 0.9 * levels).any(1) & (wished < self._ceilings).all(1)):
                self._held_back[int(joint)] = why
            return allowed

        affordable = [self._octaves.affordable(*pair) for pair in zip(levels, self._bounds, strict=True)]
        levels = held(np.array(affordable), "it reached what the settings of autotune and command_limits allow")
        for own, loudest in zip(points, self._loudest, strict=True):
            quiet = within(levels.ravel(), self._gains(own).ravel(), loudest).reshape(levels.shape)
            levels = held(quiet, "more would have raised the error too much")
        self._levels = levels
        return levels > 1.1 * before

    def _gains(self, points: Points) -> np.ndarray:
        """The RMS of one output for a level of 1, by input and octave. The last has the skirt too."""
        edges, high = self._octaves.edges, self._octaves.high
        powers = np.maximum(np.abs(points.responses[:, 0]) ** 2 - 2 * points.deviations[:, 0] ** 2, 0)
        powers *= (np.diff(points.edges) * np.minimum(high / points.frequencies, 1) ** 4)[:, None]
        octaves = np.clip(np.searchsorted(edges, points.frequencies) - 1, 0, edges.size - 2)
        return np.sqrt([np.bincount(octaves, each, edges.size - 1) / np.diff(edges) for each in powers.T])

    def _backs_off(self, spectra: list[Spectra], points: list[Points]) -> bool:
        """A burst that got a weaker answer than a gentler one counts for nothing, and is not repeated."""
        spoilt = len(self._spoilt)
        for joint, (own, found) in enumerate(zip(spectra, points, strict=True)):
            sound = [(place, levels[joint]) for place, levels in self._played if place not in self._spoilt[:spoilt]]
            if not found.frequencies.size or len(sound) < 2:
                continue
            sizes = np.linalg.norm([levels for _, levels in sound], axis=1)
            last_good = last_in_proportion(own, found, [place for place, _ in sound], sizes)
            if last_good < len(sound) - 1:
                self._spoilt += [place for place, _ in sound[last_good + 1 :]]
                self._ceilings[joint] = _BACK_OFF * sound[last_good][1]
                self._held_back[joint] = "the response stopped being proportional to it"
        return len(self._spoilt) > spoilt
