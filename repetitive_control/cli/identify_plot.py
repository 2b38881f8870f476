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
