"""Autotune through `rc.start`, and a drive of the tests' own to try it on."""

import numpy as np
from common import HeldPlant, rms, servo

import repetitive_control as rc


class Tuned:
    """A loop that is being tuned. It keeps what passed through it, and in which phase."""

    def __init__(self, settings, folder=None):
        self.loop, self.rate = rc.start(settings), settings["sample_rate"]
        self.tuning, self.phases, self.commands = None, [], []
        if folder:
            self.begin(folder)

    def begin(self, folder):
        self.tuning = self.loop.autotune(folder)

    @property
    def phase(self):
        return self.tuning.progress.split()[0] if self.tuning and not self.tuning.done else ""

    @property
    def seconds(self):
        return sum(map(bool, self.phases)) / self.rate

    def during(self, phase):
        return np.array(self.phases) == phase

    def step(self, *given, **more):
        self.phases.append(self.phase)
        self.commands.append(self.loop.step(*given, **more))
        return self.commands[-1]

    def finish(self, work):
        """Does the `work` over and over, and wants success."""
        while not self.tuning.done:
            work()
        assert self.tuning.succeeded, self.tuning.summary
        return self.tuning.summary


class Drives:
    """Position drives at 500 Hz that stand far from zero, with three lines of 7.3 Hz on what they measure."""

    RATE = 500

    def __init__(self, homes=(40.0,), mixing=None, size=0.1, noise=0.002):
        self.homes, self.size, self.noise = np.array(homes), size, noise
        self.mixing = np.eye(len(homes)) if mixing is None else np.array(mixing)
        self.plants = [HeldPlant(servo(30.0 - 4 * k, delay=0.002), self.RATE, 1) for k in range(len(homes))]
        self.shape, self.sensor = lambda moves: moves, lambda positions: positions
        self.chance, self.errors = np.random.default_rng(5), []

    def settings(self, **more):
        joints = list("abc"[: self.homes.size])
        return {"sample_rate": self.RATE, "joints": joints, "command_limits": [-50.0, 50.0], **more}

    def run(self, loop, samples=100):
        """The RMS error of each."""
        lines, offsets = np.arange(1, 4)[:, None], np.arange(self.homes.size)
        for _ in range(samples):
            wave = self.size * (np.sin(2 * np.pi * 7.3 * lines * len(self.errors) / self.RATE + offsets) / lines).sum(0)
            self.errors.append(-self.mixing @ [plant.output for plant in self.plants] - wave)
            measured = self.sensor(self.homes - self.errors[-1] + self.chance.normal(0, self.noise, offsets.size))
            moves = self.shape(np.array(loop.step(list(measured), self.homes.tolist())) - self.homes)
            for plant, move in zip(self.plants, moves, strict=True):
                plant.step(move)
        return np.array([rms(each) for each in np.transpose(self.errors[-samples:])])


def tuned_drives(folder, drives=None, **settings):
    drives = drives or Drives()
    tuned = Tuned(drives.settings(**settings), folder)
    tuned.finish(lambda: drives.run(tuned))
    return drives, tuned


def recorded(folder):
    return np.genfromtxt(folder / "record.csv", delimiter=",", names=True, deletechars="")
