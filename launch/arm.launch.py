"""The fake arm at 100 Hz, by the wall clock. It needs MuJoCo."""

from launch import LaunchDescription
from repetitive_control.ros.launching import fake_machine


def generate_launch_description() -> LaunchDescription:
    return fake_machine("arm", "auto", lockstep=False, settings="arm_trigger")
