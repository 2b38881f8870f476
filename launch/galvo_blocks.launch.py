"""The fake galvo at 16 kHz by the wall clock, streamed in blocks."""

from launch import LaunchDescription
from repetitive_control.ros.launching import fake_machine


def generate_launch_description() -> LaunchDescription:
    return fake_machine("galvo", "harmonic", lockstep=False, settings="galvo_harmonic_blocks")
