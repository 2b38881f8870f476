"""The peristaltic pump of Hillerström (1994), with a load that is locked to the shaft angle.

At 20 Hz it is the identified y[k] = 0.644 y[k−1] + 0.374 u[k−4]. The real load is not published;
the stand-in takes load · exp(sin 2θ) from the drive, one peak for each of two rollers. A folded tube
takes a constant on top of that. At any other sample rate it is the same motor in s, sampled at that rate.
"""

from __future__ import annotations

import math

import numpy as np

from ..kernel import Network, tap
from ..lti import ContinuousPlant
from ..settings import Settings
from .machine import Machine, commanded_joints, true_plant

_GAIN, _TIME_CONSTANT = 0.374 / (1 - 0.644), -0.05 / math.log(0.644)
MOTOR = ContinuousPlant(np.array([_GAIN]), np.array([_TIME_CONSTANT, 1.0]), 0.15)


def build(settings: Settings, commands_per_sample: int) -> Machine:
    (joint,) = commanded_joints(settings, "pump")
    interval = 1 / (settings["sample_rate"] * commands_per_sample)
    delayed = true_plant(MOTOR, settings).sampled(1 / interval)
    decay = math.exp(-interval / _TIME_CONSTANT)

    network = Network(joint)
    profile = np.exp(np.sin(2 * np.linspace(0, 2 * np.pi, 8192, endpoint=False)))
    network.add("load", tap("angle", lag=1), wrap=2 * np.pi, table=profile)
    # One state, the speed itself, so that a shaft at standstill stores no reverse speed.
    network.add(
        "speed",
        tap("speed", decay, 1),
        tap(joint, [delayed.c @ delayed.late, delayed.c @ delayed.early], delayed.lag),
        tap("load", -settings["simulation.pump.load"] * _GAIN * (1 - decay)),
        bias=-settings["simulation.pump.fold"] * _GAIN * (1 - decay),
        limits=(0.0, math.inf),
    )
    network.add("angle", tap("angle", lag=1), tap("speed", interval), wrap=2 * np.pi)
    return Machine(network, commands_per_sample, {joint: {"position": "angle", "velocity": "speed"}})
