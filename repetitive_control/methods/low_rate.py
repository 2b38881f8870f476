"""Low-rate repetitive control (Aarnoudse and others 2024, figure 10).

    anti-aliasing → ↓F → learning filter → buffer and robustness filter → cubic splines ↑F

All of the learning runs slowly, so a period that is not interpolated is rounded to a multiple of F.
"""

from __future__ import annotations

import math

import numpy as np

from ..kernel import Network, tap
from ..loop.assembly import Learner
from ..loop.problem import Problem
from .parts import buffer, slow_buffer
from .parts.lines import memory_notes
from .parts.slow_buffer import SPLINE_PREVIEW

_NAME = "low_rate"
_INVERSE_REACH = 4  # slow samples either side of the plant's delay, as in the paper's table 1

SETTINGS = (*buffer.declare(_NAME), *slow_buffer.declare(_NAME))


def build(problem: Problem) -> Learner:
    factor = slow_buffer.rate_factor(problem, _NAME)
    anti_aliasing = slow_buffer.anti_aliasing_filter(problem, _NAME, factor)
    learning_filter, lead = _slow_inverse(problem, factor)
    preview = lead + anti_aliasing.size // (2 * factor) + SPLINE_PREVIEW
    delay = buffer.split_period(problem, _NAME, preview, factor)

    network = Network("error", "feedback", "excess")
    network.add("slow error", tap("feedback" if problem.baseline else "error", anti_aliasing), every=factor)
    network.add("learning", tap("slow error", learning_filter), every=factor)
    probes = buffer.add_generator(
        network,
        problem,
        _NAME,
        "learning",
        preview,
        lambda stored, _: [tap(stored, delay.taps, delay.whole)],
        excess_lag=(preview - SPLINE_PREVIEW) * factor,
        every=factor,
    )
    network.add("correction", *slow_buffer.spline("generator", factor))
    slow_rate = problem.sample_rate / factor
    return Learner(
        network,
        details={"period": delay.period * factor, "factor": factor, "buffer": delay.whole},
        notes=memory_notes(problem, delay.period * factor),
        probes=probes,
        filters={
            "robustness filter": (delay.lowpass, slow_rate),
            "anti-aliasing filter": (anti_aliasing, problem.sample_rate),
            "learning filter": (learning_filter, slow_rate),
        },
        learned=buffer.learned_cycle(problem, _NAME, SPLINE_PREVIEW * factor),
    )


def _slow_inverse(problem: Problem, factor: int) -> tuple[np.ndarray, int]:
    """Taps at the slow rate with L T ≈ 1 by least squares, best at low frequencies, and their preview."""
    lead = _INVERSE_REACH + math.floor(problem.plant.sampled(problem.sample_rate).factors().lag / factor)
    angles = np.linspace(0.002, 0.9, 300) * np.pi
    seen = problem.seen_by_learning(angles * problem.sample_rate / (2 * np.pi * factor))
    weights = 1 / (0.3 + angles)
    columns = (weights * seen)[:, None] * np.exp(1j * np.outer(angles, lead - np.arange(2 * _INVERSE_REACH + 1)))
    return np.linalg.lstsq(np.vstack([columns.real, columns.imag]), np.r_[weights, 0 * weights], rcond=None)[0], lead
