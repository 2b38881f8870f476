"""The camera of the simulated machines: 160×120 pixels of 0.01 mm, with an exposure too short to blur."""

from __future__ import annotations

import numpy as np

from ..settings import Settings

_PIXEL = 0.01  # mm
_BACKGROUND, _BRIGHT = 20.0, 200.0

# Each pixel's place in mm from the middle, as a row and a column.
X = _PIXEL * (np.arange(160) - 79.5)[None, :]
Y = _PIXEL * (np.arange(120) - 59.5)[:, None]


def expose(scene: np.ndarray, settings: Settings, noise: np.random.Generator) -> np.ndarray:
    """The 8-bit frame of a scene whose brightness is 0 to 1."""
    frame = _BACKGROUND + settings["simulation.camera.noise"] * noise.standard_normal(scene.shape, np.float32)
    if not settings["simulation.camera.covered"]:
        frame += _BRIGHT * scene
    return np.clip(np.rint(frame), 0, 255).astype(np.uint8)
