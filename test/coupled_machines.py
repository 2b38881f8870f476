"""Coupled plants for the tests, and their closed loops as plain matrices. They share nothing with the certificate."""

import math
from dataclasses import replace

import numpy as np
from brute_force import Truth
from scipy import linalg

from repetitive_control.kernel import Runner


class CoupledTruth(Truth):
    """`b` has a column and `c` a row for each joint."""

    @classmethod
    def of_modes(cls, hz, dampings, inputs, outputs, delay=0.0):
        """Each mode has a static gain of 1, a row of `inputs` and a column of `outputs`."""
        modes = list(map(Truth.mode, hz, dampings))
        b, c = linalg.block_diag(*(mode.b[:, None] for mode in modes)), linalg.block_diag(*(mode.c for mode in modes))
        return cls(linalg.block_diag(*(mode.a for mode in modes)), b @ inputs, outputs @ c, delay)

    @classmethod
    def servos(cls, hz, damping=0.5, delay=0.002):
        """Each joint ends where it is told to. On the way all modes move all joints, as in an arm."""
        shapes = np.linalg.qr(np.random.default_rng(len(hz)).normal(size=(len(hz), len(hz))))[0]
        return cls.of_modes(hz, [damping] * len(hz), shapes.T, shapes, delay)

    @property
    def joints(self):
        return [f"j{place + 1}" for place in range(len(self.c))]

    def slow_modes(self):
        """The first ones, one for each joint."""
        count = 2 * len(self.c)
        return replace(self, a=self.a[:count, :count], b=self.b[:count], c=self.c[:, :count])

    def _columns(self):
        return [Truth(self.a, column, self.c[0], self.delay, self.domain) for column in self.b.T]

    def in_z(self, rate):
        each = [column.in_z(rate) for column in self._columns()]
        return replace(self, a=each[0].a, b=np.transpose([own.b for own in each]), domain="z")

    def rotated(self, rng):
        turn = np.linalg.qr(rng.normal(size=self.a.shape))[0]
        return replace(self, a=turn @ self.a @ turn.T, b=turn @ self.b, c=self.c @ turn.T)

    def sampled(self, rate):
        """The transition, and a column for each joint's command of now, and then of each sample before."""
        each = [column.sampled(rate) for column in self._columns()]
        return each[0][0], np.stack([columns for _, columns in each], 2).reshape(len(self.a), -1)

    def response(self, frequencies, rate):
        (a, columns), count = self.sampled(rate), len(self.c)
        z = np.exp(2j * np.pi * np.asarray(frequencies) / rate)[:, None]
        drive = np.einsum("fk,skj->fsj", z ** -np.arange(columns.shape[1] // count), columns.reshape(len(a), -1, count))
        return self.c @ np.linalg.solve(z[:, :, None] * np.eye(len(a)) - a, drive)


class CoupledBench:
    """Runs a loop of `rc.start`, from rest at `positions`."""

    def __init__(self, plant, rate, positions=None, noise=0.0):
        self.rate, self.noise, self.random, self.count = rate, noise, np.random.default_rng(0), 0
        self.sent = np.tile(np.zeros(len(plant.c)) if positions is None else positions, (64, 1)).astype(float)
        self.become(plant)
        self.state = np.linalg.solve(np.eye(len(self.a)) - self.a, self._drive())

    def become(self, plant):
        (self.a, self.columns), self.c = plant.sampled(self.rate), plant.c

    def _drive(self):
        return self.columns @ self.sent.ravel()[: self.columns.shape[1]]

    def run(self, loop, samples, references=None, disturbances=None, cycle=0, lost=(), cues=None):
        """The true errors and the commands. Both signals are tables that repeat; a `cycle` is triggered.

        `cues` gives further arguments of `step` for each sample.
        """
        errors, commands = np.empty((2, samples, len(self.c)))
        for k, noise in enumerate(self.random.normal(0, self.noise, errors.shape)):
            output = self.c @ self.state + (0 if disturbances is None else disturbances[self.count % len(disturbances)])
            reference = None if references is None else references[self.count % len(references)]
            measured = [None if (k, place) in lost else value for place, value in enumerate(output + noise)]
            told = {"cycle_start": bool(cycle) and self.count % cycle == 0, **(cues(self.count) if cues else {})}
            commands[k] = loop.step(measured, None if reference is None else reference.tolist(), **told)
            errors[k] = (0 if reference is None else reference) - output
            self.sent[1:], self.sent[0] = self.sent[:-1], commands[k]
            self.state, self.count = self.a @ self.state + self._drive(), self.count + 1
        return errors, commands


def waves(period, harmonics, joints, seed=0):
    """One period, with a column for each joint. The harmonic k has the amplitude 1/k, and any phase."""
    phases = 2 * np.pi * np.random.default_rng(seed).random((joints, len(harmonics)))
    turns = 2 * np.pi * np.arange(period)[:, None, None] / period
    return (np.sin(turns * harmonics + phases) / harmonics).sum(2)


RATE, PERIOD = 500.0, 100
SERVOS, TABLE = CoupledTruth.servos([12, 25, 50]), waves(PERIOD, np.array([1, 2, 3]), 3)


def crossed(share):
    """Each command moves the next joint by this share of what it does to its own. The static eigenvalues are
    1 + share · (a cube root of 1), so above a share of 2 two of them have a negative real part."""
    return CoupledTruth.of_modes([30] * 3, [0.7] * 3, np.eye(3) + share * np.roll(np.eye(3), 1, 0), np.eye(3), 0.002)


def coupled(plant=SERVOS, **changes):
    """Settings for the lines of `TABLE`."""
    joints = SERVOS.joints if plant.c.ndim == 1 else plant.joints
    lines = {"sample_rate": RATE, "fundamental": RATE / PERIOD, "harmonics": [1, 2, 3]}
    return {**lines, "joints": joints, "plant": plant.settings(), "setpoint": 0.0, **changes}


def _one_joint(assembly, samples):
    """Over so many samples: from its state and each sample's inputs, to its next state and to its commands."""
    runner = Runner(assembly.network.linear(), "command", assembly.ticks_per_sample)
    memory, width, columns = runner._memory, len(assembly.network.inputs), []
    names = sorted(assembly.network.signals, key=runner._index.get)
    for unit in np.eye(memory.size + samples * width):
        memory[:], runner._cursors[:], runner._tick = unit[: memory.size], 0, 0
        commands = runner.run(unit[memory.size :].reshape(samples, width), ["command"])[:, 0]
        columns.append(np.r_[memory, commands])
    # Every run leaves the rings turned alike.
    order = np.concatenate(
        [
            runner._places_of[name][0] + np.roll(np.arange(runner.past(name).size), -runner._cursors[place, 0])
            for place, name in enumerate(names)
        ]
    )
    both = np.transpose(columns)
    read = np.r_[both[:, : memory.size].any(0), np.ones(samples * width, bool)]
    return both[order][read[: memory.size]][:, read], both[memory.size :, read]


class CoupledMatrices:
    """The controllers of all joints, over one period of their schedule. Each hears all errors a sample late."""

    def __init__(self, assemblies):
        self.rate, self.widths = assemblies[0].sample_rate, [len(each.network.inputs) for each in assemblies]
        self.samples = math.lcm(*(each.network.period // each.ticks_per_sample or 1 for each in assemblies))
        self.joints = [_one_joint(each, self.samples) for each in assemblies]

    def closed(self, plant):
        """From all states and a disturbance at each sample, to the next states and to the measurements."""
        (a, columns), count = plant.sampled(self.rate), len(self.joints)
        owns = [len(moved) for moved, _ in self.joints]
        sizes = np.cumsum([len(a), columns.shape[1] - count, count, *owns, self.samples * count])
        state, queue, last, *owns, noise = np.split(np.eye(sizes[-1]), sizes[:-1])
        inputs, measured = np.zeros((count, self.samples, 2 + count, sizes[-1])), []

        def given(place):
            return np.vstack([owns[place], *inputs[place, :, : self.widths[place]]])

        for step in range(self.samples):
            measured.append(plant.c @ state + noise[step * count : (step + 1) * count])
            inputs[:, step, 0], inputs[:, step, 2:], last = measured[-1], -last, measured[-1]
            queue = np.vstack([*(rows[step] @ given(place) for place, (_, rows) in enumerate(self.joints)), queue])
            state, queue = a @ state + columns @ queue, queue[:-count]
        moved = [rows @ given(place) for place, (rows, _) in enumerate(self.joints)]
        return np.vstack([state, queue, last, *moved]), np.vstack(measured)

    def poles(self, plant):
        closed = self.closed(plant)[0]
        return np.linalg.eigvals(closed[:, : len(closed)])

    def radius(self, plant):
        return np.abs(self.poles(plant)).max()

    def sensitivity(self, plant, angles):
        """A matrix for each angle a period."""
        (a, b), (c, d) = (np.split(part, [-self.samples * len(self.joints)], 1) for part in self.closed(plant))
        a, (sizes, _) = linalg.matrix_balance(a, permute=False, separate=True)
        triangle, basis = linalg.rsf2csf(*linalg.schur(a))
        z, states = np.repeat(np.exp(1j * angles), len(d)), np.tile(basis.conj().T @ (b / sizes[:, None]), angles.size)
        for row in reversed(range(len(a))):
            states[row] = (states[row] + triangle[row, row + 1 :] @ states[row + 1 :]) / (z - triangle[row, row])
        return ((c * sizes) @ basis @ states).reshape(len(d), -1, len(d)).transpose(1, 0, 2) + d
