"""The fake galvo at 16 kHz, in lockstep."""

from launch import LaunchDescription
from repetitive_control.ros.launching import fake_machine


def generate_launch_description() -> LaunchDescription:
    return fake_machine("galvo", "harmonic", lockstep=True)
