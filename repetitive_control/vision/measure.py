"""From a frame to each joint's measurement."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..settings import Settings, SettingsError
from .settings import check_camera
from .spot import SMALLEST_SIDE, Spot, find_spot


def measure_frame(frame: np.ndarray, joints: Sequence[Settings]) -> list[float | None]:
    """A value for each joint's settings, or None where the frame shows nothing. Equal searches run once."""
    frame = np.atleast_3d(frame)
    spots: dict[tuple[float | None, ...], Spot | None] = {}
    values: list[float | None] = []
    for settings in joints:
        measure, scale = settings.require("camera.measure"), settings["camera.scale"]
        left, top, width, height = _region(settings, frame)
        search = left, top, width, height, settings["camera.threshold"]
        if search not in spots:
            spots[search] = find_spot(frame[top : top + height, left : left + width], settings["camera.threshold"])
        spot, axis = spots[search], int(measure in ("spot_x", "width"))
        if spot is None:
            values.append(None)
        elif measure in ("width", "height"):
            values.append(abs(scale) * spot.extent(axis))
        else:
            origin = (frame.shape[axis] - 1) / 2 if settings["camera.origin"] is None else settings["camera.origin"]
            values.append(scale * ((top, left)[axis] + spot.centre(axis) - origin))
    return values


def _region(settings: Settings, frame: np.ndarray) -> tuple[int, int, int, int]:
    check_camera(settings)
    rows, columns = frame.shape[:2]
    if min(rows, columns) < SMALLEST_SIDE:
        raise ValueError(f"the frame of {columns}×{rows} pixels is too small: a side needs {SMALLEST_SIDE}")
    left, top, width, height = map(int, settings["camera.region"] or (0, 0, columns, rows))
    if left + width > columns or top + height > rows:
        raise SettingsError(f"camera.region: {[left, top, width, height]} reaches outside the {columns}×{rows} frame")
    return left, top, width, height
