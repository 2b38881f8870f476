"""Runs a design against a simulated machine."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..kernel import Runner
from ..kernel.simplifying import pruned, simplified
from ..loop.assembly import close_loop
from ..loop.block_mode import lead_samples
from ..loop.phase import CYCLES
from ..settings import Settings, SettingsError
from .live import LiveMachine
from .machine import Machine
from .settings import build_any_machine
from .steady_phase import with_fundamental
from .together import step_together

if TYPE_CHECKING:
    from ..designing.designer import Design

MAX_TICKS = 30_000_000
_DEFAULT_PERIODS, _DEFAULT_CYCLES = 200, 20
_MOST_DEFAULT_STEPS = 60_000  # in Python


@dataclass(frozen=True, eq=False)
class Run:
    """The record of a simulation. Every signal starts at time 0 and has a rate of its own."""

    sample_rate: float
    reference: np.ndarray  # at the sample rate
    measurement: np.ndarray  # at the sample rate
    command: np.ndarray  # at the command rate
    output: np.ndarray  # the true output, at `output_rate`: also between the samples, for a plant in s
    output_rate: float
    found: dict[str, float] = field(default_factory=dict)  # what an adaptive method reports at the end

    @property
    def time(self) -> np.ndarray:
        return np.arange(self.measurement.size) / self.sample_rate

    @property
    def error(self) -> np.ndarray:
        return self.reference - self.measurement

    @property
    def true_error(self) -> np.ndarray:
        """The reference less the true output, at `output_rate`."""
        return np.repeat(self.reference, round(self.output_rate / self.sample_rate)) - self.output


def simulate(design: Design, duration: float | None = None) -> Run:
    """Close the loop round `simulation.hardware` for `duration` seconds. The design need not be stable.

    Of several joints it simulates the first. Coupled ones run together, and the result is that of the design's own.
    """
    settings = design.settings
    if design.coupled:
        return simulate_joints(design, duration)[design.coupled.problem.names.index(design.joint)]
    if settings["joints"]:
        settings = settings.changed({"joints": settings["joints"][:1]})
    machine = build_any_machine(settings, design.assembly.commands_per_sample)
    stepped = bool(design.supervision or design.assembly.phasing or machine.has_cues)
    samples = _samples(design, machine, duration, stepped)
    return _step_by_step(design, settings, samples) if stepped else _in_kernel(design, machine, settings, samples)


def simulate_joints(design: Design, duration: float | None = None) -> list[Run]:
    """A run for each of the design's `joints`."""
    if not design.coupled:
        return [simulate(design, duration)]
    machine, rate = LiveMachine(design.coupled.problem.settings), design.sample_rate
    for joint in design.joints:
        _check_cues(joint, machine)
    slowest = min(design.joints, key=lambda joint: joint.problem.slowest_fundamental)
    shaft = next((_shaft(joint, machine) for joint in design.joints if joint.assembly.learns), None)
    rows, outputs = step_together(design.joints, machine, _samples(slowest, machine.machine, duration, True), shaft)
    ticks = machine.machine.ticks_per_sample
    return [Run(rate, own[0], own[1], own[2], true, rate * ticks) for own, true in zip(rows.T, outputs.T, strict=True)]


def _samples(design: Design, machine: Machine, duration: float | None, stepped: bool) -> int:
    settings = design.settings
    most = MAX_TICKS // math.lcm(design.assembly.ticks_per_sample, machine.ticks_per_sample)
    if duration is None:
        duration = settings["simulation.duration"]
    if duration is None:
        fundamental = min(design.problem.slowest_fundamental, with_fundamental(settings)["fundamental"] or math.inf)
        period = max(1 / fundamental, 10 / design.sample_rate)
        periods = _DEFAULT_CYCLES if settings["phase.source"] in CYCLES else _DEFAULT_PERIODS
        duration = max(periods * period, 2.5 * (design.certificate.settling_time or 0))
        duration = min(duration, most // (500 if design.supervision else 10) / design.sample_rate)
        duration = min(duration, _MOST_DEFAULT_STEPS / design.sample_rate) if stepped else duration
    samples = round(duration * design.sample_rate) if math.isfinite(duration) else 0
    if not 1 <= samples <= most:
        raise SettingsError(f"simulation.duration: must be 1 to {most} samples, not {duration:g} s")
    return samples


def _in_kernel(design: Design, machine: Machine, settings: Settings, samples: int) -> Run:
    controller, (output,) = design.assembly, machine.measured(settings)
    resolution, lead = settings["simulation.resolution"], lead_samples(settings)
    plant = pruned(machine.network, [output])
    loop, ticks = close_loop(
        controller, plant, machine.ticks_per_sample, output=output, resolution=resolution, lead=lead
    )
    noise = settings["simulation.noise"]
    inputs = np.zeros((samples * ticks if noise else 1, 2))
    if noise:
        inputs[::ticks, 1] = noise * np.random.default_rng(settings["simulation.seed"]).normal(size=samples)
    watched = ["target", "measurement", "command", f"plant/{output}"]
    runner = Runner(simplified(loop, watched, exact=False), "command")
    setpoint = settings["setpoint"]
    if setpoint is None:
        with runner.trial():
            setpoint = runner.run(inputs[:1], ["measurement"])[0, 0]
    inputs[:, 0] = setpoint
    start = runner.value(f"plant/{output}")
    record = runner.run(np.broadcast_to(inputs, (samples * ticks, 2)), watched)
    return Run(
        design.sample_rate,
        reference=record[::ticks, 0],
        measurement=record[::ticks, 1],
        command=record[:: ticks // controller.commands_per_sample, 2],
        output=np.r_[start, record[:: ticks // machine.ticks_per_sample, 3][:-1]],
        output_rate=design.sample_rate * machine.ticks_per_sample,
    )


def _shaft(design: Design, machine: LiveMachine) -> int | None:
    """The place of the joint whose position is the design's angle, if it takes one from a joint."""
    if design.angle_joint is None or (design.assembly.phasing and machine.cues().angle is not None):
        return None
    joints, joint = machine.machine.joints, design.angle_joint or machine.commanded[0]
    # A position with no speed is that of an axis which goes to and fro.
    needed = {"position", "velocity"} if design.assembly.phasing else {"position"}
    if not needed <= joints.get(joint, {}).keys():
        whose = f" of {joint}" * (joint not in joints)
        raise SettingsError(
            f"simulation.hardware: {machine.settings['simulation.hardware']} reports no shaft angle{whose}"
        )
    return list(joints).index(joint)


def _check_cues(design: Design, machine: LiveMachine) -> None:
    source, cues = design.settings["phase.source"], machine.cues()
    given = {
        "frequency": cues.frequency is not None,
        "trigger": machine.machine.cycles,
        "reference": cues.references is not None,
    }
    if design.assembly.phasing and not given.get(source, True):
        raise SettingsError(
            f"simulation.hardware: {machine.settings['simulation.hardware']} gives no {source}, which phase.source "
            "asks for. The machine `model` gives any"
        )


def _step_by_step(design: Design, settings: Settings, samples: int) -> Run:
    """For a controller with a part in Python, or one that the machine has more to tell than the measurement."""
    machine, controller = LiveMachine(settings), design.unchecked_controller()
    count = design.assembly.commands_per_sample
    machine.rebuild(settings, count)
    _check_cues(design, machine)
    place, shaft = list(machine.machine.joints).index(machine.commanded[0]), _shaft(design, machine)
    rows, commands, outputs = np.empty((samples, 2)), np.empty((samples, count)), []
    lead = lead_samples(settings)
    for sample in range(samples):
        fields, cues = machine.measure(), machine.cues()
        measurement, reference = fields[machine.field][place], cues.references[0] if cues.references else None
        angle = cues.angle if shaft is None else fields["position"][shaft]
        controller.tell(angle=angle, frequency=cues.frequency, cycle_start=cues.late is not None, late=cues.late or 0.0)
        commands[sample, 0] = controller.step(measurement, reference, *[angle] * design.needs_angle)
        rows[sample] = controller.value("target"), measurement
        for tick in range(1, count):
            commands[sample, tick] = controller.step(None, None)
        for tick in range(count * (sample >= lead)):
            machine.command(sample + tick / count, [commands[sample - lead, tick]])
        outputs.append(machine.advance()[1])
    rate = design.sample_rate * machine.machine.ticks_per_sample
    return Run(
        design.sample_rate, rows[:, 0], rows[:, 1], commands.ravel(), np.concatenate(outputs), rate, controller.report()
    )
