"""The fake nanopositioner at 10 kHz, in lockstep."""

from launch import LaunchDescription
from repetitive_control.ros.launching import fake_machine


def generate_launch_description() -> LaunchDescription:
    return fake_machine("nanopositioner", "classic", lockstep=True)
