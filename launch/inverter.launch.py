"""The fake inverter at 4 kHz, in lockstep."""

from launch import LaunchDescription
from repetitive_control.ros.launching import fake_machine


def generate_launch_description() -> LaunchDescription:
    return fake_machine("inverter", "auto", lockstep=True, settings="inverter_frequency")
