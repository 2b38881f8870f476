"""Turns whatever goes wrong in reading a file into a message."""

from __future__ import annotations

import importlib
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..settings import SettingsError

NO_MEMORY = "needs more memory than there is; save a shorter part or fewer columns"


@contextmanager
def reading(path: str | Path) -> Iterator[Path]:
    """Puts the file's name before every message."""
    try:
        yield Path(path).expanduser()
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    except OSError as error:
        raise SettingsError(f"{path}: cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise SettingsError(f"{path}: {NO_MEMORY}") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """For the libraries' parsers, which raise errors of any type on a damaged file."""
    try:
        yield
    except (SettingsError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise SettingsError(f"cannot be read as {kind}; is it damaged or cut off? ({str(error)[:200]})") from None


def library(module: str, package: str, kind: str) -> Any:
    """Imports the reader of a format that is an extra, or says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SettingsError(f"is {kind}, which needs the {package} package{_installation(package)}") from None


def _installation(package: str) -> str:
    if sys.prefix != sys.base_prefix:
        return f": {shlex.quote(sys.executable)} -m pip install {package}"
    # Ubuntu lets pip install only into a virtual environment. This one keeps the system's NumPy, which ROS needs.
    return (
        ". Install it in an environment that sees the system's packages, and run the command from there:\n"
        "  sudo apt install python3-venv\n"
        "  python3 -m venv --system-site-packages ~/rc-env\n"
        f"  ~/rc-env/bin/pip install {package}\n"
        "  ~/rc-env/bin/python -m repetitive_control ..."
    )
