"""Where the files of a running controller go."""

from __future__ import annotations

import itertools
import os
import time
from pathlib import Path


def output_folder(chosen: str | None, controller: str) -> Path:
    """`chosen` is the setting `output_folder`, and `controller` a node's full name."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser().absolute()
    return Path(chosen or home / "repetitive_control" / controller.strip("/"))


def new_tuning_folder(parent: Path) -> Path:
    """It is made now, so that autotune does not find out only at its end that it cannot write."""
    name = time.strftime("autotune-%Y%m%d-%H%M%S")
    names = itertools.chain([name], (f"{name}-{count}" for count in itertools.count(2)))
    folder = next(parent / each for each in names if not (parent / each).exists())
    folder.mkdir(parents=True)
    return folder
