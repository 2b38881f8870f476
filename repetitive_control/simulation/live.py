"""A simulated machine that advances one sample at a time, for the fake hardware."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..kernel import Runner
from ..settings import Settings
from .camera import expose
from .cues import Cues
from .machine import Machine, Physics
from .settings import build_any_machine

_STAMP_ERROR = 0.01  # ticks; stamps are whole nanoseconds


class LiveMachine:
    machine: Machine

    def __init__(self, settings: Settings) -> None:
        self.sample = 0
        self._noise = np.random.default_rng(settings["simulation.seed"])
        self._pixel_noise = np.random.default_rng([settings["simulation.seed"], 1])
        self._runner: Runner | Physics | None = None
        self.rebuild(settings, 1)
        self._held: Sequence[float] = self.machine.rest or [0.0] * len(self.commanded)
        self._schedule: list[tuple[float, Sequence[float]]] = []

    def rebuild(self, settings: Settings, commands_per_sample: int | None = None) -> None:
        """Change the machine while it moves. Raises SettingsError and changes nothing if that cannot be done."""
        count = commands_per_sample or self.commands_per_sample
        machine = build_any_machine(settings, count)
        self._measured = machine.measured(settings)
        runner = machine.physics or Runner(machine.network, self._measured[0])
        if self.sample and machine.physics and self.machine.physics:
            machine.physics.go_on_from(self.machine.physics)
        elif self.sample and isinstance(runner, Runner) and isinstance(self._runner, Runner):
            # Taps that depend on the phase, as in a scan, have to go on from the present one.
            runner.run(np.zeros((self.sample * machine.ticks_per_sample % machine.network.period, len(self._held))), [])
            runner.copy_past(self._runner, {name: name for name in machine.network.signals})
        self.settings, self.machine, self._runner = settings, machine, runner
        self.commands_per_sample: int = count

    @property
    def commanded(self) -> list[str]:
        return self.machine.network.inputs

    @property
    def field(self) -> str:
        """The field of a JointState that the controller measures."""
        return self.settings["state_interface"]

    def measure(self) -> dict[str, list[float]]:
        """For each field, a value for each joint. Noise and resolution apply to what the controller measures."""
        assert self._runner is not None
        noise, step = self.settings["simulation.noise"], self.settings["simulation.resolution"]
        fields: dict[str, list[float]] = {}
        for signals in self.machine.joints.values():
            for field, signal in signals.items():
                value = self._runner.value(signal)
                if signal in self._measured:
                    value += noise * self._noise.normal()
                    value = step * math.floor(value / step + 0.5) if step else value
                fields.setdefault(field, []).append(value)
        return fields

    def cues(self) -> Cues:
        """Of the present sample."""
        assert self._runner is not None
        cues = self.machine.cues(self.sample) if self.machine.cues else Cues()
        return replace(cues, frequency=self._runner.value(self.machine.frequency)) if self.machine.frequency else cues

    def play(self, commands: np.ndarray) -> np.ndarray:
        """On by a sample for each row of commands. Returns what the controller measures before each."""
        assert self._runner is not None
        ticks, first = self.machine.ticks_per_sample, [self._runner.value(signal) for signal in self._measured]
        later = self._runner.run(np.repeat(commands, ticks, 0), self._measured)[ticks - 1 : -1 : ticks]
        self.sample += len(commands)
        values = np.vstack([first, later]) + self.settings["simulation.noise"] * self._noise.normal(size=commands.shape)
        step = self.settings["simulation.resolution"]
        return step * np.floor(values / step + 0.5) if step else values

    def frame(self, fields: dict[str, list[float]]) -> np.ndarray:
        """What the camera sees of a measurement."""
        assert self.machine.scene is not None
        scene = self.machine.scene(dict(zip(self.machine.joints, fields[self.field], strict=True)))
        return expose(scene, self.settings, self._pixel_noise)

    def command(self, at: float, values: Sequence[float]) -> None:
        """Hold `values` from the time `at`, in samples, in place of whatever was planned from then on."""
        self._schedule = [entry for entry in self._schedule if entry[0] < at] + [(at, values)]

    def advance(self) -> tuple[np.ndarray, np.ndarray]:
        """On to the next sample. Returns the first joint's command and true output at the start of each tick."""
        commands, outputs = self.advance_all()
        return commands[:, 0], outputs[:, 0]

    def advance_all(self) -> tuple[np.ndarray, np.ndarray]:
        """The same, with a column for each commanded joint."""
        assert self._runner is not None
        ticks = self.machine.ticks_per_sample
        commands = np.empty((ticks, len(self._held)))
        commands[:] = self._held
        while self._schedule and (position := (self._schedule[0][0] - self.sample) * ticks) < ticks - _STAMP_ERROR:
            tick = max(math.floor(position + _STAMP_ERROR), 0)
            # A command that arrives during a tick counts for its share of it. A machine with one tick
            # a sample is a model in z, which takes its command at the sample.
            late = position - tick if ticks > 1 and position - tick > _STAMP_ERROR else 0.0
            self._held = self._schedule.pop(0)[1]
            commands[tick] = late * commands[tick] + (1 - late) * np.asarray(self._held)
            commands[tick + 1 :] = self._held
        start = [self._runner.value(signal) for signal in self._measured]
        outputs = self._runner.run(commands, self._measured)
        self.sample += 1
        return commands, np.concatenate(([start], outputs[:-1]))
