"""The fake print belt at 500 Hz, by the wall clock."""

from launch import LaunchDescription
from repetitive_control.ros.launching import fake_machine


def generate_launch_description() -> LaunchDescription:
    return fake_machine("belt", "classic", lockstep=False)
