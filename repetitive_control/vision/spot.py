"""Finds the brightest thing in a frame, and measures it to a fraction of a pixel.

Only the search for the peak sees every pixel, in the frame's own type. The rest works on the peak's neighbourhood.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

SMALLEST_SIDE = 4
_CONTRAST = 4.0  # standard deviations; Gaussian noise lifts all of 2×2 pixels so high once in 1e18
_SKIRT = 0.2  # of the peak: what is dimmer has more noise than say in the centre
_FIRST_REACH = 12  # pixels round the peak
_BORDER_SAMPLES = 128  # for each side


@dataclass(frozen=True, eq=False)
class Spot:
    """Axis 0 is y and axis 1 is x. A pixel's centre is at its index."""

    pixels: np.ndarray  # a box round the spot, with a dark pixel to spare where the frame has one
    corner: tuple[int, int]  # of the box in the frame
    floor: float  # the level above which pixels count for the centre
    edge: float  # the level at which the extent is taken

    def centre(self, axis: int) -> float:
        """The centroid of the light above the floor, to which a pixel that crosses the floor adds no jump."""
        weights = np.maximum(self.pixels - self.floor, 0).sum(1 - axis)
        return self.corner[axis] + float(weights @ np.arange(weights.size) / weights.sum())

    def extent(self, axis: int) -> float:
        """Between the outermost crossings of the edge level, or the frame's border if the region reaches it."""
        profile = self.pixels.max(1 - axis) - self.edge
        first, last = np.flatnonzero(profile > 0)[[0, -1]]
        before = profile[first] / (profile[first] - profile[first - 1]) if first else 0.5
        after = profile[last] / (profile[last] - profile[last + 1]) if last + 1 < profile.size else 0.5
        return float(last - first + before + after)


def find_spot(frame: np.ndarray, threshold: float | None = None) -> Spot | None:
    """In rows × columns × channels. None if no 2×2 pixels stand out from the noise, and above any `threshold`."""
    background, noise = _background(frame)
    row, column = _peak(frame)
    dimmest = np.fmin.reduce(_grey(frame[row : row + 2, column : column + 2]), axis=None)
    if not dimmest > background + _CONTRAST * noise:  # also where either is NaN
        return None
    if threshold is not None and not background < threshold < dimmest:
        return None

    reach = _FIRST_REACH
    while True:
        top, left = max(row - reach, 0), max(column - reach, 0)
        pixels = _repaired(_grey(frame[top : row + reach + 2, left : column + reach + 2]), background)
        y, x = max(row - top - 1, 0), max(column - left - 1, 0)
        near = pixels[y : y + 4, x : x + 4]
        down, across = divmod(int(near.argmax()), near.shape[1])
        y, x = y + down, x + across
        height = pixels[y, x] - background
        floor = background + min(max(_SKIRT * height, 3 * noise), height / 2) if threshold is None else threshold
        if not pixels[y, x] > floor:  # a hot pixel among invalid ones
            return None
        lit = pixels > floor
        rows = _run(lit.max(1), y)
        columns = _run(lit[rows].max(0), x)
        rows = _run(lit[:, columns].max(1), y)
        cut = (
            (run.start == 0 < start) or (run.stop >= size and start + size < whole)
            for run, start, size, whole in zip((rows, columns), (top, left), lit.shape, frame.shape[:2], strict=True)
        )
        if not any(cut):
            edge = background + height / 2 if threshold is None else threshold
            return Spot(pixels[rows, columns], (top + rows.start, left + columns.start), floor, edge)
        reach *= 2


def _grey(pixels: np.ndarray) -> np.ndarray:
    """The mean of the channels, with NaN for what is not finite."""
    grey = pixels[..., 0].astype(float)
    if pixels.dtype.kind == "f":
        grey[np.isinf(grey)] = np.nan
    for channel in range(1, pixels.shape[-1]):
        grey += pixels[..., channel]
    return grey / pixels.shape[-1]


def _background(frame: np.ndarray) -> tuple[float, float]:
    """Its level and standard deviation, from the border, since the bright region may fill most of the inside."""
    down, across = (size // _BORDER_SAMPLES + 1 for size in frame.shape[:2])
    sides = frame[0, ::across], frame[::down, -1], frame[-1, ::-across], frame[::-down, 0]
    border = _grey(np.concatenate(sides))
    border = border[~np.isnan(border)]
    if border.size < 2:
        return np.nan, np.nan
    level = _quantile(border, 0.5)
    spread = _quantile(np.abs(border - level), 0.5) / 0.6745
    # Where black clips half of the noise, that spread is zero; the steps between pixels still show it.
    roughness = _quantile(np.abs(np.diff(border)), 0.9) / 2.326
    return level, max(spread, roughness, 0.0 if frame.dtype.kind == "f" else 1.0)


def _quantile(values: np.ndarray, share: float) -> float:
    """On so few values np.quantile takes ten times as long."""
    place = int(share * (values.size - 1))
    return float(np.partition(values, place)[place])


def _peak(frame: np.ndarray) -> tuple[int, int]:
    """The corner of the 2×2 pixels whose dimmest is brightest, which no hot pixel can be."""
    channels = frame.shape[2]
    rows = frame.reshape(len(frame), -1)  # interleaved channels keep the passes contiguous
    pairs = np.minimum(rows[:-1], rows[1:])
    blocks = np.minimum(pairs[:, :-channels], pairs[:, channels:])
    place = blocks.argmax()
    if not np.isfinite(blocks.flat[place]):
        blocks[~np.isfinite(blocks)] = -np.inf
        place = blocks.argmax()
    row, column = divmod(int(place), blocks.shape[1])
    return row, column // channels


def _repaired(pixels: np.ndarray, background: float) -> np.ndarray:
    """No pixel brighter than its brightest neighbour, which also stands in for a NaN."""
    ceiling = np.full_like(pixels, background)
    for bound, values in ((ceiling, pixels), (ceiling.T, pixels.T)):
        np.fmax(bound[1:], values[:-1], out=bound[1:])
        np.fmax(bound[:-1], values[1:], out=bound[:-1])
    return np.fmin(pixels, ceiling)


def _run(lit: np.ndarray, inside: int) -> slice:
    """The lit stretch round `inside` and a dark place at each end, so that another spot nearby is left out."""
    dark = np.flatnonzero(~lit)
    before, after = dark[dark < inside], dark[dark > inside]
    return slice(int(before[-1]) if before.size else 0, int(after[0]) + 1 if after.size else lit.size)
