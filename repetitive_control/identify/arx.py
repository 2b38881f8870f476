"""An ARX model A(q)·y = q^-delay·B(q)·u, fitted to an estimated response.

Least squares on the samples is biased by feedback and by any disturbance that is not white. The estimate is not, so
the model minimises its distance from that, in deviations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..settings import SettingsError
from .response import Estimate

_HIGHEST_CHOSEN, _HIGHEST = 20, 40
_FLOOR = 0.003  # of the response: a record without noise does not call for ever higher orders
_POINTS_TO_CHOOSE_BY = 300

Structure = tuple[int, int, int]  # poles, coefficients of B, delay


@dataclass(frozen=True, eq=False)
class ArxModel:
    """`a` and `b` are in rising powers of 1/z, and `delay` is in samples, at least one."""

    a: np.ndarray
    b: np.ndarray
    delay: int
    rate: float

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        back = np.exp(-2j * np.pi * frequencies / self.rate)
        return back**self.delay * np.polyval(self.b[::-1], back) / np.polyval(self.a[::-1], back)

    @property
    def stable(self) -> bool:
        return bool(np.all(np.abs(np.roots(self.a)) < 1))

    def errors(self, estimate: Estimate) -> np.ndarray:
        """Relative to the estimate, at each of its frequencies."""
        return np.abs(self.at(estimate.frequencies) / estimate.response - 1)

    def misfit(self, estimate: Estimate) -> float:
        """The RMS distance in deviations. It is near 1 if only noise is left."""
        distances = np.abs(self.at(estimate.frequencies) - estimate.response) / _deviations(estimate)
        return float(np.sqrt(np.mean(distances**2)))

    def settings(self) -> dict[str, Any]:
        """The group `plant`. Delay that the polynomials have no room for is dead time."""
        size = max(self.a.size, self.b.size + 1)
        inside = min(self.delay, size - self.b.size)
        num, den = np.pad(self.b, (0, size - inside - self.b.size)), np.pad(self.a, (0, size - self.a.size))
        return {"domain": "z", "num": num.tolist(), "den": den.tolist(), "delay": (self.delay - inside) / self.rate}


def fit_arx(
    estimate: Estimate, rate: float, *, orders: tuple[int, int] | None = None, delay: int | None = None
) -> ArxModel:
    """`orders` counts the poles and the coefficients of B. What is not given is chosen by Schwarz's criterion.

    Give the whole estimate: its noisy points weigh little, but still say that the response is small there.
    """
    if orders and not (0 <= orders[0] <= _HIGHEST and 1 <= orders[1] <= _HIGHEST):
        raise SettingsError(f"an ARX model has from 0 to {_HIGHEST} poles and from 1 to {_HIGHEST} coefficients in B")
    if delay is not None and not 1 <= delay <= 100_000:
        raise SettingsError(f"an ARX model's delay is from 1 to 100000 samples, not {delay}")
    reliable, needed = estimate.reliable(), max(8, sum(orders or ()))
    if reliable.frequencies.size < needed:
        raise SettingsError(f"the ARX model needs {needed} reliable frequencies; there are {reliable.frequencies.size}")
    structure = (*orders, delay) if orders and delay else _chosen(estimate, rate, orders, delay)
    return _polished(_fit(estimate, rate, structure, 30), estimate)


def _deviations(estimate: Estimate) -> np.ndarray:
    return np.hypot(estimate.deviation, _FLOOR * np.abs(estimate.response))


def _fit(estimate: Estimate, rate: float, structure: Structure, rounds: int) -> ArxModel:
    """Linear least squares, weighted each round by the last denominator, as Sanathanan and Koerner do."""
    poles, terms, delay = structure
    back = np.exp(-2j * np.pi * estimate.frequencies / rate)[:, None]
    past = back ** np.arange(1, poles + 1)
    columns = np.c_[-estimate.response[:, None] * past, back ** (delay + np.arange(terms)), estimate.response]
    columns /= _deviations(estimate)[:, None]
    weighted, best, lowest = columns, np.zeros(poles + terms), math.inf
    for _ in range(rounds):
        rows = np.r_[weighted.real, weighted.imag]
        sizes = np.linalg.norm(rows[:, :-1], axis=0)
        found = np.linalg.lstsq(rows[:, :-1] / sizes, rows[:, -1], rcond=None)[0] / sizes
        weighted = columns / np.maximum(np.abs(1 + past @ found[:poles]), 1e-14)[:, None]
        cost = float(np.linalg.norm(weighted @ np.r_[found, -1]))
        settled = abs(cost - lowest) < 1e-3 * cost
        if cost < lowest:
            best, lowest = found, cost
        if settled:
            break
    return ArxModel(np.r_[1, best[:poles]], best[poles:], delay, rate)


def _polished(model: ArxModel, estimate: Estimate) -> ArxModel:
    """The linear fit has the noisy response among its regressors. This removes the bias that comes of that."""
    from scipy.optimize import least_squares  # slow to import

    poles, size, deviations = model.a.size - 1, np.max(np.abs(model.b)), _deviations(estimate)
    back = np.exp(-2j * np.pi * estimate.frequencies / model.rate)[:, None]
    past, inputs = back ** np.arange(1, poles + 1), size * back ** (model.delay + np.arange(model.b.size))

    def built(x: np.ndarray) -> ArxModel:
        return ArxModel(np.r_[1, x[:poles]], size * x[poles:], model.delay, model.rate)

    def residuals(x: np.ndarray) -> np.ndarray:
        errors = (built(x).at(estimate.frequencies) - estimate.response) / deviations
        return np.r_[errors.real, errors.imag]

    def slopes(x: np.ndarray) -> np.ndarray:
        columns = np.c_[-built(x).at(estimate.frequencies)[:, None] * past, inputs]
        columns /= ((1 + past @ x[:poles]) * deviations)[:, None]
        return np.r_[columns.real, columns.imag]

    better = built(least_squares(residuals, np.r_[model.a[1:], model.b / size], slopes, method="lm", max_nfev=100).x)
    return better if better.stable or not model.stable else model


def _chosen(estimate: Estimate, rate: float, orders: tuple[int, int] | None, delay: int | None) -> Structure:
    """The best of a coarse grid, then of its neighbours until none is better."""
    reliable = estimate.reliable()
    slopes = np.angle(reliable.response[:-1] / reliable.response[1:]) / np.diff(reliable.frequencies)
    lag = round(float(np.median(slopes)) * rate / (2 * np.pi))
    trusted = np.isin(estimate.frequencies, reliable.frequencies)
    places = np.concatenate(
        [p[:: p.size // _POINTS_TO_CHOOSE_BY + 1] for p in map(np.flatnonzero, (trusted, ~trusted))]
    )
    few = Estimate(*(values[places] for values in vars(estimate).values()))
    highest = min(_HIGHEST_CHOSEN, reliable.frequencies.size // 3)

    @cache
    def score(structure: Structure) -> float:
        model, count = _fit(few, rate, structure, 12), 2 * places.size
        # Spare poles fit the noise on either side of the unit circle, so instability has to earn its place.
        parameters = structure[0] + structure[1] + 3 * (not model.stable)
        return count * math.log(model.misfit(few) ** 2 + 0.1) + parameters * math.log(count)

    delays = [delay] if delay else sorted({1, 2, 3, *range(max(1, lag - 10), lag + 3)})
    shapes = [orders] if orders else [(n, n) for n in (1, 2, 3, 4, 6, 8, 12, 16) if n <= highest]
    best = min(((*shape, d) for shape in shapes for d in delays), key=score)
    steps, shifts = (0,) if orders else (-2, -1, 0, 1), (0,) if delay else (-1, 0, 1)
    while True:
        near = [(best[0] + i, best[1] + j, best[2] + k) for i in steps for j in steps for k in shifts]
        step = min((s for s in near if s[0] >= 0 and min(s[1:]) > 0 and (orders or max(s[:2]) <= highest)), key=score)
        if score(step) >= score(best):
            return best
        best = step
