"""Arguments and output that several verbs share."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..designing.designer import Design, design
from ..designing.settings_files import load_settings
from ..settings import Settings, SettingsError


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the report as JSON")


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", help="a settings file")
    parser.add_argument("--method", help="the method, instead of the file's")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="change a setting")
    parser.add_argument("--joint", help="which joint, where they have settings of their own")
    add_json(parser)


def chosen_settings(arguments: argparse.Namespace) -> Settings:
    settings = _of_all_joints(arguments)
    return settings if arguments.joint is None else settings.for_joint(arguments.joint)


def _of_all_joints(arguments: argparse.Namespace) -> Settings:
    changes = {"method": arguments.method} if arguments.method else {}
    for assignment in arguments.set:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise SettingsError(f"--set {assignment}: expected NAME=VALUE, such as harmonics=[1,2,3]")
        changes[name.strip().rstrip(":")] = value
    return load_settings(arguments.settings, changes)


def designed(arguments: argparse.Namespace) -> Design:
    return design(_of_all_joints(arguments), joint=arguments.joint)


def output_file(text: str) -> Path:
    """An argument type that fails before the work is done, not after."""
    path = Path(text).expanduser()
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise argparse.ArgumentTypeError(f"cannot write {text}: it is a folder, or its folder does not exist")
    return path


def image_file(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise argparse.ArgumentTypeError(f"{text} must end in .png, .svg or .pdf")
    return output_file(text)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(report: Mapping[str, Any]) -> None:
    """JSON has no infinity, so an unbounded figure is null."""
    print(json.dumps(_finite(report), indent=2))


def table(rows: Sequence[Sequence[str]], align: str = ">") -> str:
    """Columns of text. The first, and any with no heading, is aligned left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            f"{cell:{align if place and rows[0][place] else '<'}{widths[place]}}" for place, cell in enumerate(row)
        )
        for row in rows
    )
    return "\n".join("  " + line.rstrip() for line in lines)


def percent(fraction: float) -> str:
    """A remainder, with three digits down to a size that no sensor shows."""
    if fraction < 1e-8:
        return "<0.000001%"
    return (
        f"{100 * fraction:.{min(6, max(0, 2 - math.floor(math.log10(100 * fraction))))}f}%"
        if fraction < 1e4
        else "huge"
    )
