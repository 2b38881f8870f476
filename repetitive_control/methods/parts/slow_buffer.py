"""Down to a slower rate and up again (Aarnoudse and others 2024, section 3.2)."""

from __future__ import annotations

import math

import numpy as np

from ...kernel import Term, tap
from ...loop.problem import Problem
from ...lti.filters import windowed_lowpass
from ...settings import Setting, SettingsError

SPLINE_PREVIEW = 2  # slow samples

# Rows multiply 1, t, t² and t³; columns are the slow samples from k + 2 back to k − 1.
_CATMULL_ROM = np.array([[0, 0, 2, 0], [0, 1, 0, -1], [-1, 4, -5, 2], [1, -3, 3, -1]]) / 2


def declare(method: str) -> tuple[Setting, ...]:
    return (
        Setting(
            f"{method}.factor",
            "integer",
            None,
            "F: the buffer stores one sample in F. If unset, up to 10, with 8 samples a cycle of the highest line.",
            at_least=1,
            at_most=32,
        ),
        Setting(
            f"{method}.anti_aliasing_cutoff",
            "number",
            None,
            "Of a Hamming low-pass of 4 F + 1 taps before the downsampler. If unset, a filter that is as steep as the "
            "learning filter's gain calls for.",
            "Hz",
            above=0,
        ),
    )


def rate_factor(problem: Problem, method: str) -> int:
    highest = problem.fundamental * max(problem.settings["harmonics"])
    return problem.settings[f"{method}.factor"] or int(np.clip(problem.sample_rate / (8 * highest), 1, 10))


def anti_aliasing_filter(problem: Problem, method: str, factor: int) -> np.ndarray:
    """B_a. It delays by a whole number of slow samples."""
    rate, cutoff = problem.sample_rate, problem.settings[f"{method}.anti_aliasing_cutoff"]
    if cutoff is not None:
        if cutoff >= rate / 2:
            raise SettingsError(f"{method}.anti_aliasing_cutoff: must be below half the sample rate")
        return windowed_lowpass(cutoff / rate, np.hamming(4 * factor + 1))
    if factor == 1:
        return np.ones(1)
    # Noise where the plant is weak comes out of its inverse much amplified, and folds down to where it is strong.
    seen = np.abs(problem.seen_by_learning(np.linspace(0.001, 0.98, 200) * rate / 2))
    if not seen.any():
        raise SettingsError(f"baseline: is zero, so {method} has no loop to learn through. Give it a gain, or unset it")
    decibels = np.clip(25 + 20 * np.log10(seen.max() / seen.min()), 70, 160)
    transition = max(rate / factor - 3 * problem.lines.max(), rate / factor / 4)
    reach = math.ceil((decibels - 8) / (28.7 * transition / rate) / factor)  # by Kaiser's formula, in slow samples
    reach = max(min(reach, int(rate / problem.fundamental / factor / 3)), 1)
    return windowed_lowpass(0.45 / factor, np.kaiser(2 * reach * factor + 1, 0.1102 * (decibels - 8.7)))


def spline_weights(factor: int) -> np.ndarray:
    """Equation 7: for each fast sample between slow samples k and k + 1, the weights of k + 2, k + 1, k and k − 1."""
    return np.vander(np.arange(factor) / factor, 4, increasing=True) @ _CATMULL_ROM


def spline(slow: str, factor: int, lag: int = 0) -> list[Term]:
    """The slow signal at the fast rate, `lag` + SPLINE_PREVIEW slow samples late."""
    return [tap(slow, weights, lag, period=factor, phase=phase) for phase, weights in enumerate(spline_weights(factor))]
