"""One phase of an inverter behind a choke, on a distorted grid whose frequency wanders.

It is no model of a real one. The command is the voltage on top of the inverter's own feedforward, and the measurement
is how far the current is from its demand.
"""

from __future__ import annotations

import math

import numpy as np

from ..kernel import Network, tap
from ..loop.sections import add_plant
from ..lti import ContinuousPlant
from ..settings import Settings, SettingsError
from .machine import Machine, commanded_joints, true_plant

CHOKE = ContinuousPlant(np.ones(1), np.array([4e-3, 0.2]), 2.5e-4)
# By harmonic, V and rad: what the feedforward leaves of the grid's voltage.
GRID = {1: (4.0, 0.0), 3: (3.0, 0.7), 5: (9.0, 2.9), 7: (6.0, 1.1), 11: (3.5, 4.0), 13: (2.5, 5.2)}


def build(settings: Settings, commands_per_sample: int) -> Machine:
    (joint,) = commanded_joints(settings, "inverter")
    rate = settings["sample_rate"] * commands_per_sample
    nominal, wander = settings["simulation.inverter.frequency"], settings["simulation.inverter.wander"]
    if wander >= nominal:
        raise SettingsError(f"simulation.inverter.wander: must be under the frequency of {nominal:g} Hz")
    angles = np.linspace(0, 2 * math.pi, 1 << 14, endpoint=False)
    voltage = np.sum([size * np.sin(harmonic * angles + phase) for harmonic, (size, phase) in GRID.items()], axis=0)

    network = Network(joint)
    network.add("swings", tap("swings", lag=1), bias=1 / (settings["simulation.inverter.wander_time"] * rate), wrap=1.0)
    network.add("swing", tap("swings"), wrap=1.0, table=np.sin(angles))
    network.add("frequency", tap("swing", wander), bias=nominal, initial=nominal)
    network.add("turns", tap("turns", lag=1), tap("frequency", 1 / rate), wrap=1.0)
    network.add("grid", tap("turns"), wrap=1.0, table=voltage)
    network.add("voltage", tap(joint), tap("grid", -1))
    add_plant(network, "current", "voltage", true_plant(CHOKE, settings).sampled(rate))
    return Machine(
        network, commands_per_sample, {joint: {settings["state_interface"]: "current"}}, frequency="frequency"
    )
