"""Runs a speed schedule: decides when the kernel steps, and with which taps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from ...loop.assembly import Assembly, Learner, Supervision
from ...loop.controller import Controller
from ...loop.problem import Problem
from .internal_model import has_integrator, modes
from .speed_schedule import PREFIX, SpeedSchedule

_TURN = 2 * math.pi
_STALL = 2.0  # a shaft that takes this many times too long to its next angle counts as stalled
_INNOVATION = PREFIX + "innovation"  # all that the harmonics and the integrator learn from


@dataclass(frozen=True)
class ShaftState:
    """The states of the harmonics and the integrator, and the shaft angle at which they had these values."""

    angle: float
    modes: Mapping[str, float]


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


class ScheduledController(Controller):
    """Samples in time. The fundamental and the gains follow the reference, a speed in rad/s."""

    def __init__(self, schedule: SpeedSchedule, assembly: Assembly, setpoint: float | None = None) -> None:
        self._schedule, nominal = schedule, schedule.problem.fundamental
        network = schedule.table.network(schedule.taps(nominal))
        super().__init__(replace(assembly, network=network, sample_rate=schedule.rate(nominal)), setpoint)
        self._places = schedule.table.places(self)
        self._tuning = (nominal, 1, True)
        self._angles_a_turn = self._lines["angle"] * schedule.rate(nominal) / nominal

    def step(self, measurement: float | None, reference: float | None = None) -> float:
        self._note_reference(measurement, reference)
        self._tune(1, True)
        return super().step(measurement)

    def report(self) -> dict[str, float]:
        return {"fundamental": self._schedule.clip(self._speed())}

    def before_taking_over(self, old: Controller) -> None:
        if old._started:
            self.setpoint = old.setpoint
            self._tune(*(old._tuning[1:] if isinstance(old, ScheduledController) else (1, True)))

    def after_taking_over(self, old: Controller) -> None:
        self.set_frozen(self.frozen)  # the hand-over has opened every cut

    def start_afresh(self) -> None:
        super().start_afresh()
        self.set_frozen(self.frozen)

    def set_frozen(self, frozen: bool) -> None:
        """With their input cut, the harmonics only turn with the shaft."""
        (self.cut if frozen else self.reconnect)(_INNOVATION)
        self.frozen = frozen
        self._write_taps(*self._tuning)

    def _write_taps(self, speed: float, advance: int, learning: bool) -> None:
        # Sampled in time, the phase is lost outside the range of speeds, so there even a frozen wave has to fade.
        locked = self.frozen and bool(self._schedule.samples_per_turn)
        row = self._schedule.taps(speed, advance, learning=learning, fades=not locked)
        for taps, columns in self._places:
            taps[:] = row[columns]

    def _note_reference(self, measurement: float | None, reference: float | None) -> None:
        """As the kernel would, but before it steps, because the taps depend on it."""
        if reference is not None and math.isfinite(reference):
            self.setpoint = reference
        elif measurement is not None and math.isfinite(measurement) and not math.isfinite(self.setpoint):
            self.setpoint = measurement

    def _speed(self) -> float:
        """In turns a second. The measured speed would put its ripple on the gains."""
        if self._schedule.follows_reference and math.isfinite(self.setpoint):
            return abs(self.setpoint) / _TURN
        return self._schedule.problem.fundamental

    def _tune(self, advance: int, learning: bool) -> None:
        speed = self._speed()
        if (speed, advance, learning) == self._tuning:
            return
        self._write_taps(speed, advance, learning)
        if speed != self._tuning[0]:  # a hand-over compares two controllers by their rates and frequencies
            within = self._parts["fundamental"] = self._schedule.clip(speed)
            rate = self._outline["step_rate"] = self._schedule.rate(within)
            self._lines["angle"] = self._angles_a_turn * within / rate
        self._tuning = speed, advance, learning


class AngleController(ScheduledController):
    """Is called at the sample rate, steps when the shaft reaches the next angle, and holds its command between."""

    def __init__(self, schedule: SpeedSchedule, assembly: Assembly, setpoint: float | None = None) -> None:
        super().__init__(schedule, assembly, setpoint)
        self._spacing = _TURN / (schedule.samples_per_turn or 1)
        self._interval = 1 / schedule.problem.sample_rate
        self._forget_shaft()

    def _forget_shaft(self) -> None:
        self._angle = math.nan  # the last one, measured or reckoned
        self._travel = 0.0  # radians from the angle of the last step
        self._direction = 1
        self._waited = 0.0  # since the last step, in the intervals that the reference implies
        self._patience = 0.0  # how many of those it waits for the shaft
        self._fresh: float | None = None  # the newest measurement that no step has used
        self._awaited: ShaftState | None = None  # to be loaded as soon as the shaft's angle is known

    def shaft_state(self) -> ShaftState | None:
        """What it has learned. None if it has seen no angle."""
        if self._awaited or not math.isfinite(self._angle):
            return self._awaited
        names = (name for name in self.network.signals if name.startswith((PREFIX + "harmonic", PREFIX + "integrator")))
        return ShaftState(math.remainder(self._angle - self._travel, _TURN), {name: self.value(name) for name in names})

    def resume(self, state: ShaftState) -> None:
        """Play `state` from the first angle on. The harmonics must be whole, since the count of turns is lost."""
        self._awaited = state

    def _load(self, state: ShaftState) -> None:
        """The next step turns the harmonics on to where the shaft is, as after any other travel."""
        for name in state.modes.keys() & self.network.signals.keys():
            self.set_past(name, state.modes[name])
        self._angle, self._travel, self._patience, self._awaited = state.angle, 0.0, 0.0, None

    def start_afresh(self) -> None:
        super().start_afresh()
        self._forget_shaft()

    def after_taking_over(self, old: Controller) -> None:
        super().after_taking_over(old)
        if isinstance(old, AngleController):
            self._awaited = old._awaited
        if isinstance(old, AngleController) and old._started:
            self._angle, self._travel, self._direction = old._angle, old._travel, old._direction
            self._waited, self._patience, self._fresh = old._waited, old._patience, old._fresh

    def step(self, measurement: float | None, reference: float | None = None, angle: float | None = None) -> float:
        """`angle` is in radians. It may wrap at any multiple of 2π, or not at all."""
        self._note_reference(measurement, reference)
        if _is_number(measurement):
            self._fresh = measurement
        if not self._started and self._fresh is None:
            return Controller.step(self, None)
        if self._awaited and _is_number(angle):
            self._load(self._awaited)
        schedule, speed = self._schedule, self._speed()
        if schedule.follows_reference and self.setpoint:
            self._direction = 1 if self.setpoint > 0 else -1
        within = schedule.clip(speed)
        self._follow(angle, self._direction * _TURN * min(speed, within) * self._interval)
        self._waited += schedule.rate(within) * self._interval

        # Counted from the last step's angle, so an encoder that trembles there sets off no steps.
        advance = int(self._travel / self._spacing * (1 + 1e-9))
        # Outside the range the angles would come at a rate that nothing was certified for.
        reached = advance != 0 and within == speed
        if reached or self._waited >= self._patience - 1e-9:
            if reached and not schedule.follows_reference:
                self._direction = 1 if advance > 0 else -1
            self._tune(advance, advance == self._direction)
            self._travel -= advance * self._spacing
            self._waited, self._patience = (0.0, _STALL) if within == speed else (max(self._waited - 1, 0.0) % 1, 1.0)
            measurement, self._fresh = self._fresh, None
            return Controller.step(self, measurement)
        self.set_past("target", self.setpoint)
        return self.command

    def _follow(self, angle: float | None, expected: float) -> None:
        """Without an angle the shaft is taken to move as `expected`; the next angle puts that right."""
        if angle is None or not math.isfinite(angle):
            self._angle += expected
            self._travel += expected
            return
        angle = math.remainder(angle, _TURN)
        if math.isfinite(self._angle):
            self._travel += math.remainder(angle - self._angle, _TURN)
        self._angle = angle


def build_scheduled(problem: Problem) -> Learner:
    schedule = SpeedSchedule(problem)
    by_angle, speeds = bool(schedule.samples_per_turn), schedule.checked_speeds()
    notes: tuple[str, ...] = ()
    if schedule.follows_reference:
        covers = (
            f"The loop frozen at {len(speeds) - 3} steady speeds from {schedule.speeds[0]:.4g} to "
            f"{schedule.speeds[-1]:.4g} turns a second, and without its harmonics outside them, for the modelled plant "
            f"and a command within its limits. The figures are for {problem.fundamental:g} turns a second. "
            "Not covered: the speeds between those, a change of speed, "
        )
    else:
        covers = (
            f"The loop frozen at a steady {problem.fundamental:g} turns a second, for the modelled plant and a command "
            "within its limits. Not covered: any other speed, "
        )
        notes = (
            f"The gains are for {problem.fundamental:g} turns a second, and the loop can be unstable at other speeds. "
            "To run at those, set pole_placement.fundamental_range.",
        )
    if by_angle:
        covers += "a stall, a reversal, the uneven steps that speed ripple and the sensor's clock cause, "
    covers += "and the load's dependence on the angle."
    supervision = Supervision(
        partial(AngleController if by_angle else ScheduledController, schedule),
        covers,
        tuple(schedule.frozen(speed) for speed in speeds),
        needs_angle=by_angle,
    )
    # A state belongs to its harmonic at any speed, so it is known by name and not by frequency. The
    # integrator is the same as without a schedule; the correction's frequency sets the length of a handover.
    kind = "by angle" if by_angle else "by speed"
    roles = {name: (f"{name} {kind}", 0.0) for name in schedule.nominal.signals if name != "correction"}
    roles["integrator"] = "mode", 0.0
    details = {"integrator": has_integrator(problem), "speeds designed for": int(schedule.speeds.size)}
    return Learner(
        schedule.nominal,
        details=details,
        notes=notes,
        lines=roles,
        supervision=supervision,
        learned=modes(schedule.nominal, steady=False),
    )
