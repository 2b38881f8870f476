"""Runs a design against a simulated machine."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..kernel import Network, Runner
from ..loop.assembly import close_loop
from ..loop.block_mode import lead_samples
from ..settings import Settings, SettingsError
from .live import LiveMachine
from .machine import Machine
from .settings import build_machine

if TYPE_CHECKING:
    from ..designing.designer import Design

MAX_TICKS = 30_000_000
_DEFAULT_PERIODS = 200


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

    Of several joints it simulates the first.
    """
    settings = design.settings
    if settings["joints"]:
        settings = settings.changed({"joints": settings["joints"][:1]})
    machine = build_machine(settings, design.assembly.commands_per_sample)
    most = MAX_TICKS // math.lcm(design.assembly.ticks_per_sample, machine.ticks_per_sample)
    if duration is None:
        duration = settings["simulation.duration"]
    if duration is None:
        period = max(1 / design.problem.slowest_fundamental, 10 / design.sample_rate)
        duration = max(_DEFAULT_PERIODS * period, 2.5 * (design.certificate.settling_time or 0))
        duration = min(duration, most // (500 if design.supervision else 10) / design.sample_rate)
    samples = round(duration * design.sample_rate) if math.isfinite(duration) else 0
    if not 1 <= samples <= most:
        raise SettingsError(f"simulation.duration: must be 1 to {most} samples, not {duration:g} s")
    return (
        _step_by_step(design, settings, samples)
        if design.supervision
        else _in_kernel(design, machine, settings, samples)
    )


def _only_what_reaches(watched: list[str], network: Network) -> Network:
    """Each signal costs time on every tick, also a disturbance whose amplitude is zero."""
    needed, waiting = set(), [*network.inputs, *watched]
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            waiting += (term.source for term in network.signals[name].terms)
    part = network.copy()
    part.signals = {name: signal for name, signal in network.signals.items() if name in needed}
    return part


def _in_kernel(design: Design, machine: Machine, settings: Settings, samples: int) -> Run:
    controller, (output,) = design.assembly, machine.measured(settings)
    resolution, lead = settings["simulation.resolution"], lead_samples(settings)
    loop, ticks = close_loop(
        controller, machine.network, machine.ticks_per_sample, output=output, resolution=resolution, lead=lead
    )
    inputs = np.zeros((samples, ticks, 2))
    if settings["simulation.noise"]:
        inputs[:, 0, 1] = np.random.default_rng(settings["simulation.seed"]).normal(size=samples)
        inputs *= settings["simulation.noise"]
    watched = ["target", "measurement", "command", f"plant/{output}"]
    runner = Runner(_only_what_reaches(watched, loop), "command")
    setpoint = settings["setpoint"]
    if setpoint is None:
        with runner.trial():
            setpoint = runner.run(inputs[0, :1], ["measurement"])[0, 0]
    inputs[:, :, 0] = setpoint
    start = runner.value(f"plant/{output}")
    record = runner.run(inputs.reshape(-1, 2), watched)
    return Run(
        design.sample_rate,
        reference=record[::ticks, 0],
        measurement=record[::ticks, 1],
        command=record[:: ticks // controller.commands_per_sample, 2],
        output=np.r_[start, record[:: ticks // machine.ticks_per_sample, 3][:-1]],
        output_rate=design.sample_rate * machine.ticks_per_sample,
    )


def _step_by_step(design: Design, settings: Settings, samples: int) -> Run:
    """For a controller with a part in Python. It makes one command a sample."""
    machine, controller = LiveMachine(settings), design.unchecked_controller()
    place = list(machine.machine.joints).index(machine.commanded[0])
    rows, outputs = np.empty((samples, 3)), []
    for sample in range(samples):
        fields = machine.measure()
        measurement = fields[machine.field][place]
        if design.needs_angle and "position" not in fields:
            raise SettingsError(f"simulation.hardware: {settings['simulation.hardware']} reports no shaft angle")
        command = controller.step(measurement, None, *([fields["position"][place]] if design.needs_angle else []))
        rows[sample] = controller.value("target"), measurement, command
        machine.command(sample, [command])
        outputs.append(machine.advance()[1])
    rate = design.sample_rate * machine.machine.ticks_per_sample
    return Run(
        design.sample_rate, rows[:, 0], rows[:, 1], rows[:, 2], np.concatenate(outputs), rate, controller.report()
    )
