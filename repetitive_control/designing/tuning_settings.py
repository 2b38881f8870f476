"""The settings of autotune."""

from ..settings import Setting

SETTINGS = (
    Setting(
        "autotune.amplitude",
        "number",
        None,
        "The most that the excitation adds to the command. If unset, 5% of the span of `command_limits`, and without "
        "a baseline no more than the error's swing.",
        above=0,
        scopes=("joint",),
    ),
    Setting("autotune.max_speed", "number", None, "Of the excitation.", "1/s", above=0, scopes=("joint",)),
    Setting("autotune.max_acceleration", "number", None, "Of the excitation.", "1/s²", above=0, scopes=("joint",)),
    Setting("autotune.listening_time", "number", 180.0, "The longest to listen for periodic error.", "s", above=0),
    Setting("autotune.settling_periods", "number", 30.0, "Periods of the slowest fundamental to learn in.", above=0),
)
