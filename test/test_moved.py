"""Programs that were written against an earlier release still import."""

import importlib
from pathlib import Path

import pytest

import repetitive_control as rc

RELEASED = (Path(__file__).parent / "samples/modules_v0.1.txt").read_text().split()


@pytest.mark.parametrize("name", [name for name in RELEASED if not name.startswith("ros.")])
def test_a_released_module_path_imports(name):
    assert importlib.import_module(f"repetitive_control.{name}").__name__.startswith("repetitive_control.")


def test_the_released_node_modules_are_in_place():
    """Importing them needs ROS, and some need launch."""
    assert all(importlib.util.find_spec(f"repetitive_control.{name}") for name in RELEASED if name.startswith("ros."))


def test_an_old_path_is_the_very_module():
    from repetitive_control.files import settings
    from repetitive_control.methods.lines import beyond_nyquist

    assert settings is rc.designing.settings_files
    assert beyond_nyquist is rc.methods.parts.lines.beyond_nyquist
    assert rc.designer.design is rc.design


def test_an_unknown_path_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("repetitive_control.files.nothing")
    assert not hasattr(rc, "nothing")
