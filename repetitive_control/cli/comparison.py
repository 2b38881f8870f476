"""Compares the error under several methods, as a table and as a plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .common import percent, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#7f7f7f", "#d9822b", "#1f6fb2", "#2a9d5c", "#a04ab0")


@dataclass(frozen=True, eq=False)
class Stretch:
    """A time under one method."""

    method: str
    start: float
    rate: float
    error: np.ndarray  # of the true output
    steady: int  # how many of the last values count as the steady state

    @property
    def tail(self) -> np.ndarray:
        return self.error[-self.steady :]

    def size(self, *, with_mean: bool) -> float:
        """The RMS, or the standard deviation. A loop that ran away overflows them."""
        with np.errstate(over="ignore", invalid="ignore"):
            size = np.sqrt(np.mean(self.tail**2)) if with_mean else self.tail.std()
        return float(size) if np.isfinite(size) else np.inf


def figures(stretches: Sequence[Stretch]) -> list[dict[str, Any]]:
    """Each stretch against the first: by its ripple, unless the first has next to none, as a stalled pump has."""
    first = stretches[0]
    with_mean = first.size(with_mean=False) < 0.001 * first.size(with_mean=True)
    before = first.size(with_mean=with_mean)
    return [
        {
            "method": stretch.method,
            "error_rms": stretch.size(with_mean=True),
            "error_std": stretch.size(with_mean=False),
            "three_sigma": 3 * stretch.size(with_mean=False),
            "residual": stretch.size(with_mean=with_mean) / before if 0 < before < np.inf else None,
        }
        for stretch in stretches
    ]


def describe(stretches: Sequence[Stretch]) -> str:
    rows = [["method", "RMS error", "3 sigma", "left", "power left"]]
    for row in figures(stretches):
        left = row["residual"]
        shares = ["-", "-"] if left is None else [percent(left), percent(left * left)]
        rows.append([row["method"], f"{row['error_rms']:.3g}", f"{row['three_sigma']:.3g}", *shares])
    return table(rows)


def _envelope(stretch: Stretch, most: int = 3000) -> tuple[np.ndarray, np.ndarray]:
    """The extremes of each short run of values, which draw the same picture as all of them."""
    run = max(stretch.error.size // most, 1)
    runs = stretch.error[: stretch.error.size // run * run].reshape(-1, run).clip(-1e100, 1e100)
    times = stretch.start + np.arange(len(runs)) * run / stretch.rate
    return np.repeat(times, 2), np.column_stack([runs.min(1), runs.max(1)]).ravel()


def draw(stretches: Sequence[Stretch], title: str, unit: str, highest: float) -> Figure:
    """The error over time, and its spectrum up to `highest` Hz."""
    from matplotlib.figure import Figure  # slow to import, and most commands draw nothing

    figure = Figure(figsize=(9, 6), layout="constrained")
    over_time, spectrum = figure.subplots(2)
    unit = f" ({unit})" if unit else ""
    top = 0.0
    for position, stretch in enumerate(stretches):
        style: dict[str, Any] = {"color": COLOURS[position % len(COLOURS)], "label": stretch.method}
        over_time.plot(*_envelope(stretch), linewidth=0.7, **style)
        tail = stretch.tail.clip(-1e100, 1e100)
        window = np.hanning(tail.size + 1)[:-1] if tail.size > 3 else np.ones(tail.size)
        amplitudes = np.abs(np.fft.rfft((tail - tail.mean()) * window)) * 2 / window.sum()
        width = 1.2 + 1.1 * (len(stretches) - 1 - position)  # a line that stayed the same is still seen
        spectrum.semilogy(np.fft.rfftfreq(tail.size, 1 / stretch.rate), amplitudes + 1e-300, linewidth=width, **style)
        top = max(top, amplitudes.max())
    over_time.set(title=title, xlabel="time (s)", ylabel="error" + unit)
    over_time.margins(x=0)
    spectrum.set(title="Steady state", xlabel="frequency (Hz)", ylabel="amplitude" + unit, xlim=(0, highest))
    spectrum.set_ylim((top or 1) * 1e-5, (top or 1) * 3)
    for axes in (over_time, spectrum):
        axes.grid(alpha=0.25)
    # A figure's legend gets room of its own only from Matplotlib 3.7 on.
    spectrum.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=len(stretches), frameon=False)
    return figure


def plot(stretches: Sequence[Stretch], path: Path, title: str, unit: str, highest: float) -> None:
    draw(stretches, title, unit, highest).savefig(path, dpi=110)
