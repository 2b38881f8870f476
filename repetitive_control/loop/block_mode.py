"""Block mode, for hardware that buffers: its settings, and the lead that it adds to the loop."""

from __future__ import annotations

from ..settings import Setting, Settings, SettingsError

SETTINGS = (
    Setting(
        "block.size",
        "integer",
        None,
        "Samples in a block. If set, the node answers `measurement_blocks` on `command_blocks`.",
        at_least=1,
        at_most=100_000,
        live=False,
    ),
    Setting(
        "block.lead",
        "number",
        None,
        "From a sample until the command computed from it is played, rounded to whole samples. It is added to "
        "`plant.delay`, and must cover one block and the round trip.",
        "s",
        above=0,
        at_most=1e6,
        live=False,
    ),
)


def lead_samples(settings: Settings) -> int:
    """Zero outside block mode."""
    size, rate = settings["block.size"], settings.require("sample_rate")
    if size is None:
        if settings["block.lead"] is not None:
            raise SettingsError("block.size: is required with block.lead")
        return 0
    lead = round(settings.require("block.lead") * rate)
    if lead <= size:
        raise SettingsError(f"block.lead: must be longer than a block, which takes {size / rate:g} s to measure")
    if any(settings[f"baseline.{name}"] is not None for name in ("num", "den", "kp", "ki", "kd")):
        raise SettingsError(
            "baseline: in block mode the fast loop stays in the drive. Leave baseline unset, and give as plant the "
            "response from the drive's set point to the measurement"
        )
    if settings["camera.measure"]:
        raise SettingsError("camera.measure: frames cannot come in blocks; unset block.size")
    return lead
