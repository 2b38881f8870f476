"""A recorded run of `rc.start` with one fault after another, which every other shell of the runtime has to repeat."""

import functools
import math
from typing import NamedTuple

import numpy as np
from common import HeldPlant, add_on, sines

import repetitive_control as rc

METHODS = ("harmonic", "classic")


class Run(NamedTuple):
    measurements: np.ndarray  # NaN where one is lost
    references: np.ndarray  # NaN where none arrives
    commands: np.ndarray  # NaN where there is none
    states: list


def settings(method):
    """A position drive that starts far from zero."""
    limits = {"command_limits": [-4.0, 1.0], "sensor_timeout": 0.1}
    return add_on(method=method, joints=["axis"], fundamental=10.0, **limits)


@functools.cache
def recorded(method):
    loop, plant = rc.start(settings(method)), HeldPlant(settings(method)["plant"], 500, fine=2)
    for _ in range(300):
        plant.step(-2.0)
    chance, rows, states, command = np.random.default_rng(7), [], [], -2.0
    disturbance = sines([10, 20, 30], 500, 6000, 0.02) + 1e-4 * chance.normal(size=6000)
    for k in range(6000):
        measurement = plant.output + disturbance[k]
        if k < 3 or 1000 <= k < 1100 or (k < 1000 and chance.random() < 0.03):
            measurement = math.nan
        elif k in (400, 700, 701):
            measurement += 30.0
        elif 1500 < k < 1700:
            measurement = rows[-1][0]
        elif k == 3000:
            plant.queue += plant.queue[-1:] * 16
        reference = {500: -1.9, 1450: -1.0, 1502: -1.3, 1750: -1.5}.get(k, math.nan)
        rows.append((measurement, reference, *loop.step([measurement], [reference])))
        states.append(loop.status["axis"].split(":")[0])
        plant.step(command := rows[-1][2] if math.isfinite(rows[-1][2]) else command)
    return Run(*np.array(rows).T, states)
