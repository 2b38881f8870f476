"""Plants and loops for the tests. They are built on SciPy and share no code with the package."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

ROOT = Path(__file__).parent.parent
CONFIG = ROOT / "config"
needs_mujoco = pytest.mark.skipif(not importlib.util.find_spec("mujoco"), reason="the arm needs MuJoCo")
EXAMPLES = [
    pytest.param(path, id=path.stem, marks=[needs_mujoco] * path.stem.startswith("arm_"))
    for path in sorted(CONFIG.glob("*.yaml"))
]

GALVO = [0.061, 0.737, 0.351, 0.034, 0.0001], [1.0, 0.144, -0.773, -0.359, -0.034, -0.0001]
STAGE = [3.74488e9], [1.0, 565.5, 319775.2]


def servo(bandwidth=30.0, damping=0.7, gain=1.0, delay=0.0):
    speed = 2 * np.pi * bandwidth
    return {"domain": "s", "num": [gain * speed**2], "den": [1.0, 2 * damping * speed, speed**2], "delay": delay}


def add_on(**changes):
    """A servo drive with no baseline, and a period of 68.49 samples."""
    return {"sample_rate": 500.0, "fundamental": 7.3, "harmonics": [1, 2, 3], "plant": servo(delay=0.003), **changes}


class Plant:
    """A plant in z that is stepped one sample at a time."""

    def __init__(self, num, den):
        b, a = np.r_[np.zeros(len(den) - len(num)), num][1:] / den[0], np.divide(den[1:], den[0])
        self.taps, self.state, self.output = np.c_[b, a].tolist(), [0.0] * len(a), 0.0

    def step(self, command):
        command, last = float(command), self.output
        self.state = [s + b * command - a * last for s, (b, a) in zip([*self.state[1:], 0.0], self.taps, strict=True)]
        self.output = self.state[0]


class HeldPlant:
    """A plant in s, integrated in `fine` steps a command. The dead time must be a whole number of those."""

    def __init__(self, plant, rate, fine=10):
        a, b, c, _, _ = signal.cont2discrete(signal.tf2ss(plant["num"], plant["den"]), 1 / (rate * fine))
        # One product a step. The last entry is the command before it, and the output after it.
        self._advance = np.block([[a, b], [c @ a, c @ b]]).dot
        self._state = np.zeros(len(a) + 1)
        self.gain = 1.0
        self.queue = [0.0] * round(plant.get("delay", 0) * rate * fine)
        self.fine = fine
        self.output = 0.0
        self.trace = []

    def step(self, command):
        for _ in range(self.fine):
            self.trace.append(self.output)
            self.queue.append(command)
            self._state[-1] = self.gain * self.queue.pop(0)
            self._state = self._advance(self._state)
            self.output = self._state.item(-1)


def sines(frequencies, rate, samples, amplitudes=1.0):
    times = np.arange(samples)[:, None] / rate
    return (amplitudes * np.sin(2 * np.pi * np.asarray(frequencies) * times)).sum(1)


def close(controller, plant, at_output, reference=0.0, at_input=None, lost=()):
    """Errors and commands of a loop closed through the public `step`."""
    references = np.broadcast_to(reference, len(at_output)).tolist()
    errors, commands = [], []
    for k, disturbance in enumerate(np.asarray(at_output).tolist()):
        measurement = plant.output + disturbance
        commands.append(controller.step(None if k in lost else measurement, references[k]))
        plant.step(commands[-1] + (0 if at_input is None else at_input[k]))
        errors.append(references[k] - measurement)
    return np.array(errors), np.array(commands)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
