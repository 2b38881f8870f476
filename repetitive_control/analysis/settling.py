"""How long the learning takes."""

from __future__ import annotations

import math

import numpy as np

from ..kernel import Runner
from .loop import Loop

_BAND = 0.01
_MOST_TICKS = 4_000_000


def settling_time(loop: Loop, frequencies: np.ndarray, uncorrected: np.ndarray) -> float:
    """Seconds until the error stays within 1% of its `uncorrected` size of its steady state.

    A unit sine at each frequency starts at the plant's output. Infinite if it takes too long to simulate.
    """
    rate, ticks = loop.controller.sample_rate, loop.ticks_per_sample
    phases = np.exp(1j * np.arange(1, frequencies.size + 1) ** 2)  # so that the sines do not all peak together
    offsets = np.exp(2j * np.pi * frequencies[:, None] * np.arange(loop.samples) / rate)
    disturbance, steady = phases[:, None] * offsets, phases[:, None] * loop.steady_state(frequencies)[0]
    band = _BAND * np.linalg.norm(uncorrected)

    periods = max(2048 // loop.samples, 1)  # of the schedule, in one block
    turns = np.exp(2j * np.pi * np.arange(periods)[:, None] * loop.period * frequencies)
    inputs = np.zeros((periods * loop.samples, ticks, 2))
    runner = Runner(loop.network.linear(), "measurement")
    memory = max(length * loop.network.signals[name].every for name, length in loop.network.history().items()) // ticks
    done = settled = 0
    while done < 1.5 * settled + 2 * memory + rate / frequencies.min():
        if done * ticks > _MOST_TICKS:
            return math.inf
        now = turns * np.exp(2j * np.pi * frequencies * done / rate)
        inputs[:, 0, 1] = (now @ disturbance).real.ravel()
        transient = runner.run(inputs.reshape(-1, 2), ["measurement"])[::ticks, 0] - (now @ steady).real.ravel()
        outside = np.flatnonzero(np.abs(transient) > band)
        settled = done + int(outside[-1]) + 1 if outside.size else settled
        done += len(inputs)
    return settled / rate
