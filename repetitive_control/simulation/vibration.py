"""The vibration rig of Hillerström (1994, paper VI): a loudspeaker holds still a lever that an imbalance shakes.

The paper does not print its model. The stand-in has the structure that it describes: at 100 Hz, six stable poles,
two samples of delay and four zeros, of which a pair is near the unit circle at 4.7 Hz and one is outside it.
"""

from __future__ import annotations

import math

import numpy as np

from ..kernel import Network, tap
from ..loop.sections import add_plant
from ..lti import DiscretePlant
from ..settings import Settings, SettingsError
from .machine import Machine, commanded_joints, sampled_true_plant

LEVER = DiscretePlant.from_descending(
    [0.2, -0.1074, -0.4733, 0.5703, -0.1659], [1.0, 0.1483, 0.3612, 0.144, 0.209, 0.1942, 0.1892], 100.0
)


def build(settings: Settings, commands_per_sample: int) -> Machine:
    (joint,) = commanded_joints(settings, "lever")
    lever = sampled_true_plant(LEVER, settings, commands_per_sample)
    times, later = (settings[f"simulation.vibration.jump_{name}"] or () for name in ("times", "frequencies"))
    if len(times) != len(later):
        raise SettingsError(
            f"simulation.vibration.jump_frequencies: has {len(later)} values for {len(times)} jump_times"
        )
    if (np.diff(times) <= 0).any():
        raise SettingsError(f"simulation.vibration.jump_times: must rise, not {list(times)}")
    # In turns a sample.
    speeds = np.array([settings["simulation.vibration.frequency"], *later]) / LEVER.rate
    ramp = max(settings["simulation.vibration.jump_duration"], 1 / LEVER.rate)

    network = Network(joint)
    network.add("samples", tap("samples", lag=1), bias=1.0)
    jumps = []
    for position, (time, change) in enumerate(zip(times, np.diff(speeds), strict=True)):
        progress = tap("samples", 1 / (ramp * LEVER.rate))
        network.add(f"jump {position}", progress, bias=-min(time / ramp, 1e300), limits=(0.0, 1.0))
        jumps.append(tap(f"jump {position}", change))
    # The angle is the state, so a new frequency goes on from the same phase.
    network.add("turns", tap("turns", lag=1), *jumps, bias=speeds[0], wrap=1.0)
    network.add("imbalance", tap("turns"), wrap=1.0, table=np.sin(np.linspace(0, 2 * math.pi, 8192, endpoint=False)))
    add_plant(network, "response", joint, lever)
    network.add("acceleration", tap("response"), tap("imbalance", settings["simulation.vibration.amplitude"]))
    return Machine(network, 1, {joint: {settings["state_interface"]: "acceleration"}})
