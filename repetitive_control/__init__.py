"""Removes periodic error from machines. Importing this package needs no ROS."""

from .analysis import Certificate, Line
from .controller import Controller
from .designer import Design, design
from .settings import SettingsError
from .simulation.runner import Run, simulate

__all__ = ["Certificate", "Controller", "Design", "Line", "Run", "SettingsError", "design", "simulate"]
