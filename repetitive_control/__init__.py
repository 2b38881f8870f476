"""Removes periodic error from machines. Importing this package needs no ROS."""

import importlib
import sys
from types import ModuleType

from .analysis import Certificate, Line
from .designing.designer import Design, design
from .loop.controller import Controller
from .moved import MOVED, MovedModules
from .running.control_loop import ControlLoop, start
from .settings import SettingsError
from .simulation.runner import Run, simulate

__all__ = [
    "Certificate",
    "ControlLoop",
    "Controller",
    "Design",
    "Line",
    "Run",
    "SettingsError",
    "design",
    "simulate",
    "start",
]

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> ModuleType:
    if name not in MOVED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f".{name}", __name__)
