"""What several plants have in common, and where they differ too much to learn."""

from __future__ import annotations

import numpy as np

from ...loop.problem import Problem, sound_peak
from ...lti import MeasuredPlant
from .internal_model import baseline_integrates

_TO_SPARE = 0.95  # of the peak sensitivity, since learning at any speed adds a little
_WEAKEST_CONSTANT = 0.02  # of the response at the weakest line


def mean_loop(problem: Problem, frequencies: np.ndarray) -> np.ndarray:
    """As `baseline_loop`, for the mean of the plants."""
    plants = [problem] if isinstance(problem.plant, MeasuredPlant) else problem.for_each_plant()
    return np.mean([each.baseline_loop(frequencies) for each in plants], 0)


def disputed(problem: Problem, frequencies: np.ndarray) -> np.ndarray:
    """Where the phase of some plant is off by φ, the sensitivity next to a notch is 1/cos φ times the baseline's."""
    plants, everywhere = problem.for_each_plant(), np.geomspace(1e-4, 0.5, 500) * problem.sample_rate
    if len(plants) == 1:
        return np.zeros(frequencies.size, bool)
    baseline_peak = max(np.abs(each.baseline_loop(everywhere)[1]).max() for each in plants)
    limit = problem.settings["harmonic.max_sensitivity"] or sound_peak(baseline_peak)
    responses, sensitivities = np.stack([each.baseline_loop(frequencies) for each in plants], 1)
    cosines = np.cos(np.angle(responses * mean_loop(problem, frequencies)[0].conj()))
    # Past 75° the error mostly circles instead of falling, whatever room the baseline leaves.
    return (cosines < np.clip(np.abs(sensitivities) / (_TO_SPARE * limit), 0.25, 0.95)).any(0)


def can_hold_a_constant(problem: Problem) -> bool:
    """Whether the baseline leaves a constant error that a correction of a fair size would remove."""
    if baseline_integrates(problem) or (isinstance(problem.plant, MeasuredPlant) and not problem.plant.covers(0.0)):
        return False
    gains = np.abs([each.baseline_loop(np.r_[0.0, problem.lines])[0] for each in problem.for_each_plant()])
    return bool((gains[:, 0] > _WEAKEST_CONSTANT * gains[:, 1:].min(1)).all())
