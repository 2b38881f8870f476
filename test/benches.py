"""Machines under a loop of `rc.start`."""

import importlib
import sys

import numpy as np
import pytest
from common import ROOT, HeldPlant, rms, sines
from numpy.lib.stride_tricks import sliding_window_view

import repetitive_control as rc
from repetitive_control.simulation.live import LiveMachine

RIGS = ROOT.parent / "shared/rigs"


def rig(name):
    if not (RIGS / f"{name}.py").is_file():
        pytest.skip("the rigs in ../shared are absent")
    if name == "arm":
        pytest.importorskip("mujoco")
    if str(RIGS) not in sys.path:
        sys.path.append(str(RIGS))
    return importlib.import_module(name)


def sliding_rms(values, length):
    return np.sqrt(sliding_window_view(np.square(values), length).mean(1))


class ServoBench:
    """A servo of the tests' own at 500 Hz, with a sine of each line on its output."""

    def __init__(self, design, noise=0.01, amplitudes=1.0):
        self.loop = rc.ControlLoop([design])
        plant = {name: design.settings[f"plant.{name}"] for name in ("num", "den", "delay")}
        self.plant = HeldPlant(plant, 500, fine=1)
        self.period, lines = round(500 / design.problem.slowest_fundamental), design.problem.lines
        self.wave = sines(lines, 500, 60_000, amplitudes)
        self.uncorrected = np.linalg.norm(design.problem.baseline_loop(lines)[1] * amplitudes) / np.sqrt(2)
        self.noise, self.random, self.errors, self.commands = noise, np.random.default_rng(1), [], []

    def run(self, periods, size=1.0, reference=lambda k: 0.0, lost=0.0, until_trip=False):
        """The errors, as fractions of the uncorrected RMS."""
        start, normal, chance = len(self.errors), self.random.standard_normal, self.random.random
        for k in range(start, start + round(periods * self.period)):
            measurement, wanted = self.plant.output + size * self.wave.item(k) + self.noise * normal(), reference(k)
            self.commands += self.loop.step([None if k and chance() < lost else measurement], [wanted])
            self.plant.step(self.commands[-1])
            self.errors.append((wanted - measurement) / self.uncorrected)
            if until_trip and self.loop.tripped:
                break
        return np.array(self.errors[start:])

    def trips(self, periods, **options):
        self.run(periods, until_trip=True, **options)
        return bool(self.loop.tripped)

    def left(self, periods=3, **options):
        return rms(self.run(periods, **options))

    def delay(self, samples):
        self.plant.queue += self.plant.queue[-1:] * samples

    def worst(self, since=0):
        """The highest RMS over a period."""
        return sliding_rms(self.errors[since:], self.period).max()


class MachineBench:
    """One of the package's simulated machines."""

    def __init__(self, design):
        settings = design.settings.changed({"joints": design.settings["joints"][:1]})
        self.loop, self.machine = rc.ControlLoop([design]), LiveMachine(settings)
        self.count = design.assembly.commands_per_sample
        self.machine.rebuild(settings, self.count)

    def change(self, changes):
        self.machine.rebuild(self.machine.settings.changed(changes))

    def run(self, samples, until_trip=False):
        """The measurements."""
        machine, measurements = self.machine, []
        place = list(machine.machine.joints).index(machine.commanded[0])
        for _ in range(samples):
            fields = machine.measure()
            measurements.append(fields[machine.field][place])
            angles = [fields["position"][place]] if "position" in fields else None
            cues = machine.cues()
            self.loop.tell(frequency=cues.frequency, cycle_start=cues.late is not None, late=cues.late or 0.0)
            for tick, command in enumerate(np.ravel(self.loop.step(measurements[-1:], cues.references, angles=angles))):
                machine.command(machine.sample + tick / self.count, [command])
            machine.advance()
            if until_trip and self.loop.tripped:
                break
        return np.array(measurements)
