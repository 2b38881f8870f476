"""The settings of a camera."""

from __future__ import annotations

from ..settings import Setting, Settings, SettingsError
from .spot import SMALLEST_SIDE

SETTINGS = (
    Setting(
        "camera.measure",
        "text",
        None,
        "What to measure on `image`, instead of `joint_states`: a spot's centre, or a bright region's extent.",
        choices=("spot_x", "spot_y", "width", "height"),
        scopes=("joint",),
    ),
    Setting(
        "camera.region",
        "numbers",
        None,
        "Where to look: left, top, width and height. If unset, the whole frame.",
        "pixels",
        at_least=0,
        scopes=("joint",),
    ),
    Setting(
        "camera.scale",
        "number",
        1.0,
        "Units of the measurement for each pixel. A negative scale reverses a spot's axis.",
        scopes=("joint",),
    ),
    Setting(
        "camera.origin",
        "number",
        None,
        "The column (`spot_x`) or row (`spot_y`) of the whole frame that reads zero. If unset, the middle.",
        "pixels",
        scopes=("joint",),
    ),
    Setting(
        "camera.threshold",
        "number",
        None,
        "The pixel value at the bright region's edge; a darker frame is lost. If unset, it follows each frame.",
        scopes=("joint",),
    ),
)


def check_camera(settings: Settings) -> None:
    """What can be told without a frame."""
    region = settings["camera.region"]
    if region and (len(region) != 4 or any(value % 1 for value in region) or min(region[2:]) < SMALLEST_SIDE):
        raise SettingsError(
            "camera.region: must be left, top, width and height in whole pixels, "
            f"with sides of at least {SMALLEST_SIDE}, not {list(region)}"
        )
    if not settings["camera.scale"]:
        raise SettingsError("camera.scale: must not be 0")
