"""Repetitive control with a slow buffer (Aarnoudse and others 2024, figure 8).

    learning filter → (+) → anti-aliasing → ↓F → buffer → cubic splines ↑F → z^−ζ → robustness filter → back to (+)

Only the buffer runs slowly. ζ makes up the fast samples that are left when the delay is divided by F.
"""

from __future__ import annotations

from ..kernel import Network, Term, tap
from ..loop.assembly import Learner
from ..loop.problem import Problem
from ..settings import Setting
from .parts import buffer, slow_buffer
from .parts.lines import memory_notes, samples_per_period
from .parts.slow_buffer import SPLINE_PREVIEW

_NAME = "multirate_buffer"

SETTINGS = (
    *buffer.declare(_NAME),
    *slow_buffer.declare(_NAME),
    Setting(f"{_NAME}.period_compensation", "flag", True, "Without it, the period is rounded to a multiple of F."),
)


def build(problem: Problem) -> Learner:
    factor = slow_buffer.rate_factor(problem, _NAME)
    anti_aliasing = slow_buffer.anti_aliasing_filter(problem, _NAME, factor)
    network = Network("error", "feedback", "excess")
    preview = buffer.add_learning_filter(network, problem)

    period = samples_per_period(problem)
    if not problem.settings[f"{_NAME}.period_compensation"]:
        period = factor * max(round(period / factor), 1)
    delay = buffer.split_period(
        problem, _NAME, preview + anti_aliasing.size // 2 + SPLINE_PREVIEW * factor, period=period
    )
    slow_lag, compensation = divmod(delay.whole, factor)

    def through_slow_buffer(stored: str, name: str) -> list[Term]:
        slow = network.add(f"{name}/slow", tap(stored, anti_aliasing), every=factor)
        upsampled = network.add(f"{name}/upsampled", *slow_buffer.spline(slow, factor, slow_lag))
        return [tap(upsampled, delay.taps, compensation)]

    probes = buffer.add_generator(network, problem, _NAME, "learning", preview, through_slow_buffer)
    network.add("correction", tap("generator"))
    return Learner(
        network,
        details={
            "period": delay.period,
            "factor": factor,
            "slow_samples": slow_lag + SPLINE_PREVIEW,
            "compensation": compensation,
        },
        notes=memory_notes(problem, delay.period),
        probes=probes | {"learning": "learning"},
        filters={
            "robustness filter": (delay.lowpass, problem.sample_rate),
            "anti-aliasing filter": (anti_aliasing, problem.sample_rate),
        },
        learned=buffer.learned_cycle(problem, _NAME),
    )
