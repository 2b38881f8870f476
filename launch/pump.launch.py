"""The fake pump, by the wall clock."""

from launch import LaunchDescription
from repetitive_control.ros.launching import fake_machine


def generate_launch_description() -> LaunchDescription:
    return fake_machine("pump", "harmonic", lockstep=False)
