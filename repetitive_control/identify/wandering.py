"""Lines whose frequency or amplitude wanders, so that no single sinusoid fits them. Frequencies are in bins."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .sinusoids import Line

HANN_BANDWIDTH = 1.5  # bins: the power of a line, summed over the bins, is this times its amplitude squared
_HALF_WIDTH = 0.05  # of its frequency, for the broadest line
_CONTRAST = 30.0  # in power, over the bands beside it; noise through a resonance reaches that at a Q near 30
_MANY_CYCLES = 200  # from here on, the floor that a sharp line must clear is close enough to expose a resonance


def with_broad_lines(
    spectrum: np.ndarray, sharp: list[Line], rest: np.ndarray, spacings: Callable[[list[Line]], list[float]]
) -> list[Line]:
    """Puts one line for each heap of sinusoids and for each hump that they leave in `rest`.

    `spacings` gives those of the combs among some lines. A comb that passes through a resonance makes a hump too, which
    is not one line but several of its teeth.
    """
    power, unexplained = np.abs(spectrum) ** 2, np.abs(rest) ** 2
    lines = [line for chain in _chains(sharp) for line in _resolved(chain, power, unexplained)]
    weakest = 1e-6 * power[4:].max()
    humps = [band for band in _humps(power) if unexplained[band].sum() > max(0.15 * power[band].sum(), weakest)]
    combs = spacings(lines) if humps else []
    for hump in humps:
        teeth = next(filter(None, (_teeth(power, hump, spacing) for spacing in combs)), None)
        if not teeth and any(_teeth_among(lines, hump, spacing) > 1 for spacing in combs):
            continue  # the teeth are sharp, and the rest is noise through the same resonance
        for band in teeth or [hump]:
            inside = [line for line in lines if band.start <= line.frequency < band.stop]
            whole = _line(power, band)
            if not (teeth and len(inside) == 1 and inside[0].amplitude > whole.amplitude / 2):
                lines = [line for line in lines if line not in inside] + [whole]
    return lines


def _teeth(power: np.ndarray, hump: slice, spacing: float) -> list[slice]:
    """The bands round a comb's harmonics in a hump, if they hold its power and the gaps between them do not."""
    bins = np.arange(hump.start, min(hump.stop, power.size))
    on_tooth = abs(bins / spacing - np.round(bins / spacing)) < 0.25
    centres = spacing * np.unique(np.round(bins[on_tooth] / spacing))
    if centres.size < 2 or on_tooth.all() or power[bins[on_tooth]].mean() < 3 * power[bins[~on_tooth]].mean():
        return []
    return [slice(round(centre - spacing / 4), round(centre + spacing / 4) + 1) for centre in centres]


def _teeth_among(lines: list[Line], hump: slice, spacing: float) -> int:
    inside = (line for line in lines if hump.start <= line.frequency < hump.stop)
    return sum(abs(math.remainder(line.frequency, spacing)) < line.uncertainty for line in inside)


def _chains(lines: list[Line]) -> list[list[Line]]:
    """Runs of lines whose main lobes overlap."""
    chains: list[list[Line]] = []
    for line in sorted(lines, key=lambda line: line.frequency):
        if not chains or line.frequency - chains[-1][-1].frequency > 3.5:
            chains.append([])
        chains[-1].append(line)
    return chains


def _resolved(chain: list[Line], power: np.ndarray, unexplained: np.ndarray) -> list[Line]:
    """Real sinusoids leave a flat floor. A skirt is left by one wandering line, or by noise through a resonance."""
    low, high = round(chain[0].frequency), round(chain[-1].frequency) + 1
    skirt = unexplained[max(low - 6, 2) : high + 6].mean()
    floor = np.median(unexplained[max(low - 32, 2) : high + 32])
    top = max(line.amplitude for line in chain) ** 2
    band = slice(low - 2, high + 2)
    flat = len(chain) < 5 and skirt < max(4 * floor, 1e-4 * top)
    clear = top > (40 if len(chain) == 1 else 400) * skirt
    sure = clear or skirt < 2 * floor or (top > 3 * skirt and (low >= _MANY_CYCLES or _stands_out(power, band)))
    return [replace(line, doubtful=not sure) for line in (chain if flat else [_line(power, band)])]


def _stands_out(power: np.ndarray, band: slice) -> bool:
    width = max(band.stop - band.start, 8)
    sides = power[max(band.start - width, 1) : band.start], power[band.stop : band.stop + width]
    fewest = min(side.size for side in sides)
    if fewest < 4:
        return False
    # The median of a few bins may be low by chance.
    return bool(power[band].mean() > _CONTRAST * (1 + 30 / fewest) * max(np.median(side) for side in sides))


def _humps(power: np.ndarray) -> list[slice]:
    """The narrow bands that stand out, each centred on its power, none overlapping."""
    bands: list[slice] = []
    for centre in 12 * 1.02 ** np.arange(np.log(power.size / 12) / np.log(1.02)):
        if _stands_out(power, band := _around(centre)):
            bands.append(_around(_line(power, band).frequency))
    kept: list[slice] = []
    for band in sorted(bands, key=lambda band: -power[band].sum()):
        if all(band.stop <= other.start or other.stop <= band.start for other in kept):
            kept.append(band)
    return kept


def _around(centre: float) -> slice:
    reach = max(_HALF_WIDTH * centre, 3)
    return slice(round(centre - reach), round(centre + reach) + 1)


def _line(power: np.ndarray, band: slice) -> Line:
    """The sinusoid with the band's power, at its centre of power."""
    weights = power[band]
    bins = band.start + np.arange(weights.size)
    centre = np.average(bins, weights=weights)
    width = np.sqrt(np.average((bins - centre) ** 2, weights=weights))
    return Line(float(centre), float(np.sqrt(weights.sum() / HANN_BANDWIDTH)), float(width / 2))
