"""The plot of the verb `spectrum`."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from ..identify.periods import Family
from ..identify.wandering import HANN_BANDWIDTH
from .comparison import COLOURS

_MOST_POINTS = 20_000


def plot(frequencies: np.ndarray, amplitudes: np.ndarray, families: list[Family], column: str, unit: str) -> Figure:
    """The spectrum with the families marked, over the RMS of all that is below each frequency."""
    figure = Figure(figsize=(9, 6), dpi=120, layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    cumulative = np.sqrt(np.cumsum(amplitudes**2) / (2 * HANN_BANDWIDTH))
    highest = max((1.5 * family.fundamental * family.harmonics[-1] for family in families), default=np.inf)
    shown = int(np.searchsorted(frequencies, highest))
    # A long record is drawn by the highest of each run of bins, so that no line is lost.
    starts = np.arange(0, shown, 1 + shown // _MOST_POINTS)
    peaks = np.maximum.reduceat(amplitudes[:shown], starts)
    upper.plot(frequencies[starts], peaks, color=COLOURS[0], linewidth=0.6)
    colours = COLOURS[1:]
    for place, family in enumerate(families):
        named = place < len(colours)
        label = f"{family.fundamental:.6g} {unit}" if named else "other families" if place == len(colours) else None
        lines, colour = family.fundamental * np.array(family.harmonics), colours[place] if named else "black"
        upper.plot(lines, family.amplitudes, "o" if named else ".", color=colour, markersize=4, label=label)
    if families:
        upper.legend(loc="upper right")
    if (top := max([peaks.max(), *(max(family.amplitudes) for family in families)])) > 0:
        upper.set(yscale="log", ylim=(max(np.median(peaks) / 10, 1e-6 * top), 2 * top))
    upper.set_title(column, parse_math=False)
    upper.set_ylabel("amplitude")
    lower.plot(frequencies[starts], cumulative[starts], color=COLOURS[2])
    lower.axhline(cumulative[-1], color=COLOURS[0], linestyle=":", label="all frequencies")
    lower.legend(loc="lower right")
    lower.set(xlabel=f"frequency ({unit})", ylabel="cumulative RMS", xlim=(0, frequencies[shown - 1]), ylim=(0, None))
    for axes in (upper, lower):
        axes.grid(alpha=0.3)
    return figure
