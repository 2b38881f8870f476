"""The fake motor with cogging at 400 Hz, by the wall clock."""

from launch import LaunchDescription
from repetitive_control.ros.launching import fake_machine


def generate_launch_description() -> LaunchDescription:
    return fake_machine("motor", "auto", lockstep=False, settings="motor_angle")
