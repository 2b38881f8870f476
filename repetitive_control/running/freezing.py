"""Stops the learning and goes on playing the correction, and starts the learning again.

Each kind of learner is frozen in its own way:

- Resonators turn on with their inputs cut.
- A memory gives way to a table of the last period that it played. The thaw refills it in phase with that table.
- A forward model goes on estimating, unheard. Rotors fitted to its last periods play, or a table.

What plays is periodic at the true fundamental, also where a memory's length is rounded.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from ..analysis import Certificate
from ..designing.designer import Design
from ..kernel import Network, tap
from ..loop.assembly import Learner, assemble
from ..loop.controller import Controller
from ..loop.problem import Problem
from ..loop.sections import add_rotor
from ..methods.parts.scheduled_controller import ScheduledController
from ..settings import SettingsError

_MARGIN = 24  # samples at each end of a recorded period, which its interpolation needs
_TABLE = 8192  # entries to which a shorter period is upsampled
_FIT_PERIODS = 4  # of the beat between the closest lines
_FIT_ROWS = 2048
_LONGEST_FIT = 1 << 20  # samples
_BLEND = 32  # steps over which the last difference between the two commands fades


@dataclass(frozen=True, eq=False)
class _Fit:
    """Least squares for a constant and one complex amplitude a line, at the newest sample."""

    angles: np.ndarray  # radians a step
    ages: np.ndarray
    solver: np.ndarray

    @classmethod
    def of(cls, angles: np.ndarray, longest: int = _LONGEST_FIT) -> _Fit:
        folded = np.abs(np.angle(np.exp(1j * angles)))
        gaps = np.diff(np.sort(np.r_[0.0, folded, math.tau - folded.max()]))
        length = min(math.ceil(_FIT_PERIODS * math.tau / gaps[gaps > 1e-9].min()), longest)
        # Evenly spaced rows would alias one line onto another.
        rows = min(length, _FIT_ROWS, 128 * angles.size)
        ages = np.random.default_rng(0).choice(length, rows, replace=False)
        phases = np.outer(ages, angles)
        columns = np.c_[np.ones(rows), np.cos(phases), np.sin(phases)]
        return cls(angles, ages, np.linalg.pinv(columns.T @ columns, 1e-10, hermitian=True) @ columns.T)


@dataclass(frozen=True, eq=False)
class _Part:
    """How one learner is frozen. Its signals that are not named here run on, and reach no command."""

    prefix: str
    resonators: frozenset[str] = frozenset()
    stored: frozenset[str] = frozenset()  # a memory and what follows from it
    period: float = 0.0  # in ticks of the controller, if a table plays
    fit: _Fit | None = None
    harmonics: tuple[float, ...] = ()  # of a fundamental that the controller reports
    record: int = 0  # steps of the correction that a fit reads


@dataclass(frozen=True, eq=False)
class _Prepared(Design):
    parts: tuple[_Part, ...] = ()
    refusal: str = ""


def prepare(design: Design) -> Design:
    """The same design, whose controllers keep the history that `freeze` needs.

    It certifies the baseline alone, so call it where designs are made and not in the loop. It refuses nothing.
    """
    if isinstance(design, _Prepared):
        return design
    network, problems, parts = design.assembly.network.copy(), design.problem.parts(), []
    for family, (method, learner) in design.learners.items():
        if method == "none" or (method == "pole_placement" and learner.supervision):
            continue
        part = _plan(design, f"{family}/{method}/".lstrip("/"), method, learner, problems[family])
        for name in part.stored | ({part.prefix + "correction"} if not part.resonators else set()):
            _remember(network, name, part.record or math.ceil(part.period / network.signals[name].every) + 2 * _MARGIN)
        parts.append(part)
    given = {field.name: getattr(design, field.name) for field in fields(Design)}
    given["assembly"] = replace(design.assembly, network=network)
    return _Prepared(**given, parts=tuple(parts), refusal=_refusal(design))


def freeze(design: Design, controller: Controller) -> Controller:
    """The controller to go on with, which learns nothing. `design` is from `prepare`, and made `controller`."""
    if controller.frozen:
        return controller
    if not isinstance(design, _Prepared):
        raise SettingsError("freeze: the controller keeps no history of its correction; make it from prepare(design)")
    if design.refusal:
        raise SettingsError(design.refusal)
    if isinstance(controller, ScheduledController):
        controller.set_frozen(True)
        return controller
    if controller.assembly.network is not design.assembly.network:
        raise SettingsError("freeze: the controller was not made from this prepared design")
    return Frozen(design.parts, controller)


def thaw(design: Design, frozen: Controller) -> Controller:
    """The controller to go on with, which learns on from what is being played."""
    if isinstance(frozen, ScheduledController):
        frozen.set_frozen(False)
    return frozen.thawed() if isinstance(frozen, Frozen) else frozen


def _refusal(design: Design) -> str:
    if design.method == "none":
        return ""
    points = design.supervision.operating_points if design.needs_angle and design.supervision else ()
    for problem in [point for point, _ in points] or design.problem.for_each_plant():
        alone = Certificate([(problem, assemble(problem, {}))])
        if not alone.stable:
            return f"freeze: the baseline alone is not certified stable, so the learning must go on: {alone.reason}"
    return ""


def _plan(design: Design, prefix: str, method: str, learner: Learner, problem: Problem) -> _Part:
    signals, settings = learner.network.signals, problem.settings
    if method == "adaptive_pff":
        harmonics = np.unique(settings["harmonics"])
        slowest = learner.details["lowest_fundamental"] * np.diff(np.r_[0, harmonics]).min()
        return _Part(prefix, harmonics=tuple(harmonics), record=math.ceil(_FIT_PERIODS * problem.sample_rate / slowest))
    if method == "mr_fmdob" or (method == "pff" and settings["pff.model"] == "harmonics"):
        fit = _Fit.of(math.tau * problem.lines / (problem.sample_rate * learner.commands_per_sample))
        return _Part(prefix, fit=fit, record=int(fit.ages.max()) + 1)
    if method == "harmonic" or (method == "pole_placement" and settings["pole_placement.model"] == "harmonics"):
        return _Part(prefix, resonators=frozenset(prefix + name for name in learner.lines))

    samples = learner.details["memory"] if method == "quasi" else problem.sample_rate / problem.fundamental
    stored = {name for name in signals if name in ("memory", "learned") or name.startswith("buffer ")}
    for _ in signals:
        stored |= {name for name, signal in signals.items() if any(term.source in stored for term in signal.terms)}
    ticks = samples * design.assembly.ticks_per_sample
    return _Part(prefix, stored=frozenset(prefix + name for name in stored), period=ticks)


def _remember(network: Network, name: str, length: int) -> None:
    network.add(f"record of {name}", tap(name, lag=length - 1), every=network.signals[name].every)


def _table(past: np.ndarray, period: float) -> np.ndarray:
    """One period of `past`, which is newest first, evenly spaced from the phase of its newest sample."""
    if abs(period - round(period)) < 1e-9:
        return np.roll(past[: round(period)][::-1], 1)
    window = past[: math.ceil(period) + 2 * _MARGIN][::-1]
    mean, factor = window.mean(), int(np.clip(_TABLE // window.size, 1, 64))
    taper = np.ones(window.size)
    taper[:_MARGIN] = taper[: -_MARGIN - 1 : -1] = np.sin(np.linspace(0, np.pi / 2, _MARGIN)) ** 2
    size = 1 << window.size.bit_length()
    fine = mean + factor * np.fft.irfft(np.fft.rfft((window - mean) * taper, size), size * factor)
    grid, count = np.arange(fine.size) / factor, factor * math.ceil(period)
    since = (window.size - 1 - _MARGIN + np.arange(count) * period / count) % period
    # What was learned within the period would be a step where its ends meet.
    first, last = np.interp([_MARGIN, _MARGIN + period], grid, fine)
    return np.interp(_MARGIN + since, grid, fine) - (last - first) * (since / period - 0.5)


class Frozen(Controller):
    """The baseline and what plays in the learners' place. `resting` is the controller that a thaw returns."""

    frozen = True

    def __init__(self, parts: tuple[_Part, ...], resting: Controller) -> None:
        self.resting = resting
        network = resting.assembly.network.copy()
        network.add("schedule", every=network.period)  # so that both controllers count their ticks alike
        self._memories: dict[str, tuple[np.ndarray, float]] = {}  # a period of each stored signal, and its updates
        self._amplitudes: dict[str, float] = {}  # in states and not in taps, so that a reset forgets them
        for part in parts:
            if part.resonators:
                _cut_resonators(network, part)
            elif part.period:
                self._add_table(network, part)
            else:
                self._add_rotors(network, part)
        for name, length in resting.assembly.network.history().items():
            if length > 1 and f"record of {name}" not in network.signals:
                _remember(network, name, length)
        super().__init__(replace(resting.assembly, network=network), resting.setpoint)
        _copy_state(self, resting)
        for name, value in self._amplitudes.items():
            self.set_past(name, value)
        _blend(self, resting)

    def report(self) -> dict[str, float]:
        return self.resting.report()

    def reset(self) -> None:
        super().reset()
        self.resting.reset()
        self._memories = {name: (np.zeros(1), period) for name, (_, period) in self._memories.items()}
        for name in self.network.signals:
            if name.endswith("/played table"):
                self.taps(name.removesuffix("played table") + "correction")[:] = 0.0

    def thawed(self) -> Controller:
        controller = self.resting
        _copy_state(controller, self)
        for name, (table, period) in self._memories.items():
            phases = self.value(f"{name}/phase") - np.arange(controller.past(name).size)
            entries = phases % period * table.size / period
            controller.set_past(name, np.interp(entries, np.arange(table.size + 1), np.r_[table, table[0]]))
        _blend(controller, self)
        return controller

    def _add_table(self, network: Network, part: _Part) -> None:
        correction = part.prefix + "correction"
        for name in part.stored | {correction}:
            every, phase = network.signals[name].every, f"{name}/phase"
            period = part.period / every
            self._memories[name] = _table(self.resting.past(name), period), period
            network.add(phase, tap(phase, lag=1), bias=1.0, wrap=period, every=every)
            network.signals[name] = replace(network.signals[name], terms=())
        table, period = self._memories[correction]
        signal = network.signals[correction]
        played = part.prefix + "played table"
        network.add(played, tap(f"{correction}/phase"), wrap=period, table=table, every=signal.every)
        network.signals[correction] = replace(signal, terms=(tap(played),))

    def _add_rotors(self, network: Network, part: _Part) -> None:
        correction, fit = part.prefix + "correction", part.fit
        if fit is None and (found := self.resting.report().get("fundamental")):
            angles = math.tau * found * np.array(part.harmonics) / self.resting.assembly.sample_rate
            fit = _Fit.of(angles[angles < math.pi], part.record)
        player, outputs = Network(), []
        if fit:
            values = fit.solver @ self.resting.past(correction)[fit.ages]
            outputs.append(player.add("constant", tap("constant", lag=1)))
            starts = {"constant": values[0]}
            for line, (angle, *amplitude) in enumerate(zip(fit.angles, *values[1:].reshape(2, -1), strict=True)):
                rotor = add_rotor(player, f"line {line}", angle)
                starts |= zip(rotor, amplitude, strict=True)
                outputs.append(rotor[0])
            self._amplitudes |= {f"{part.prefix}played/{name}": value for name, value in starts.items()}
        signal = network.signals[correction]
        network.embed(player, f"{part.prefix}played/", {}, signal.every)
        terms = tuple(tap(f"{part.prefix}played/{name}") for name in outputs)
        network.signals[correction] = replace(signal, terms=terms)


def _cut_resonators(network: Network, part: _Part) -> None:
    # Pole placement sums its modes in `learned`. Its innovation may be unstable in open loop, and so is cut too.
    heard = part.resonators | {part.prefix + "learned"}
    for name in part.resonators | {part.prefix + "correction", part.prefix + "innovation"} & network.signals.keys():
        signal = network.signals[name]
        network.signals[name] = replace(signal, terms=tuple(term for term in signal.terms if term.source in heard))


def _copy_state(new: Controller, old: Controller) -> None:
    new.copy_past(old, {name: name for name in new.network.signals})
    new.setpoint, new._started, new._tick = old.setpoint, old._started, old._tick


def _blend(new: Controller, old: Controller) -> None:
    if old._started:
        new._fade_out(np.full(_BLEND, new._gap(old)))
