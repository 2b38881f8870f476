"""`harmonic` for coupled joints that share an angle or a frequency.

The inverse of the response matrix turns the errors into each joint's lesson, the command that it was missing. From
there on the joints are apart, and each has the same resonators as in `phased/orders.py`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...analysis.coupled.certificate import baselines_alone
from ...analysis.coupled.discs import Discs, LessonMatrix
from ...analysis.moving_lines import MovingLines
from ...kernel import tap
from ...loop.coupled import CoupledProblem
from ...settings import SettingsError
from ..phased import orders
from ..phased.gains import ENOUGH_PACE, Responses, Tuner, high_pass, regular_angles
from .hearing import telling_frequencies
from .inverse import MatrixInverse, learning_network, matrix_inverse

_PREVIEWS = (8, 32, 128, 512)  # samples beyond the dead time. A longer inverse is truer, and its lag costs margin.


@dataclass(frozen=True, eq=False)
class CoupledOrders:
    joints: list[orders.Orders]  # of those who learn together; all have the same lines
    matrix: LessonMatrix


def build(problem: CoupledProblem) -> CoupledOrders:
    if not (alone := baselines_alone(problem)).stable:
        raise SettingsError(
            f"baseline: the loop must be certified without the learning, which can stop at any time: {alone.reason}"
        )
    inverse, lines = _fastest(problem, *orders.harmonics_and_speeds(problem.shared))

    def joint(member: int) -> orders.Orders:
        own, network = problem.joints[problem.places[member]], learning_network(problem, inverse, member)
        network.add("missing", tap("learning"))
        made = orders.with_lines(own, lines, network)
        assert made.learner.phasing is not None
        # No joint may judge the angle by its own measurement, or it would stop learning while the others go on.
        lead = made.learner.phasing.lead and orders.plain_lead(own)
        phasing = replace(made.learner.phasing, turning=0.0, lead=lead)
        details = {**made.learner.details, "filter taps": len(inverse.taps)}
        return replace(made, learner=replace(made.learner, phasing=phasing, details=details))

    return CoupledOrders(list(map(joint, range(len(problem.places)))), partial(_lessons, problem, inverse))


def _lessons(problem: CoupledProblem, inverse: MatrixInverse, angles: np.ndarray) -> np.ndarray:
    baselines = problem.baselines((1 + 1e-11) * np.exp(1j * angles))[:, list(problem.places), None]
    lessons = inverse.at(angles) + baselines * np.eye(len(problem.places))
    return lessons * np.exp(-1j * angles * inverse.preview)[:, None, None]


def _fastest(
    problem: CoupledProblem, harmonics: np.ndarray, speeds: tuple[float, float]
) -> tuple[MatrixInverse, MovingLines]:
    hz, band = problem.sample_rate / (2 * np.pi), (harmonics[0] * speeds[0], harmonics[-1] * speeds[1])
    telling = telling_frequencies(problem) / hz
    angles = np.union1d(telling[telling > 0], regular_angles(band[0]))
    dead = math.ceil(max(plant.delay - min(plant.shortest_delay, 0) for plant in problem.plants) * problem.sample_rate)
    tried: dict[int, tuple[float, MatrixInverse, MovingLines]] = {}
    for preview in _PREVIEWS:
        try:
            inverse = matrix_inverse(problem, (band[0] * hz, band[1] * hz), dead + preview)
        except SettingsError:
            if tried or preview == _PREVIEWS[-1]:
                raise
            continue  # the dead time is within the model
        if inverse.preview in tried:
            break
        lessons = _lessons(problem, inverse, angles)
        each = [Discs(problem, point, angles, lessons) for point in baselines_alone(problem).points]
        loops = [(own.centres, own.radii, own.sensitivity) for own in each]
        mean, covered = np.mean([own.centres for own in each], 0), np.all([own.covered for own in each], 0)
        tuner = Tuner(problem.shared, harmonics, speeds, 1, Responses(angles, mean, loops, covered))
        lines, pace = tuner.tuned(replace(high_pass(harmonics, speeds), lag=inverse.preview))
        tried[inverse.preview] = pace, inverse, lines
        if pace >= ENOUGH_PACE:
            break
    return max(tried.values(), key=lambda each: each[0])[1:]
