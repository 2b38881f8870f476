"""What a learner of coupled joints starts from."""

from __future__ import annotations

import numpy as np

from ...analysis.coupled.certificate import baselines_alone
from ...kernel import Network, Term, tap
from ...loop.assembly import heard
from ...loop.coupled import CoupledProblem
from ...lti.filters import alias
from ...settings import SettingsError
from ..parts.lines import in_hz


def hearing(problem: CoupledProblem, *inputs: str) -> tuple[Network, list[str]]:
    """A learner's network, and its inputs that have the errors of those who learn together."""
    names = [heard(place) for place in range(len(problem.joints))]
    return Network(*inputs, *names), [names[place] for place in problem.places]


def row(sources: list[str], taps: np.ndarray) -> list[Term]:
    """A tap, or a run of them along the first axis, for each source."""
    return [tap(source, own) for source, own in zip(sources, taps.T, strict=True)]


def unscaled(problem: CoupledProblem, filters: np.ndarray) -> np.ndarray:
    """From errors to commands in the user's own units."""
    places = list(problem.places)
    return filters / np.outer(problem.inputs[places], problem.outputs[places])


def covered(problem: CoupledProblem, frequencies: np.ndarray) -> np.ndarray:
    return np.all([np.isfinite(frequencies), *(plant.covers(frequencies) for plant in problem.measured)], 0)


def only_covered_lines(problem: CoupledProblem) -> tuple[CoupledProblem, list[str]]:
    """Without the lines about which a measured response says nothing, and a note that names them."""
    harmonics = np.unique(problem.shared.settings["harmonics"])
    lines = problem.shared.fundamental * harmonics
    known = covered(problem, alias(lines, problem.sample_rate))
    if known.all():
        return problem, []
    missing = f"The response files do not cover {in_hz(lines[~known])}, so nothing is learned there."
    if not known.any():
        raise SettingsError(f"harmonics: {missing}")
    return problem.changed({"harmonics": harmonics[known]}), [missing]


def telling_frequencies(problem: CoupledProblem) -> np.ndarray:
    """So close together that no plant does anything new between them, under the baselines."""
    swept = [point.loop.sweep.angles for point in baselines_alone(problem).points]
    return np.unique(np.concatenate(swept)) * problem.sample_rate / (2 * np.pi)
