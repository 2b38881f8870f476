"""The piezo nanopositioner of Eielsen, Teo and Fleming, which they sample at 10 kHz. Command and position are in µm.

The paper does not print a model, so this is a stand-in: hysteresis, then an amplifier, two flexure modes and a delay.
"""

from __future__ import annotations

import numpy as np

from ..kernel import Network, tap
from ..loop.sections import add_plant
from ..lti import ContinuousPlant
from ..settings import Settings
from .machine import Machine, commanded_joints, sampled_true_plant

_PLAYS = (0.25, 0.5, 1.0, 2.0, 4.0)  # half-widths, in µm


def _mode(frequency: float, damping: float) -> np.ndarray:
    speed = 2 * np.pi * frequency
    return np.array([1 / speed**2, 2 * damping / speed, 1.0])


def _flexure() -> ContinuousPlant:
    first, second, amplifier = _mode(1300.0, 0.03), _mode(3100.0, 0.02), [1 / (2 * np.pi * 2000.0), 1.0]
    return ContinuousPlant(0.1 * first + 0.9 * second, np.convolve(np.convolve(first, second), amplifier), 1.5e-4)


FLEXURE = _flexure()


def build(settings: Settings, commands_per_sample: int) -> Machine:
    (joint,) = commanded_joints(settings, "nanopositioner")
    network = Network(joint)
    # A Prandtl-Ishlinskii model. Each play operator is the command less a slack, which follows it up to a clamp.
    share = settings["simulation.nanopositioner.hysteresis"] / len(_PLAYS)
    slacks = [
        network.add(f"slack {width}", tap(f"slack {width}", lag=1), tap(joint, [1, -1]), limits=(-width, width))
        for width in _PLAYS
    ]
    network.add("stroke", tap(joint), *(tap(slack, -share) for slack in slacks))
    add_plant(network, "position", "stroke", sampled_true_plant(FLEXURE, settings, commands_per_sample))
    return Machine(network, commands_per_sample, {joint: {"position": "position"}})
