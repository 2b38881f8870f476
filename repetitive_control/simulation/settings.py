"""The table of simulated machines, and their settings."""

from __future__ import annotations

from ..settings import Setting, Settings
from . import belt, camera, galvo, melt_pool, model, nanopositioner, pump, spot, vibration
from .machine import Machine

MACHINES = {
    "model": model.build_model,
    "galvo": galvo.build,
    "pump": pump.build,
    "stage": model.build_stage,
    "belt": belt.build,
    "vibration": vibration.build,
    "nanopositioner": nanopositioner.build,
    "spot": spot.build,
    "melt_pool": melt_pool.build,
}

SETTINGS = (
    Setting(
        "simulation.hardware",
        "text",
        "model",
        "The machine to simulate; `model` is the plant of these settings.",
        choices=tuple(MACHINES),
        live=False,
    ),
    Setting(
        "simulation.duration",
        "number",
        None,
        "How long to simulate. The fake hardware pauses there, until this is raised.",
        "s",
        at_least=0,
    ),
    Setting("simulation.lockstep", "flag", False, "The fake hardware waits for each command.", live=False),
    Setting(
        "simulation.frequencies",
        "numbers",
        None,
        "The disturbance's lines on `model`, `stage` and `spot`; if unset, the lines to reject.",
        "Hz",
        above=0,
    ),
    Setting("simulation.amplitudes", "numbers", (1.0,), "Their amplitudes: one for all, or one each, lowest first."),
    Setting("simulation.disturbance_at", "text", "output", "Where they add to the plant.", choices=("input", "output")),
    Setting("simulation.noise", "number", 0.0, "The standard deviation of the measurement's noise.", at_least=0),
    Setting("simulation.seed", "integer", 0, "Of the noise.", at_least=0, live=False),
    Setting("simulation.resolution", "number", 0.0, "The encoder's step; 0 for none.", at_least=0),
    Setting("simulation.gain_factor", "number", 1.0, "Model error: a factor on the true plant's gain."),
    Setting("simulation.extra_delay", "number", 0.0, "Model error: more dead time.", "s", at_most=100),
    *galvo.SETTINGS,
    *pump.SETTINGS,
    *belt.SETTINGS,
    *vibration.SETTINGS,
    *nanopositioner.SETTINGS,
    *camera.SETTINGS,
)


def build_machine(settings: Settings, commands_per_sample: int = 1) -> Machine:
    settings.require("sample_rate")
    return MACHINES[settings["simulation.hardware"]](settings, commands_per_sample)
