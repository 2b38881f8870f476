"""The fake steering mirror and its camera, in lockstep, with a vibration beyond the Nyquist frequency."""

from launch import LaunchDescription
from repetitive_control.ros.launching import fake_machine


def generate_launch_description() -> LaunchDescription:
    return fake_machine("spot", "mr_fmdob", lockstep=True)
