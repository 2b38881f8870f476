"""From a sensor_msgs/Image to measurements."""

from __future__ import annotations

from collections.abc import Sequence

from sensor_msgs.msg import Image

from ..settings import Settings


def read_image(message: Image, joints: Sequence[Settings]) -> list[float | None]:
    """A value for each joint's settings, or None where the frame shows nothing. Raises ValueError for a bad frame."""
    raise NotImplementedError
