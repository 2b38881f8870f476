"""The two-axis galvo scanner of Wang and Chen (2018), with the cross-talk and slew limit of their section 3.2.

Both axes are the identified model of equation 21. Y scans a sine under its own loop unless it is commanded.
In block mode a commanded axis keeps its own loop too, and the command is its set point.
The paper shows the cross-talk's spectrum but gives no model, so its strength here is a stand-in.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.chebyshev import chebval

from ..kernel import Network, tap
from ..loop.sections import add_plant
from ..lti import DiscretePlant
from ..settings import Settings
from .machine import Machine, add_sines, commanded_joints, sampled_true_plant

AXIS = DiscretePlant.from_descending(
    [0.061, 0.737, 0.351, 0.034, 0.0001], [1.0, 0.144, -0.773, -0.359, -0.034, -0.0001], 16000.0
)
_TRAVEL = 10.0  # V to the end stops, which also bound the model's slow unstable pole when no loop holds it


def _rectifier(amplitude: float) -> np.ndarray:
    """|y| less its mean over a scan of this amplitude, as a table over a period of 4 travels.

    The Chebyshev series ends at the tenth harmonic, as the drive's bandwidth would end it.
    """
    series = np.zeros(11)
    series[2::2] = [4 / np.pi * (-1) ** (n + 1) / (4 * n * n - 1) for n in range(1, 6)]
    swing = np.minimum(np.abs(np.fft.fftfreq(8192) * 4), 1)
    scan = min(amplitude / _TRAVEL, 1) * np.sin(np.linspace(0, np.pi, 16, endpoint=False))
    return _TRAVEL * (chebval(swing, series) - chebval(scan, series).mean())


def build(settings: Settings, commands_per_sample: int) -> Machine:
    network = Network(*commanded_joints(settings, "galvo_x", "galvo_y"))
    axis = sampled_true_plant(AXIS, settings, commands_per_sample)
    frequency, amplitude = settings["simulation.galvo.scan_frequency"], settings["simulation.galvo.scan_amplitude"]
    slew = settings["simulation.galvo.slew_limit"] / AXIS.rate

    network.add("rectified", tap("galvo_y/position", lag=1), wrap=4 * _TRAVEL, table=_rectifier(amplitude))
    coupling = (
        tap("rectified", settings["simulation.galvo.cross_talk"]),
        tap("galvo_y/position", settings["simulation.galvo.vibration"], 1),
    )
    references = {"galvo_x": [], "galvo_y": add_sines(network, "scan", [frequency], [amplitude], AXIS.rate)}
    for joint, disturbance in (("galvo_x", coupling), ("galvo_y", ())):
        # The signal conditioning limits the slope of what an axis is given: a command, or its own loop's reference.
        conditioned, position = f"{joint}/conditioned", f"{joint}/position"
        given = [tap(joint)] if joint in network.inputs else references[joint]
        own_loop = [tap(position, -1, 1)] if joint not in network.inputs or settings["block.size"] else []
        network.add(f"{joint}/change", *given, tap(conditioned, -1, 1), limits=(-slew, slew))
        network.add(conditioned, tap(conditioned, lag=1), tap(f"{joint}/change"))
        network.add(f"{joint}/input", tap(conditioned), *own_loop, *disturbance)
        add_plant(network, position, f"{joint}/input", axis, limits=(-_TRAVEL, _TRAVEL))
    return Machine(network, 1, {joint: {"position": f"{joint}/position"} for joint in ("galvo_x", "galvo_y")})
