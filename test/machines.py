"""Machines of the tests' own whose period is not the clock's. They share no code with the package."""

import math

import numpy as np
from common import HeldPlant, rms, servo
from scipy import signal

TURN = 2 * math.pi


class Shaft:
    """An inertia at 2 kHz, with a load by angle, a sample of latency, and a speed that is a difference of counts."""

    RATE, INERTIA, DRAG = 2000, 1e-3, 2e-3
    SETTINGS = {
        "sample_rate": RATE,
        "joints": ["shaft"],
        "state_interface": "velocity",
        "command_interface": "effort",
        "plant": {"domain": "s", "num": [1.0], "den": [INERTIA, DRAG], "delay": 1.5 / RATE},
        "baseline": {"kp": 0.2, "ki": 6.0},
        "command_limits": [-5.0, 5.0],
        "harmonics": [1, 6, 12, 24, 36],
        "phase": {"source": "angle", "range": [0.3, 40.0]},
    }
    LOAD = {1: 0.02, 6: 0.1j, 12: 0.2, 24: -0.08, 36: 0.05j}

    def __init__(self, load=None, counts=1 << 18, angle=0.0):
        self.load, self.step_size = load or self.LOAD, TURN / counts
        self.angle, self.speed, self.measured, self.time = angle, 0.0, 0.0, 0
        self.counted, self.waiting = self.step_size * math.floor(angle / self.step_size), [0.0]

    def step(self, command):
        self.waiting.append(command)
        command = self.waiting.pop(0)
        middle = self.angle + self.speed / (2 * self.RATE)
        load = sum(a.real * math.cos(h * middle) - a.imag * math.sin(h * middle) for h, a in self.load.items())
        change = (command - load - 0.3 - self.DRAG * self.speed) / (self.INERTIA * self.RATE)
        self.angle += (self.speed + change / 2) / self.RATE
        self.speed += change
        counted = self.step_size * math.floor(self.angle / self.step_size)
        self.measured, self.counted = (counted - self.counted) * self.RATE, counted
        self.time += 1

    def run(self, loop, seconds, turns=2.0, angle=lambda true: true):
        """The errors of the true speed. `turns` a second may be a function of the time since this call."""
        errors = []
        for k in range(round(seconds * self.RATE)):
            reference = TURN * (turns(k / self.RATE) if callable(turns) else turns)
            errors.append(reference - self.speed)
            self.step(loop.step([self.measured], [reference], angles=[angle(self.counted)])[0])
        return np.array(errors)


class Resonant:
    """Of order 22 at 800 Hz, with 1 to 3% of damping, and with a third of its zeros outside the unit circle."""

    RATE = 800

    def __init__(self, seed):
        chance = np.random.default_rng(seed)
        poles = np.r_[chance.uniform([44, 65, 98], [52, 80, 110]), np.linspace(130, 370, 8) + chance.uniform(-9, 9, 8)]
        zeros = np.r_[chance.uniform([38, 100], [46, 106]), np.linspace(120, 380, 7) + chance.uniform(-9, 9, 7)]
        sides = np.where(np.arange(zeros.size) % 3 == 1, 1, -1)
        poles = np.exp(TURN * poles / self.RATE * (1j - chance.uniform(0.01, 0.03, poles.size)))
        zeros = np.exp(TURN * zeros / self.RATE * (1j + sides * chance.uniform(0.01, 0.04, zeros.size)))
        num, self.den = np.poly(np.r_[zeros, zeros.conj(), 1.6]).real, np.poly(np.r_[poles, poles.conj()]).real
        self.num = num / np.median(np.abs(signal.freqz(num, self.den, np.linspace(50, 95, 50), fs=self.RATE)[1]))
        self.state, self.phases, self.chance = np.zeros(self.den.size), np.arange(4.0) ** 2, chance

    def settings(self, tones):
        plant = {"domain": "z", "num": self.num.tolist(), "den": self.den.tolist()}
        phase = {"source": "error", "range": [48.0, 97.0], "tones": tones}
        return {"sample_rate": self.RATE, "state_interface": "effort", "plant": plant, "phase": phase}

    def run(self, loop, seconds, tones, noise=0.02):
        """The errors and the noise in them. Each tone is a frequency, or one for each sample."""
        count = round(seconds * self.RATE)
        added = noises = noise * self.chance.normal(size=count)
        for k, tone in enumerate(tones):
            phases = self.phases[k] + TURN * np.cumsum(np.broadcast_to(tone, count)) / self.RATE
            added, self.phases[k] = added + np.sin(phases), phases[-1]
        b, a = np.r_[np.zeros(self.den.size - self.num.size - 1), self.num, 0], np.r_[self.den[1:], 0]
        errors, state = [], self.state
        for disturbance in added.tolist():
            errors.append((output := state[0]) + disturbance)
            state[:-1], state[-1] = state[1:], 0
            state += b * loop.step(errors[-1:], [0.0])[0] - a * output
        return np.array(errors), noises


class Cell:
    """Two slow position drives at 200 Hz that stand far from zero. The second sags, and is shaken by the first."""

    RATE, LENGTH, HOME = 200, 400, np.array([-2.0, 1.0])
    PLANT = servo(bandwidth=3.0, damping=0.9, delay=0.005)
    SETTINGS = {"sample_rate": RATE, "joints": ["a", "b"], "plant": PLANT, "fundamental": RATE / LENGTH}

    def __init__(self, loop, trigger=False):
        self.loop, self.trigger, self.sag, self.shaken = loop, trigger, 0.02, 0.1
        self.plants, self.chance = [HeldPlant(self.PLANT, self.RATE, 1) for _ in range(2)], np.random.default_rng(3)
        for plant, home in zip(self.plants, self.HOME, strict=True):
            for _ in range(1000):
                plant.step(home)

    @classmethod
    def program(cls, number=0, stretch=1.0, late=0.0):
        """Its references: two bumps that begin and end at rest. `late` is how far into it the first sample comes."""
        share = np.minimum((np.arange(math.ceil(cls.LENGTH * stretch)) + late) / (cls.LENGTH * stretch), 1)
        sizes = (
            np.array([[0.5, 0.0], [-0.3, 0.0]])
            if number == 0
            else np.random.default_rng(number).uniform(-0.6, 0.6, (2, 2))
        )
        return cls.HOME + np.sin(TURN * share)[:, None] ** 4 * sizes[(share >= 0.5).astype(int)]

    def step(self, reference, **more):
        first, second = (plant.output for plant in self.plants)
        positions = np.array([first, second - self.sag + self.shaken * (first - self.HOME[0])])
        commands = self.loop.step(positions + self.chance.normal(0, 1e-5, 2), reference, **more)
        for plant, command in zip(self.plants, commands, strict=True):
            plant.step(command)
        return reference - positions

    def follow(self, references, name=True):
        first = self.step(references[0], cycle_start=name if self.trigger else False)
        return np.array([first, *map(self.step, references[1:])])

    def pause(self, samples=None):
        count = self.chance.integers(120) if samples is None else samples
        return np.array([self.step(self.HOME) for _ in range(count)])

    def work(self, programs, pause=None):
        """The RMS error of each."""
        levels = []
        for references in programs:
            levels.append(rms(self.follow(references)))
            self.pause(pause)
        return np.array(levels)
