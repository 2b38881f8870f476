"""A servo motor with nine slots and six poles, from torque to speed, and the profile of speeds that it is to follow.

It is no model of a real one. Its load depends on the shaft's true angle, so it goes with any ripple of the speed.
As a drive does, it reports as its speed the change of the angle over the last sample.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable

import numpy as np

from ..kernel import Network, tap
from ..loop.sections import add_plant
from ..lti import ContinuousPlant
from ..settings import Settings, SettingsError
from .cues import Cues
from .machine import Machine, commanded_joints, true_plant

_INERTIA, _DRAG = 4e-4, 2e-4  # kg m², N m s
ROTOR = ContinuousPlant(np.ones(1), np.array([_INERTIA, _DRAG]), 0.0025)
# By order, N m and rad: an eccentric load, an offset of a current sensor, and the slots against the poles.
LOAD = {1: (0.008, 0.4), 3: (0.012, 2.1), 18: (0.05, 0.0), 36: (0.02, 1.2)}


def build(settings: Settings, commands_per_sample: int) -> Machine:
    (joint,) = commanded_joints(settings, "motor")
    interval = 1 / (settings["sample_rate"] * commands_per_sample)
    decay = math.exp(-interval * _DRAG / _INERTIA)
    angles = np.linspace(0, 2 * np.pi, 1 << 14, endpoint=False)
    load = np.sum([size * np.sin(order * angles + phase) for order, (size, phase) in LOAD.items()], axis=0)

    network = Network(joint)
    add_plant(network, "driven", joint, true_plant(ROTOR, settings).sampled(1 / interval))
    network.add("load", tap("angle", lag=1), tap("speed", interval / 2, 1), wrap=2 * np.pi, table=load)
    braking = settings["simulation.motor.cogging"] * (1 - decay) / _DRAG
    network.add("braked", tap("braked", decay, 1), tap("load", braking))
    network.add("speed", tap("driven"), tap("braked", -1))
    network.add("angle", tap("angle", lag=1), tap("speed", [interval / 2, interval / 2]))
    network.add("encoder", tap("speed", np.convolve([0.5, 0.5], np.ones(commands_per_sample) / commands_per_sample)))
    joints = {joint: {"position": "angle", "velocity": "encoder"}}
    return Machine(network, commands_per_sample, joints, cues=_profile(settings))


def _profile(settings: Settings) -> Callable[[int], Cues]:
    times, speeds = settings["simulation.motor.times"], settings["simulation.motor.speeds"]
    if len(times) != len(speeds):
        raise SettingsError(f"simulation.motor.speeds: has {len(speeds)} values for {len(times)} times")
    if (np.diff(times) <= 0).any():
        raise SettingsError(f"simulation.motor.times: must rise, not {list(times)}")
    rate = settings["sample_rate"]

    def cues(sample: int) -> Cues:
        rounds, time = divmod(sample / rate, times[-1])
        leg = bisect.bisect_right(times, time)
        since, speed = (times[leg - 1], speeds[leg - 1]) if leg else (0.0, speeds[-1] if rounds else 0.0)
        share = math.sin(math.pi / 2 * (time - since) / (times[leg] - since)) ** 2
        return Cues((2 * math.pi * (speed + share * (speeds[leg] - speed)),))

    return cues
