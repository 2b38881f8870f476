"""A steering mirror that aims a vibrating beam at a camera. Commands and the spot's place are in mm on the sensor."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..lti import ContinuousPlant
from ..settings import Settings
from .camera import X, Y
from .machine import Machine, commanded_joints
from .model import disturbed

_SPEED = 2 * math.pi * 400
MIRROR = ContinuousPlant(np.array([_SPEED**2]), np.array([1.0, 1.4 * _SPEED, _SPEED**2]), 0.004)  # the camera's latency
_RADIUS = 0.025  # mm, the beam's standard deviation


def build(settings: Settings, commands_per_sample: int) -> Machine:
    joints = commanded_joints(settings, "mirror_x", "mirror_y")
    return replace(disturbed(MIRROR, joints, settings, commands_per_sample), scene=_scene)


def _scene(places: Mapping[str, float]) -> np.ndarray:
    across, down = X - places.get("mirror_x", 0.0), Y - places.get("mirror_y", 0.0)
    return np.exp(-0.5 * (across / _RADIUS) ** 2) * np.exp(-0.5 * (down / _RADIUS) ** 2)
