"""The settings of a camera."""

from ..settings import Setting

SETTINGS = (
    Setting(
        "camera.measure",
        "text",
        None,
        "What to measure in the frames on `image`. If unset, the sensor is `joint_states`.",
        choices=("spot_x", "spot_y", "width"),
        scopes=("joint",),
    ),
)
