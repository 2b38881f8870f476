"""The plot of an estimated response."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..identify.arx import ArxModel
from ..identify.response import Estimate
from .comparison import COLOURS

_GREY, _ORANGE, _BLUE = COLOURS[:3]


def draw(path: Path, estimate: Estimate, kept: Estimate, tolerance: float, model: ArxModel | None) -> None:
    figure = Figure(figsize=(9, 9), layout="constrained")
    size, phase, doubt, coherence = panels = figure.subplots(4, sharex=True, height_ratios=[3, 2, 2, 2])
    for points, colour, label in ((estimate, _GREY, "left out"), (kept, _BLUE, "kept")):
        style = {"color": colour, "marker": ".", "markersize": 3, "linestyle": ""}
        size.plot(points.frequencies, 20 * np.log10(np.abs(points.response)), label=label, **style)
        phase.plot(points.frequencies, np.angle(points.response, deg=True), **style)
        doubt.plot(points.frequencies, 100 * points.deviation / np.abs(points.response), **style)
        coherence.plot(points.frequencies, points.coherence, **style)
    if model:
        fitted = model.at(estimate.frequencies)
        size.plot(estimate.frequencies, 20 * np.log10(np.abs(fitted)), color=_ORANGE, linewidth=1, label="ARX model")
        phase.plot(estimate.frequencies, np.angle(fitted, deg=True), ".", color=_ORANGE, markersize=1)
    doubt.axhline(100 * tolerance, color=_GREY, linestyle="--", linewidth=1)
    size.set(ylabel="magnitude (dB)", xscale="log")
    size.legend(markerscale=3)
    phase.set(ylabel="phase (°)", ylim=(-190, 190), yticks=range(-180, 181, 90))
    doubt.set(ylabel="deviation (%)", yscale="log")
    coherence.set(ylabel="coherence", xlabel="frequency (Hz)", ylim=(-0.03, 1.03))
    coherence.xaxis.set_major_formatter("{x:g}")
    doubt.yaxis.set_major_formatter("{x:g}")
    for axes in panels:
        axes.grid(alpha=0.25, which="both")
    figure.savefig(path, dpi=110)


def draw_matrix(path: Path, estimate: Estimate, kept: Estimate, joints: list[str]) -> None:
    """The magnitudes, with a row for each measurement and a column for each command."""
    count = len(joints)
    figure = Figure(figsize=(max(9, 1.8 * count), max(7, 1.4 * count)), layout="constrained")
    panels = figure.subplots(count, count, sharex=True, sharey="row")
    for (row, column), axes in np.ndenumerate(panels):
        for points, values, colour, label in (
            (estimate, estimate.deviation, _ORANGE, "deviation"),
            (estimate, estimate.response, _GREY, "left out"),
            (kept, kept.response, _BLUE, "kept"),
        ):
            sizes = np.abs(values[:, row, column])
            decibels = 20 * np.log10(np.where(sizes > 0, sizes, np.nan))
            axes.plot(points.frequencies, decibels, ".", color=colour, markersize=2, label=label)
        axes.set(xscale="log", xlabel="frequency (Hz)", ylabel=f"to {joints[row]} (dB)")
        axes.set_title(f"from {joints[column]}" * (row == 0))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.25)
        axes.label_outer()
    panels[0, 0].legend(markerscale=4)
    figure.savefig(path, dpi=110)
