"""What a measured response cannot show: whether the loop is stable at the frequencies that it leaves out."""

from __future__ import annotations

import numpy as np

from ..loop.problem import Problem
from ..lti import DiscretePlant, MeasuredPlant, Rational
from .loop import Loop
from .small_gain import open_response

HEADROOM = 1.5  # the plant is taken to be at most this much stronger in a gap than next to it


def beside(plant: MeasuredPlant, gap: tuple[float, float]) -> np.ndarray:
    """The measured frequencies next to a gap, and any lone ones inside it."""
    return plant.frequencies[(plant.frequencies > 0.9 * gap[0]) & (plant.frequencies < 1.1 * gap[1])]


def doubt(problem: Problem, loop: Loop, baseline_loop: Loop) -> str:
    """Why the data do not settle the verdict, or "" if they do: in each gap the loop gain is under 1 at any phase."""
    plant, baseline = problem.plant, problem.baseline
    if not isinstance(plant, MeasuredPlant):
        return ""
    if plant.looks_unstable and not (baseline and problem.settings["plant.stable_under_baseline"]):
        return (
            "the measured response comes before its command, as that of an unstable plant does. Check the sign of its "
            "phase or, if it has run stably under the baseline, set plant.stable_under_baseline"
        )
    if (
        baseline_loop.sweep.stable
        and not plant.unstable_poles
        and plant.covers(np.linspace(0, 0.4, 50) * plant.rate).all()
    ):
        # Noise makes a response act before its cause. The real plant does not, so it is nearer to the causal part.
        causal = DiscretePlant(Rational(plant.impulse_response, np.ones(1), 1), plant.rate)
        if not Loop(loop.controller, causal).sweep.stable:
            return "it is stable on the response files but not on their causal part, so they are too noisy for it"
    swept = np.abs(loop.frequencies(loop.sweep.angles)).ravel()
    for low, high in plant.gaps:
        edge, top = beside(plant, (low, high)), min(high, plant.rate / 2)
        inside = np.r_[
            np.linspace(max(low, top * 1e-4), top, 400), swept[(swept > max(low, top * 1e-4)) & (swept < high)]
        ]
        where = f"the response files do not cover {max(low, 0):.4g} to {top:.4g} Hz"
        whole, alone = (open_response(each.controller, "command", inside).mean(1) for each in (loop, baseline_loop))
        gains = np.abs(whole - alone) * np.abs(problem.baseline_loop(edge)[0]).max()
        if baseline:
            own = np.abs(alone) * np.abs(plant.at(np.exp(2j * np.pi * edge / plant.rate))).max()
            if not problem.settings["plant.stable_under_baseline"] and (low < 0 or own.max() >= 1):
                return f"{where}, where the baseline acts. If it has run stably, set plant.stable_under_baseline"
            with np.errstate(all="ignore"):
                gains = np.fmin(gains, np.abs(whole / alone - 1) * np.abs(problem.seen_by_learning(edge)).max())
        if not HEADROOM * gains.max() < 1:
            return f"{where}, where the learning has too much gain. Measure a wider band, or learn more slowly"
    return ""
