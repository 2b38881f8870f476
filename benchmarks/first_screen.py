"""Runs the README's first example on the simulated arm, and draws it into docs/autotune.png."""

from __future__ import annotations

import contextlib
import os
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from repetitive_control.cli.comparison import COLOURS
from repetitive_control.designing.settings_files import load_settings
from repetitive_control.simulation.live import LiveMachine

from .measuring import ROOT, example

_WINDOW = 600  # samples, or about two cycles
_STAGES = {"listening": "listens", "exciting": "measures"}


class Robot:
    """The simulated machine of an example, with the methods that the manual's `robot` has."""

    def __init__(self, name: str, changes: Mapping[str, Any] | None = None) -> None:
        self.machine = LiveMachine(load_settings(example(name), changes))
        self.errors: list[np.ndarray] = []
        self.after_write: Callable[[], None] = lambda: None
        self._places = [list(self.machine.machine.joints).index(joint) for joint in self.machine.commanded]
        self._fields = self.machine.measure()

    def read(self, field: str = "") -> list[float]:
        return [self._fields[field or self.machine.field][place] for place in self._places]

    def references(self) -> Sequence[float]:
        return self.machine.cues().references or [0.0] * len(self._places)

    def write(self, commands: Sequence[float]) -> None:
        self.errors.append(np.subtract(self.references(), self.read()))
        self.machine.command(self.machine.sample, commands)
        self.machine.advance()
        self._fields = self.machine.measure()
        self.after_write()


def run(folder: Path) -> tuple[Robot, list[str]]:
    """With what autotune was doing at each sample."""
    robot, doing = Robot("arm_trigger", {"simulation.noise": 1e-5}), []
    names: dict[str, Any] = {"robot": robot}
    robot.after_write = lambda: doing.append(names["tuning"].progress.split()[0])
    block = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[0]
    with contextlib.ExitStack() as stack:
        stack.callback(os.chdir, Path.cwd())
        os.chdir(folder)
        exec(block, names)
    if not names["tuning"].succeeded:
        raise RuntimeError(names["tuning"].summary)
    for _ in range(10 * _WINDOW):  # the work goes on
        robot.write(names["loop"].step(robot.read(), robot.references()))
    return robot, doing


def draw(robot: Robot, doing: list[str]) -> Figure:
    errors, joints = 1000 * np.array(robot.errors), robot.machine.commanded
    times = np.arange(len(errors)) / robot.machine.settings["sample_rate"]
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    whole, close = figure.subplots(1, 2, width_ratios=(5, 2))
    levels = np.sqrt(np.mean(errors[len(errors) % _WINDOW :].reshape(-1, _WINDOW, len(joints)) ** 2, 1))
    for joint, level, colour in zip(joints, levels.T, COLOURS[1:], strict=False):
        whole.semilogy(times[::-_WINDOW][: level.size][::-1], level, color=colour, label=joint)
    start = 0
    for stage, samples in groupby(_STAGES.get(word, "learns") for word in doing):
        whole.axvline(times[start], color="black", linewidth=0.6)
        whole.text(times[start], 1.03, stage, transform=whole.get_xaxis_transform())
        start += len(list(samples))
    whole.set(xlabel="time of the simulated arm (s)", ylabel="RMS error (mrad)", xlim=(0, times[-1]))
    whole.yaxis.set_major_formatter("{x:g}")
    whole.legend(loc="lower left", bbox_to_anchor=(0.15, 0.05), frameon=False)

    close.plot(times[:_WINDOW], errors[:_WINDOW, 0], color=COLOURS[0], label="before")
    close.plot(times[:_WINDOW], errors[-_WINDOW:, 0], color=COLOURS[1], label="after")
    close.set(xlabel="time (s)", ylabel=f"error of the {joints[0]} (mrad)")
    close.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=2, frameon=False)
    for axes in (whole, close):
        axes.grid(alpha=0.25)
    return figure


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        draw(*run(Path(scratch))).savefig(ROOT / "docs/autotune.png", dpi=110)
