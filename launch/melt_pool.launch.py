"""The fake laser scan and the camera on its melt pool, in lockstep."""

from launch import LaunchDescription
from repetitive_control.ros.launching import fake_machine


def generate_launch_description() -> LaunchDescription:
    return fake_machine("melt_pool", "harmonic", lockstep=True)
