"""Joins the baseline, the learning and the command limits into one controller, and that with a plant.

error  = reference − measurement
demand = feedforward + feedback + correction
command = demand, clamped;   excess = command − demand
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..kernel import Network, tap
from ..kernel.plan import Phasing
from ..lti import Rational
from ..lti.rational import expand
from .learned import Learned
from .problem import Problem
from .reference import add_reference, wave_identity
from .sections import recursion

# Over a few lost samples the last error is the best guess. Held for longer, it would wind up every integrator.
_LOST_SAMPLES_HELD = 16


@dataclass(frozen=True, eq=False)
class Supervision:
    """The part of a method that is not linear: Python that decides when to step and which taps to use."""

    controller: Callable[[Assembly, float | None], Any]  # a `Controller`, from the assembly and the setpoint
    covers: str  # what the certificate does and does not say about it
    # The frozen loops to certify, if not the method's own network. The first gives the figures; all must be stable.
    operating_points: tuple[tuple[Problem, Assembly], ...] = ()
    needs_angle: bool = False  # `step` takes the shaft angle as a third argument


@dataclass(frozen=True)
class Coupling:
    """A joint's place in a design that it shares with all others of its loop."""

    identity: int  # of that design; not zero
    place: int
    joints: int
    across: tuple[float, ...] = ()  # the command that each other joint needs of this one, to stand at 1


def heard(place: int) -> str:
    """The input that has a coupled joint's error, one sample late."""
    return f"error of joint {place + 1}"


@dataclass(frozen=True, eq=False)
class Learner:
    """What a method builds: a network with a signal `correction`, which is added to the command.

    Its inputs are signals of the controller, by name. `error`, `feedback`, `excess` and `measurement`
    update once a sample; `target` and `command` once a command. Coupled joints have what is `heard` too.
    """

    network: Network
    ticks_per_sample: int = 1
    commands_per_sample: int = 1
    details: Mapping[str, Any] = field(default_factory=dict)  # what the method worked out, for the report
    notes: tuple[str, ...] = ()  # what the user should know
    lines: Mapping[str, tuple[str, float]] = field(default_factory=dict)  # role and Hz of signals that serve one line
    probes: Mapping[str, str] = field(default_factory=dict)  # its "memory", "learning" and "fast command", if any
    filters: Mapping[str, tuple[np.ndarray, float]] = field(default_factory=dict)  # taps and rate, for the report
    fundamental: float | None = None  # of its family
    supervision: Supervision | None = None
    learned: Learned | None = None  # None if it learns nothing, or has a phasing
    phasing: Phasing | None = None  # if it takes its phase from the machine; the runtime then writes its correction
    numbers: tuple[float, ...] = ()  # of that


@dataclass(frozen=True, eq=False)
class Assembly:
    """A whole controller, from the inputs `measurement` and `reference` to the signal `command`."""

    network: Network
    sample_rate: float
    ticks_per_sample: int
    commands_per_sample: int
    learned: Mapping[str, tuple[str, float]]  # each learning signal's role, and the frequency in Hz that it serves
    integrates: bool  # whether the baseline holds a constant with no error
    probes: Mapping[str, list[str]]
    parts: Mapping[str, tuple[Learned, float]] = field(default_factory=dict)  # by prefix, with the fundamental or 0
    feedforward: float = 0.0  # command for each unit of the reference
    wave: int = 0  # identifies the built-in reference wave
    phasing: Phasing | None = None
    numbers: tuple[float, ...] = ()
    coupling: Coupling | None = None

    @property
    def learns(self) -> bool:
        return bool(self.parts or self.phasing)

    @property
    def command_rate(self) -> float:
        return self.sample_rate * self.commands_per_sample


def _anti_windup(baseline: Rational) -> np.ndarray:
    """Taps on the past excess that move the baseline's integrating and unstable poles inside while it saturates.

    They go to its slowest zero, which for a PI controller makes the tracking time the integral time.
    """
    poles, zeros = baseline.poles, np.roots(baseline.b)
    slow_zeros = zeros[(np.abs(zeros) < 1) & (zeros.real > 0)]
    radius = max(np.abs(slow_zeros).max(), 0.5) if slow_zeros.size else 0.9
    winding = np.abs(poles) > max(radius, 0.999)
    if not winding.any():
        return np.zeros(1)
    poles[winding] *= radius / np.abs(poles[winding])
    return (expand(poles) - baseline.a)[1:]


def assemble(problem: Problem, learners: Mapping[str, Learner]) -> Assembly:
    """`learners` are keyed by the prefix of their signals."""
    sample = math.lcm(*(learner.ticks_per_sample for learner in learners.values()))
    commands = math.lcm(*(learner.commands_per_sample for learner in learners.values()))
    command = sample // commands

    network = Network()
    network.add_input("measurement", every=sample)
    network.add_input("reference", every=command)
    for name in (name for learner in learners.values() for name in learner.network.inputs):
        if name == heard(len(network.inputs) - 2):
            network.add_input(name, every=sample)
    feedforward = add_reference(network, problem, problem.sample_rate * commands, command)
    network.add("error", tap("target"), tap("measurement", -1), every=sample, patience=_LOST_SAMPLES_HELD)
    baseline = problem.baseline or Rational(np.zeros(1), np.ones(1))
    unwinding = tap("excess", _anti_windup(baseline), 1)
    network.add("feedback", *recursion("feedback", "error", baseline), unwinding, every=sample)
    learned = {}
    probes: dict[str, list[str]] = {}
    for prefix, learner in learners.items():
        rate = problem.sample_rate * learner.ticks_per_sample
        for name in learner.network.signals.keys() - learner.network.inputs:
            role, frequency = learner.lines.get(
                name, (name, learner.fundamental or problem.settings["fundamental"] or 0.0)
            )
            learned[prefix + name] = f"{prefix}{role} at {rate:g} Hz", frequency
        wiring = {name: name for name in learner.network.inputs}
        for name in {"target", "command"} & wiring.keys() if learner.commands_per_sample != commands else ():
            wiring[name] = network.add(prefix + name, tap(name), every=sample // learner.commands_per_sample)
        for role, name in learner.probes.items():
            probes.setdefault(role, []).append(prefix + name)
        network.embed(learner.network, prefix, wiring, sample // learner.ticks_per_sample)
    network.add("correction", *(tap(f"{prefix}correction") for prefix in learners), every=command)
    network.add("demand", *feedforward, tap("feedback"), tap("correction"), every=command)
    network.add("command", tap("demand"), every=command, limits=problem.limits)
    network.add("excess", tap("command"), tap("demand", -1), every=sample)
    parts = {
        prefix: (learner.learned, learner.fundamental or problem.settings["fundamental"] or 0.0)
        for prefix, learner in learners.items()
        if learner.learned
    }
    integrates, gain = abs(baseline.a.sum()) < 1e-12, float(problem.feedforward_gain)
    assembly = Assembly(
        network, problem.sample_rate, sample, commands, learned, integrates, probes, parts, gain, wave_identity(problem)
    )
    for prefix, learner in learners.items():
        if own := learner.phasing:
            phasing = replace(own, signal=prefix + own.signal, lesson=prefix + own.lesson)
            assembly = replace(assembly, phasing=phasing, numbers=learner.numbers)
    return assembly


def close_loop(
    controller: Assembly,
    plant: Network,
    plant_ticks: int,
    *,
    output: str = "output",
    resolution: float = 0.0,
    lead: int = 0,
) -> tuple[Network, int]:
    """The closed loop and its ticks a sample. Its inputs are `reference`, and `noise` on the measurement.

    The plant takes `plant_ticks` ticks a sample, from its first input to `output`, which looks one tick ahead.
    Each command reaches it `lead` commands later.
    """
    sample = math.lcm(controller.ticks_per_sample, plant_ticks)
    loop = Network()
    loop.add_input("reference", every=sample // controller.commands_per_sample)
    loop.add_input("noise", every=sample)
    loop.add("measurement", tap(f"plant/{output}", lag=1), tap("noise"), every=sample, quantum=resolution)
    wiring = {name: name for name in controller.network.inputs}
    loop.embed(controller.network, "", wiring, sample // controller.ticks_per_sample)
    loop.add("drive", tap("command", lag=lead), every=sample // plant_ticks)
    loop.embed(plant, "plant/", {plant.inputs[0]: "drive"}, sample // plant_ticks)
    return loop, sample
