"""Between a sensor_msgs/Image and numbers."""

from __future__ import annotations

import array
from collections.abc import Sequence

import numpy as np
from sensor_msgs.msg import Image

from ..settings import Settings
from ..vision.frames import view_frame
from ..vision.measure import measure_frame


def read_image(message: Image, joints: Sequence[Settings]) -> list[float | None]:
    """A value for each joint's settings, or None where the frame shows nothing. Raises ValueError for a bad frame."""
    layout = message.encoding, message.width, message.height, message.step, bool(message.is_bigendian)
    return measure_frame(view_frame(message.data, *layout), joints)


def mono8_image(frame: np.ndarray) -> Image:
    height, width = frame.shape
    # Any other type of data is checked byte by byte.
    return Image(height=height, width=width, encoding="mono8", step=width, data=array.array("B", frame.tobytes()))
