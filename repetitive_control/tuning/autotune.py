"""Listen, excite, identify, design, certify, apply and check, on a loop that is running."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..designing.designer import Design, design
from ..identify.arx import fit_arx
from ..identify.excitation import excitation
from ..identify.periods import Family, find_families
from ..identify.response import Estimate, estimate_response
from ..methods.parts.lines import in_hz
from ..recordings.response_writer import write_columns, write_response
from ..recordings.writing import write_settings
from ..settings import Settings, SettingsError
from .recorder import COLUMNS
from .rig import AutotuneError, Rig

_PERIODS_HEARD = 24
_MOST_HEARD = 1 << 17  # samples
_MOST_LINES = 100
_GOOD_DEVIATION, _USABLE_DEVIATION = 0.15, 0.3  # of the response, relative to its size
_NEGLIGIBLE_POWER = 0.004  # of the periodic error
_RUNAWAY = 2.5  # times the error with no learning
_REPLACED = ("plant.", "family.", "harmonic.", "method", "fundamental", "harmonics", "wander")


@dataclass(frozen=True, eq=False)
class Result:
    settings: Settings
    summary: str


def autotune(rig: Rig, settings: Settings, folder: Path) -> Result:
    """Leaves the new design running. The record is kept either way."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        if len(settings["joints"]) > 1:
            raise AutotuneError("it takes a loop with one joint")
        return _Tuner(rig, design(settings, {"method": "none"}), folder).run()
    except SettingsError as error:
        raise AutotuneError(str(error)) from None
    finally:
        own = rig.recorder.record()
        table = (own.references, own.measurements, own.commands, own.excitations)
        times = np.arange(len(own)) / settings["sample_rate"]
        write_columns(
            folder / "record.csv", {"time": times, **{n: v[:, 0] for n, v in zip(COLUMNS, table, strict=False)}}
        )


def _split(error: np.ndarray, lines: np.ndarray, rate: float) -> tuple[float, np.ndarray]:
    """The RMS of the part at the lines, and the rest."""
    phases = 2 * np.pi * np.outer(np.arange(error.size), lines / rate)
    basis, centred = np.hstack([np.cos(phases), np.sin(phases)]), error - error.mean()
    periodic = basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ centred, rcond=1e-10)[0]
    return float(periodic.std()), centred - periodic


def _lines(families: Sequence[Family]) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and amplitudes of the strongest, down to those that no longer matter."""
    lines = np.concatenate([family.fundamental * np.array(family.harmonics) for family in families])
    sizes = np.concatenate([family.amplitudes for family in families])
    strongest = np.argsort(-sizes)[: min(_MOST_LINES, np.count_nonzero(sizes > 0.002 * sizes.max()))]
    return lines[strongest], sizes[strongest]


def _pooled(estimate: Estimate) -> Estimate:
    """A noisy point is replaced by the mean of the five round it. A resonance is seldom noisy, and keeps its shape."""
    if estimate.frequencies.size < 5:
        return estimate
    weights = np.convolve(np.ones(estimate.response.size), np.ones(5), "same")
    mean = np.convolve(estimate.response, np.ones(5), "same") / weights
    deviation = np.sqrt(np.convolve(estimate.deviation**2, np.ones(5), "same")) / weights
    noisy = (estimate.deviation > _GOOD_DEVIATION * np.abs(estimate.response)) & (deviation < estimate.deviation)
    return replace(
        estimate,
        response=np.where(noisy, mean, estimate.response),
        deviation=np.where(noisy, deviation, estimate.deviation),
    )


class _Tuner:
    def __init__(self, rig: Rig, running: Design, folder: Path) -> None:
        self._rig, self._folder, self._rate = rig, folder, running.sample_rate
        self._problem, self._settings = running.problem, running.settings

    def run(self) -> Result:
        self._rig.apply([design(self._settings)], self._settings)
        families, before, command = self._listen()
        (lines, sizes), slowest = _lines(families), min(family.fundamental for family in families)
        plant = self._identify(lines, sizes, slowest, *self._amplitudes(before, command))
        tuned = self._design(plant, lines, slowest)
        left = self._check(tuned, before, lines)
        write_settings(self._folder / "settings.yaml", tuned.settings)
        fundamentals = in_hz(np.array([family.fundamental for family in families]))
        summary = f"Removed {1 - left:.1%} of the periodic error at the multiples of {fundamentals}."
        return Result(
            tuned.settings, " ".join([summary, *tuned.notes, f"The settings and the record are in {self._folder}."])
        )

    def _signals(self, start: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Error, command less its feedforward, and excitation, once they have been recorded."""
        self._rig.wait(start + count)
        if self._rig.recorder.failure:
            raise AutotuneError(self._rig.recorder.failure)
        own = self._rig.recorder.record(start, start + count)
        reference, measurement = own.references[:, 0], own.measurements[:, 0]
        command, added = own.commands[:, 0], own.excitations[:, 0]
        heard, places = np.isfinite(measurement), np.arange(count)
        if heard.mean() < 0.8:
            raise AutotuneError(f"the sensor lost {1 - heard.mean():.0%} of its samples; check it, and sample_rate")
        if not np.ptp(measurement[heard]):
            raise AutotuneError(f"the sensor reads a constant {measurement[heard][0]:g}; it may be dead")
        reference, error = (
            np.interp(places, places[heard], each[heard]) for each in (reference, reference - measurement)
        )
        return error, command - self._problem.feedforward_gain * reference, added

    def _listen(self) -> tuple[list[Family], np.ndarray, np.ndarray]:
        """For longer and longer, until the lines have been heard for many periods and explain the error."""
        most = min(max(round(self._settings["autotune.listening_time"] * self._rate), 256), _MOST_HEARD)
        start, count = len(self._rig.recorder), 512
        while True:
            count = min(count, most)
            self._rig.report(f"listening for {count / self._rate:.3g} s")
            # The first quarter gives the old correction time to go.
            error, command, _ = self._signals(start + count // 4, count - count // 4)
            families = find_families(error, self._rate)
            if families:
                periods = error.size / self._rate * min(family.fundamental for family in families)
                _, rest = _split(error, _lines(families)[0], self._rate)
                # Noise changes from sample to sample. A smooth rest may be a line too slow to have shown yet.
                explained = rest.std() < 0.1 * error.std() or np.diff(rest).std() > 0.5 * rest.std()
                if count == most or (periods >= _PERIODS_HEARD and explained):
                    return families, error, command
            elif count == most:
                raise AutotuneError(f"there is no periodic error in {count / self._rate:.3g} s of the measurement")
            count *= 2

    def _amplitudes(self, error: np.ndarray, command: np.ndarray) -> tuple[float, float]:
        """The excitation to start with, which is about as strong as the error, and the strongest that is allowed."""
        low, high = self._problem.limits
        gentle = np.ptp(error) * abs(self._problem.feedforward_gain) or 2 * np.ptp(command) or math.inf
        most = min(0.05 * (high - low), gentle if self._problem.feedforward_gain else math.inf)
        most = self._settings["autotune.amplitude"] or most
        if math.isinf(most):
            raise AutotuneError("set autotune.amplitude or command_limits, to say how hard it may excite the machine")
        return (gentle if gentle < most / 2 else most), most

    def _identify(
        self, lines: np.ndarray, sizes: np.ndarray, slowest: float, amplitude: float, most: float
    ) -> dict[str, Any]:
        """The plant's settings. Excites harder and then longer, until the response is known at the lines."""
        period = max(round(4.37 * self._rate / slowest), 128)  # so that few of its frequencies meet a line
        wave, shares = excitation("multisine", period, self._rate, 1.0), sizes**2 / np.sum(sizes**2)
        start, repeats = self._rig.recorder.excite(np.tile(amplitude * wave, 30)), 7
        while True:
            self._rig.report(f"exciting with up to {amplitude:.3g} for {repeats * period / self._rate:.3g} s")
            error, command, added = self._signals(start, repeats * period)
            raw = estimate_response(command, -error, self._rate, excitation=added, period=period, lines=lines)
            estimate = _pooled(raw)
            relative = estimate.deviation / np.maximum(np.abs(estimate.response), 1e-300)
            at_lines = (
                np.interp(lines, estimate.frequencies, relative) if relative.size else np.full(lines.size, np.inf)
            )
            if shares[at_lines > _GOOD_DEVIATION].sum() < _NEGLIGIBLE_POWER:
                break
            if amplitude < most:
                amplitude = min(4 * amplitude, most)
                start = self._rig.recorder.excite(np.tile(amplitude * wave, 30))
            elif repeats < 28 and repeats * period < _MOST_HEARD / 2:
                repeats *= 2
            else:
                break
        self._signals(self._rig.recorder.excite(np.zeros(0)), period)  # while the machine rings down
        reliable, path = estimate.reliable(_USABLE_DEVIATION), self._folder / "response.csv"
        if reliable.frequencies.size:
            write_response(path, reliable.frequencies, reliable.response)
        if shares[at_lines < _USABLE_DEVIATION].sum() > 0.9:
            return self._from_file(path)
        # A load that is locked to the shaft blurs the response round its lines. A model bridges that.
        if reliable.frequencies.max(initial=0) > lines[0]:
            with suppress(SettingsError):
                return {"plant": fit_arx(raw, self._rate).settings()}
        if shares[at_lines < _USABLE_DEVIATION].sum() > 0.5:
            return self._from_file(path)
        raise AutotuneError(
            f"the measurement does not respond to an excitation of {amplitude:.3g}. The actuator may be "
            "disconnected or at a limit; if not, raise autotune.amplitude"
        )

    def _from_file(self, path: Path) -> dict[str, Any]:
        """The loop has just been seen to run, so the baseline holds the plant."""
        return {"plant": {"response_files": [path], "stable_under_baseline": self._problem.baseline is not None}}

    def _design(self, plant: dict[str, Any], lines: np.ndarray, slowest: float) -> Design:
        """All lines go into one family, so that their margins are tuned together."""
        self._rig.report(f"designing for {lines.size} lines")
        gain, multiples = self._problem.feedforward_gain, np.sort(lines) / slowest
        kept = {name: value for name, value in self._settings.given.items() if not name.startswith(_REPLACED)}
        settings = Settings(self._settings.declarations, kept).changed(
            {
                "method": "harmonic",
                "fundamental": slowest,
                "harmonics": np.where(np.abs(multiples - multiples.round()) < 1e-9, multiples.round(), multiples),
                "plant.static_gain": 1 / gain if gain else None,  # the feedforward stays as it is
            }
        )
        for slower in (1, 3, 10):
            tuned = design(
                settings, {**plant, "harmonic.settling_periods": slower * self._settings["autotune.settling_periods"]}
            )
            if tuned.certificate.stable:
                return tuned
        raise AutotuneError(f"no design could be certified: {tuned.certificate.reason}")

    def _check(self, tuned: Design, before: np.ndarray, lines: np.ndarray) -> float:
        """Applies the design, and returns the share of the periodic error that is left once it has settled."""
        period = self._rate / tuned.problem.fundamental
        window, asked = max(round(2 * period), 100), tuned.settings["harmonic.settling_periods"] * period
        learning = np.clip((tuned.certificate.settling_time or 0) * self._rate, asked, 3 * asked)
        judged = max(before.size // 2, window)
        self._rig.report(f"learning for {(learning + judged) / self._rate:.3g} s")
        self._rig.apply([tuned], tuned.settings)
        start = len(self._rig.recorder)
        windows = math.ceil((learning + judged) / window)
        for position in range(windows):
            growth = self._signals(start + position * window, window)[0].std() / before.std()
            if growth > _RUNAWAY:
                raise AutotuneError(f"the error grew {growth:.2g} times under the new design")
        after = self._signals(start + windows * window - judged, judged)[0]
        left = _split(after, lines, self._rate)[0] / _split(before, lines, self._rate)[0]
        if not (left < 0.7 and after.std() < before.std()):
            raise AutotuneError(f"the error did not fall: its RMS went from {before.std():.3g} to {after.std():.3g}")
        return left
