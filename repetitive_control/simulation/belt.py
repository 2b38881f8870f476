"""The print belt of Aarnoudse and others (2024): their closed loop, with the disturbances of section 2.1 on its output.

The paper gives the frequencies. The amplitudes, which fall as 1/k² with the harmonic, are a stand-in.
"""

from __future__ import annotations

import numpy as np

from ..designing.simulation_settings import BELTS, ROLLERS
from ..lti import DiscretePlant
from ..settings import Settings
from .machine import Machine, commanded_joints
from .model import disturbed

# Equation 27 as printed is unstable through rounding. This last coefficient gives it unit static gain.
CLOSED_LOOP = DiscretePlant.from_descending(
    [0.0007698, -0.0006865], [1, -4.513, 8.386, -8.041, 3.979, -0.8109167], 500.0
)


def build(settings: Settings, commands_per_sample: int) -> Machine:
    lines = [(frequency, settings["simulation.belt.rollers"]) for frequency in ROLLERS]
    for name, (frequency, count) in BELTS.items():
        lines += [(k * frequency, settings[f"simulation.belt.{name}"] / k**2) for k in range(1, count + 1)]
    frequencies, amplitudes = np.transpose(lines)
    joints = commanded_joints(settings, "belt")
    return disturbed(CLOSED_LOOP, joints, settings, commands_per_sample, (frequencies, amplitudes))
