"""What a design will miss in the points that were kept, with the cause and what to change."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..lti import MeasuredPlant
from ..lti.filters import alias
from ..lti.measured_matrix import MeasuredMatrix
from .response import Estimate

_NEAR = 1.5  # spacings of the points, within which a line counts as excited
_MOST_NAMED = 8
_LOW_END = 3.0  # times the lowest frequency that was excited, from which the lack of points is worth a warning


def warnings(estimate: Estimate, tolerance: float, rate: float, lines: Sequence[float]) -> Iterator[str]:
    """`lines` are in Hz. A line is dropped if a design from the reliable points would learn nothing there."""
    kept, hz, asked = estimate.reliable(tolerance), estimate.frequencies, np.unique(lines)
    plant = (MeasuredMatrix if kept.response.ndim == 3 else MeasuredPlant)(kept.frequencies, kept.response, rate)
    asked = asked[~plant.covers(alias(asked, rate))]
    seen, spacing = alias(asked, rate), float(np.median(np.diff(hz)))
    nearest = np.abs(seen[:, None] - hz).argmin(1)
    coarse = (seen < hz[0]) & (seen < _NEAR * spacing)
    excited = ~coarse & (np.abs(hz[nearest] - seen) < _NEAR * spacing) & (seen >= hz[0]) & (seen <= hz[-1])
    noisy = excited & ~np.isin(hz[nearest], kept.frequencies)

    def dropped(which: np.ndarray, why: str) -> list[str]:
        named = ", ".join(f"{line:.4g}" for line in asked[which][:_MOST_NAMED])
        more = f" and {which.sum() - _MOST_NAMED} more" * int(which.sum() > _MOST_NAMED)
        return [f"The response does not cover {named} Hz{more}, so a design learns nothing there. {why}"]

    if coarse.any():
        samples = math.ceil(3 * rate / max(seen[coarse].min(), 1e-9 * rate))
        remedy = f"Use a --period or --segment of {samples} samples or more, and a record of several of those."
        yield from dropped(coarse, f"Its points are {spacing:.3g} Hz apart. {remedy}")
    if (idle := ~coarse & ~excited).any():
        remedy = "Make one whose --band has them well inside, and record it for longer."
        yield from dropped(idle, f"The excitation does not show in the command there. {remedy}")
    if noisy.any():
        yield from dropped(noisy, _against_noise(estimate.relative_deviation[nearest[noisy]], tolerance))
    if (sparse := excited & ~noisy).any():
        remedy = "Use a longer --period or --segment, and excite harder."
        yield from dropped(sparse, f"The points round them are too far apart to be joined. {remedy}")
    if not noisy.any() and kept.frequencies[0] > _LOW_END * hz[0] and not plant.covers(hz[:1])[0]:
        remedy = _against_noise(estimate.relative_deviation[hz < kept.frequencies[0]], tolerance)
        yield f"Every point under {kept.frequencies[0]:.4g} Hz is left out, so a design learns nothing there. {remedy}"


def _against_noise(deviations: np.ndarray, tolerance: float) -> str:
    typical = float(np.median(deviations))
    factor = max(2 * typical / tolerance, 2.0)
    return (
        f"The deviation is about {typical:.0%}, and --tolerance is {tolerance:.0%}. Excite at least {factor:.0f} "
        f"times as hard there, as with a narrower --band, or record {round(factor) ** 2} times as long. Give --lines "
        "every harmonic of the machine's own motion, and keep a joint with friction moving."
    )
