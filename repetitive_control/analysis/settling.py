"""How long the learning takes."""

from __future__ import annotations

import math

import numpy as np

from ..kernel import Runner
from .loop import Loop
from .stability import LOG_RADIUS

_BAND = 0.01
_MOST_TICKS = 2_000_000  # of a simulation
_PARTS = 8  # into which an interval of the sweep is split for the transform
_MOST_KINKS = 4000
_TIMES = 256  # in one pass


def settling_time(loop: Loop, frequencies: np.ndarray, uncorrected: np.ndarray) -> float:
    """Seconds until the error stays within 1% of its `uncorrected` size of its steady state.

    A unit sine at each frequency starts at the plant's output. A long transient is transformed, not simulated.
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
    while done < (needed := 1.5 * settled + 2 * memory + rate / frequencies.min()):
        if done and needed * ticks > _MOST_TICKS:
            return _by_transform(loop, frequencies, disturbance, steady, band, max(settled / loop.samples, 1))
        now = turns * np.exp(2j * np.pi * frequencies * done / rate)
        inputs[:, 0, 1] = (now @ disturbance).real.ravel()
        transient = runner.run(inputs.reshape(-1, 2), ["measurement"])[::ticks, 0] - (now @ steady).real.ravel()
        outside = np.flatnonzero(np.abs(transient) > band)
        settled = done + int(outside[-1]) + 1 if outside.size else settled
        done += len(inputs)
    return settled / rate


def _by_transform(
    loop: Loop, frequencies: np.ndarray, disturbance: np.ndarray, steady: np.ndarray, band: float, earliest: float
) -> float:
    """From the envelope of the transient, which is the inverse Fourier transform of its spectrum.

    The sweep resolves every pole, so the spectrum is a polyline on a grid a little finer. The transform of that at a
    late time k is a sum over its kinks, Σ change of slope · exp(j·angle·k)/k². Times are in periods of the schedule.
    """
    swept = loop.sweep.angles
    parts = int(np.clip(1_000_000 // swept.size, 1, _PARTS))
    angles = np.interp(np.arange(0, (swept.size - 1) * parts + 1) / parts, np.arange(swept.size), swept)
    sensitivity, back = loop.sensitivity(angles)[:, 0], np.exp(-LOG_RADIUS - 1j * angles)
    spectrum = np.zeros(angles.size, complex)
    for turn, given, left in zip(
        np.exp(2j * np.pi * frequencies * loop.period), disturbance, steady[:, 0], strict=True
    ):
        spectrum += (sensitivity @ given - left) / (1 - turn * back) / 2
        spectrum += (sensitivity @ given.conj() - left.conjugate()) / (1 - turn.conjugate() * back) / 2
    slopes = np.diff(spectrum) / np.diff(angles)
    # At both ends the spectrum goes on as its mirror image.
    kinks = np.r_[1j * slopes[0].imag, np.diff(slopes), -1j * slopes[-1].imag] / np.pi
    latest = math.sqrt(np.abs(kinks).sum() / band)
    sharpest = np.argsort(np.abs(kinks))[-_MOST_KINKS:]
    for _ in range(2):
        times = np.geomspace(earliest, max(latest, earliest), _TIMES)
        sizes = np.abs(np.exp(1j * np.outer(times, angles[sharpest])) @ kinks[sharpest]) / times**2
        last = np.flatnonzero(sizes * np.exp(LOG_RADIUS * times) > band).max(initial=0)
        earliest, latest = times[last], 1.5 * times[last]  # lines that beat may peak again between two times
    return float(earliest * loop.period)
