"""Files that are there whole or not at all."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any

import yaml

from ..settings import Settings


def write_atomically(path: Path, content: bytes) -> None:
    """An old file of that name survives any failure, a loss of power included."""
    with tempfile.TemporaryDirectory(dir=path.absolute().parent, prefix=".writing-") as folder:
        with (draft := Path(folder) / path.name).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def settings_text(settings: Settings, folder: Path | None = None) -> str:
    """A parameter file that ROS's own reader takes too. Paths inside `folder` are written relative to it."""
    nested: dict[str, Any] = {}
    for name, value in {"format_version": settings["format_version"], **settings.given}.items():
        if folder:
            value = settings.declaration(name).map_paths(value, lambda path: _within(folder, path))
        *groups, key = name.split(".")
        level = nested
        for group in groups:
            level = level.setdefault(group, {})
        level[key] = list(value) if isinstance(value, tuple) else value
    return yaml.dump(
        {"/**": {"ros__parameters": nested}}, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110
    )


def _within(folder: Path, path: Path) -> Path:
    return path.relative_to(folder) if path.is_relative_to(folder) else path


def write_settings(path: Path, settings: Settings) -> None:
    write_atomically(path, settings_text(settings, path.absolute().parent).encode())


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True  # ROS does not read them


_Dumper.add_representer(list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True))
