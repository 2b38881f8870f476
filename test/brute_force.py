"""Closed loops as plain matrices, which share nothing with the certificate.

The controller's come from stepping the kernel, one unit state at a time. The plant is sampled by SciPy.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, linalg, signal

from repetitive_control.kernel import Runner


@dataclass(frozen=True)
class Truth:
    """A plant with no direct term, in s or in z."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    delay: float = 0.0
    domain: str = "s"

    @classmethod
    def of(cls, num, den, delay=0.0, domain="s"):
        """Not by SciPy's tf2ss, which drops leading coefficients that look small."""
        a, (sizes, _) = linalg.matrix_balance(linalg.companion(den), permute=False, separate=True)
        c = np.r_[np.zeros(len(a)), num][-len(a) :] / den[0]
        return cls(a, np.eye(len(a))[0] / sizes, c * sizes, delay, domain)

    @classmethod
    def mode(cls, hz, damping, share=1.0):
        speed = 2 * np.pi * hz
        return cls(np.array([[0, speed], [-speed, -2 * damping * speed]]), np.array([0, speed]), np.array([share, 0]))

    def __add__(self, other):
        return replace(self, a=linalg.block_diag(self.a, other.a), b=np.r_[self.b, other.b], c=np.r_[self.c, other.c])

    def changed(self, gain=1.0, delay=0.0):
        return replace(self, c=self.c * gain, delay=self.delay + delay)

    def _held(self, time):
        a, b, *_ = signal.cont2discrete((self.a, self.b[:, None], self.c[None], np.zeros((1, 1))), time)
        return a, b[:, 0]

    def in_z(self, rate):
        return Truth(*self._held(1 / rate), self.c, self.delay, "z")

    def rotated(self, rng):
        """In states that all touch each other."""
        turn = np.linalg.qr(rng.normal(size=self.a.shape))[0]
        return replace(self, a=turn @ self.a @ turn.T, b=turn @ self.b, c=turn @ self.c)

    def settings(self):
        return {"domain": self.domain, "a": self.a, "b": self.b, "c": self.c, "delay": self.delay}

    def sampled(self, rate):
        """The transition, and a column for the command of now and of each sample before."""
        whole, fraction = divmod(round(self.delay * rate, 9), 1)
        if self.domain == "s":
            (first, early), (second, late) = self._held(fraction / rate), self._held((1 - fraction) / rate)
            return second @ first, np.c_[np.zeros((late.size, int(whole))), late, second @ early]
        ahead = min(int(whole), 3)  # the manual's interpolation: a centred polynomial
        nodes = np.arange(-ahead, ahead + 2)
        taps = interpolate.BarycentricInterpolator(nodes, np.eye(nodes.size))(fraction)
        return self.a, np.outer(self.b, np.r_[np.zeros(int(whole) - ahead), taps])

    def response(self, frequencies, rate):
        a, columns = self.sampled(rate)
        z = np.exp(2j * np.pi * frequencies / rate)[:, None]
        drive = z ** -np.arange(columns.shape[1]) @ columns.T
        return np.linalg.solve(z[:, :, None] * np.eye(len(a)) - a, drive[:, :, None])[:, :, 0] @ self.c

    def write(self, path, frequencies, rate):
        response = self.response(frequencies, rate)
        rows = np.c_[frequencies, response.real, response.imag]
        np.savetxt(path, rows, fmt="%.10g", delimiter=",", header="frequency_hz,real,imag", comments="")
        return path


class Matrices:
    """A controller over one period of its schedule: from state and measurements to the next state and commands."""

    def __init__(self, assembly):
        self.rate, self.count = assembly.sample_rate, assembly.commands_per_sample
        self.samples = np.lcm(assembly.network.period, assembly.ticks_per_sample) // assembly.ticks_per_sample
        runner = Runner(assembly.network.linear(), "command", assembly.ticks_per_sample // self.count)
        columns, memory = [], runner._memory
        lengths = assembly.network.history()
        for unit in np.eye(memory.size + self.samples):
            memory[:], runner._cursors[:] = unit[: memory.size], 0
            inputs = np.c_[np.repeat(unit[memory.size :], self.count), np.zeros(self.samples * self.count)]
            commands = runner.run(inputs, ["command"])[:, 0]
            columns.append(np.concatenate([*map(runner.past, sorted(lengths, key=runner._index.get)), commands]))
        both, size = np.transpose(columns), memory.size
        read = np.r_[both[:, :size].any(0), np.ones(self.samples, bool)]  # a state that nothing reads is a pole at 0
        self.next, self.commands = both[:size][read[:size]][:, read], both[size:, read]

    def closed(self, plant):
        """From all states and a disturbance at each sample, to the next states and to the measurements."""
        a, columns = plant.sampled(self.rate * self.count)
        sizes = np.cumsum([len(a), columns.shape[1] - 1, len(self.next), self.samples])
        state, queue, own, noise = np.split(np.eye(sizes[-1]), sizes[:-1])
        measured = np.zeros(noise.shape)
        for step, row in enumerate(self.commands):
            if step % self.count == 0:
                measured[step // self.count] = plant.c @ state + noise[step // self.count]
            queue = np.vstack([row[: len(own)] @ own + row[len(own) :] @ measured, queue])
            state, queue = a @ state + columns @ queue, queue[:-1]
        moved = (
            np.pad(self.next[:, : len(own)], ((0, 0), (sizes[1], self.samples))) + self.next[:, len(own) :] @ measured
        )
        return np.vstack([state, queue, moved]), measured

    def poles(self, plant):
        return np.linalg.eigvals(self.closed(plant)[0][:, : -self.samples])

    def radius(self, plant):
        return np.abs(self.poles(plant)).max()

    def sensitivity(self, plant):
        """A function from angles a period to matrices between the samples of a period."""
        (a, b), (c, d) = (np.split(part, [-self.samples], 1) for part in self.closed(plant))
        a, (sizes, _) = linalg.matrix_balance(a, permute=False, separate=True)
        triangle, basis = linalg.rsf2csf(*linalg.schur(a))
        b, c = basis.conj().T @ (b / sizes[:, None]), (c * sizes) @ basis

        def at(angles):
            z, states = np.repeat(np.exp(1j * angles), self.samples), np.tile(b, angles.size)
            for row in reversed(range(len(a))):
                states[row] = (states[row] + triangle[row, row + 1 :] @ states[row + 1 :]) / (z - triangle[row, row])
            return (c @ states).reshape(self.samples, -1, self.samples).transpose(1, 0, 2) + d

        return at

    def errors(self, sensitivity, frequencies):
        """The RMS at the samples for a unit phasor at each frequency."""
        turns = 2 * np.pi * np.asarray(frequencies) / self.rate
        phasors = np.exp(1j * np.outer(turns, np.arange(self.samples)))[:, :, None]
        return np.linalg.norm(sensitivity(turns * self.samples) @ phasors, axis=(1, 2)) / np.sqrt(self.samples)

    def telling_angles(self, plant):
        """An even grid, and points round each pole that is nearer to the circle than its spacing."""
        poles = self.poles(plant)
        poles = poles[(poles.imag >= 0) & (np.abs(poles) > 0.97)]
        near = np.angle(poles)[:, None] + np.outer(1 - np.abs(poles), np.tan(np.linspace(-1.5, 1.5, 21)))
        return np.unique(np.clip(np.r_[near.ravel(), np.linspace(0, np.pi, 400)], 1e-7, np.pi))
