"""What the runtime's protections have to know about a design and its machine."""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import numpy as np

from ..analysis import Certificate
from ..analysis.coupled.certificate import baselines_alone
from ..kernel.plan import LONGEST_WAIT, Protection
from ..loop.assembly import Assembly, assemble
from ..loop.coupled import JointProblem
from ..loop.learned import Cycle
from ..loop.planning import LONGEST_RECORD, typical_period, whole_if_near
from ..loop.problem import Problem, has_plant
from ..loop.standing import SERVO_GAIN
from ..lti import MeasuredPlant
from ..settings import Settings, SettingsError
from .designer import Design

_ANY_GAIN = 1e15
_SHORTEST_SPAN, _SHORTEST_WINDOW = 8, 128  # samples; over fewer, the level of noise is too uneven
_NO_PERIOD = 100.0  # samples, for the error's level where there is no fundamental
_ALONE: WeakKeyDictionary[Assembly, Certificate] = WeakKeyDictionary()


def command_interface(settings: Settings) -> str:
    return settings["command_interface"] or settings["state_interface"]


def sensor_timeout(settings: Settings) -> float:
    """At a few messages a second, the default would run out between two of them."""
    return max(settings["sensor_timeout"], 1.5 * (settings["block.size"] or 1) / settings["sample_rate"])


def baseline_alone(design: Design) -> Certificate:
    """That of the loop which is left while a correction is only played; the first that is not stable, if any."""
    if design.coupled:
        return baselines_alone(design.coupled.problem)
    if not design.assembly.learns:
        return design.certificate
    if design.assembly not in _ALONE:
        points = design.supervision.operating_points if design.needs_angle and design.supervision else ()
        problems = [point for point, _ in points] or design.problem.for_each_plant()
        _ALONE[design.assembly] = Certificate([(problem, assemble(problem, {})) for problem in problems])
    return _ALONE[design.assembly]


def stands_alone(design: Design) -> bool:
    """Whether stopping the learning leaves a loop that is not known to be unstable."""
    return not design.assembly.learns or baseline_alone(design).verdict != "unstable"


def freeze_refusal(design: Design) -> str:
    if design.assembly.learns and not (alone := baseline_alone(design)).stable:
        return f"freeze: the baseline alone is not certified stable, so the learning must go on: {alone.reason}"
    if _follows_tones(design):
        return "freeze: with phase.source error only the learning keeps the correction in phase"
    if not _can_keep(design):
        return f"freeze: the period is over {LONGEST_RECORD} ticks, too long to keep"
    return ""


def protection_of(design: Design) -> Protection:
    problem, settings, rate = design.problem, design.settings, design.sample_rate
    if isinstance(problem.plant, MeasuredPlant) and not (problem.baseline or problem.feedforward_gain):
        # Without feedforward, a position drive would be sent to zero.
        raise SettingsError("plant.static_gain: is required, because the response files do not show it")
    hold_gain, timeout = _hold_gain(design), sensor_timeout(settings)
    given = settings["safe_command"] if problem.baseline else None
    stops_at_zero = not (hold_gain or problem.feedforward_gain)
    on_the_clock = bool(design.assembly.parts) and math.isfinite(problem.slowest_fundamental)
    learns = (on_the_clock or bool(design.assembly.phasing)) and stands_alone(design)
    dead_time = min(math.ceil(max(each.plant.delay for each in problem.for_each_plant()) * rate), LONGEST_RECORD)
    period, span = whole_if_near(rate / problem.slowest_fundamental), _span(design)
    gains = _gains(design) if learns else (0.0, 0.0, 0.0)
    residuals = [line.residual for line in design.certificate.lines] if learns and design.certificate.stable else []
    return Protection(
        math.nan if settings["setpoint"] is None else settings["setpoint"],
        given if given is not None else 0.0 if stops_at_zero else math.nan,
        hold_gain,
        settings["max_jump"] or 0.0,
        _finite(np.abs(problem.plant.sampled(rate).at(np.exp([1j / (timeout * rate)]))))[0],
        *gains,
        residual=float(_finite(np.minimum(residuals, 1)).max(initial=0)),
        period=period if learns and on_the_clock and not design.supervision and 2 <= period <= LONGEST_RECORD else 0.0,
        timeout=min(math.ceil(whole_if_near(timeout * rate)), LONGEST_WAIT),
        dead_time=dead_time,
        span=span,
        spans=math.ceil(max(_SHORTEST_WINDOW, 2 * dead_time) / span),
        guarded=int(learns and settings["guard"]),
        rolls_back=int(not design.supervision and not _follows_tones(design) and _can_keep(design)),
        freezable=int(not freeze_refusal(design)),
        continuous=int(settings["continuous"]),
        angular=int(settings["state_interface"] == "position" and not settings["camera.measure"]),
        may_stall=int(settings["state_interface"] == "velocity"),
    )


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, nan=0.0, posinf=_ANY_GAIN).clip(0, _ANY_GAIN)


def _hold_gain(design: Design) -> float:
    """A position drive stays where a constant command puts it. 0 for any other machine."""
    problem, settings = design.problem, design.settings
    if settings["state_interface"] != "position" or command_interface(settings) != "position":
        return 0.0
    gain = settings["plant.static_gain"] or problem.plant.static_gain
    if isinstance(problem, JointProblem):
        gain = 1 / own if (own := problem.standing[problem.place]) else 0.0
    if not gain or math.isinf(gain) or (problem.baseline and not _stays_by_itself(design)):
        return 0.0
    if problem.baseline and settings["camera.measure"]:  # a picture does not show where the drive stands
        return 0.0
    # A setpoint asks for the command that the model says will reach it, which is the same at each start.
    trusted = settings["plant.static_gain"] or (settings["setpoint"] is not None and not problem.baseline)
    is_servo = 1 / SERVO_GAIN <= gain <= SERVO_GAIN and not (isinstance(problem, JointProblem) and problem.across)
    return 1.0 if is_servo and not trusted else float(1 / gain)


def _stays_by_itself(design: Design) -> bool:
    problem = design.problem
    if design.coupled:
        return design.coupled.problem.stays_by_itself
    if not has_plant(problem.settings):
        # The plant's stand-in is an ideal drive. Gains that are meant for a torque would not hold that.
        return bool(design.certificate.loop.sweep.stable and design.assembly.integrates)
    if isinstance(problem.plant, MeasuredPlant):
        return not problem.plant.unstable_poles
    return bool(np.abs(problem.plant.sampled(problem.sample_rate).poles).max(initial=0) < 1)


def _follows_tones(design: Design) -> bool:
    return bool(design.assembly.phasing) and design.settings["phase.source"] == "error"


def _longest_cycle(design: Design) -> float:
    periods = (learned.period for learned, _ in design.assembly.parts.values() if isinstance(learned, Cycle))
    return max(periods, default=0.0) * design.sample_rate


def _can_keep(design: Design) -> bool:
    return _longest_cycle(design) * design.assembly.ticks_per_sample <= LONGEST_RECORD


def _span(design: Design) -> int:
    """Whole periods of the slowest fundamental, as the sensor sees it."""
    if phasing := design.assembly.phasing:  # for a speed that moves it is the least, which the runtime rounds up
        return _SHORTEST_WINDOW if design.assembly.numbers else phasing.length
    cycles = design.problem.slowest_fundamental / design.sample_rate
    alias = abs(cycles - round(cycles)) if math.isfinite(cycles) else 0.0
    period = min(max(1 / alias if alias > 1e-9 else _NO_PERIOD, _longest_cycle(design)), LONGEST_RECORD)
    return math.ceil(whole_if_near(math.ceil(_SHORTEST_SPAN / period) * period))


def _gains(design: Design) -> tuple[float, float, float]:
    """From a correction to the measurement: the least and the most at the lines, and the most anywhere."""
    problem = design.problem
    if design.coupled:  # another joint's correction may be the cause, so its own is never too small to be tried
        return 0.0, _ANY_GAIN, _ANY_GAIN
    slowest = (
        problem.sample_rate / typical_period(design.assembly)
        if design.assembly.phasing
        else problem.slowest_fundamental
    )
    everywhere = np.geomspace(min(slowest, problem.sample_rate) / 4, problem.sample_rate / 2, 1000)
    with np.errstate(all="ignore"):
        at_lines = _finite(np.abs([_at_lines(each, design.command_rate) for each in problem.for_each_plant()]))
        elsewhere = _finite(np.abs([each.baseline_loop(everywhere)[0] for each in problem.for_each_plant()]))
    peak = float(max(at_lines.max(initial=0), elsewhere.max()))
    if design.supervision or design.assembly.phasing:  # the lines move
        return 0.0, peak, peak
    return (float(at_lines.min()), float(at_lines.max()), peak)


def _at_lines(problem: Problem, command_rate: float) -> np.ndarray:
    """A correction beyond the Nyquist frequency is seen at its alias, but acts at its own frequency."""
    plant = problem.plant.sampled(command_rate).at((1 + 1e-13) * np.exp(2j * np.pi * problem.lines / command_rate))
    return plant * problem.baseline_loop(problem.lines)[1]
