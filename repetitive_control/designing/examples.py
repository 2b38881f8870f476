"""Finds the example settings, in a checkout and wherever pip or colcon installed them."""

from __future__ import annotations

from pathlib import Path

from ..settings import SettingsError


def example(name: str) -> Path:
    """The path of config/<name>.yaml, which need not exist."""
    package = Path(__file__).absolute().parent.parent
    for folder in (package.resolve().parent, *(parent / "share" / package.name for parent in package.parents)):
        if (folder / "package.xml").is_file() and (folder / "config").is_dir():
            return folder / "config" / f"{name}.yaml"
    raise SettingsError(f"the examples are not installed: no share/{package.name}/config above {package}")
