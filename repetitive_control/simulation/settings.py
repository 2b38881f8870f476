"""The table of simulated machines."""

from __future__ import annotations

from ..designing.simulation_settings import SETTINGS as SETTINGS
from ..settings import Settings, SettingsError
from . import arm, belt, galvo, inverter, melt_pool, model, motor, nanopositioner, pump, spot, vibration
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
    "motor": motor.build,
    "inverter": inverter.build,
    "arm": arm.build,
}


def build_machine(settings: Settings, commands_per_sample: int = 1) -> Machine:
    """One that is all in its network."""
    if settings["simulation.hardware"] == "arm":
        raise SettingsError("simulation.hardware: the arm runs in MuJoCo, and is no network")
    return build_any_machine(settings, commands_per_sample)


def build_any_machine(settings: Settings, commands_per_sample: int = 1) -> Machine:
    settings.require("sample_rate")
    return MACHINES[settings["simulation.hardware"]](settings, commands_per_sample)
