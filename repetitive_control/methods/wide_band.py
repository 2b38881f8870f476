"""Wide-band repetitive control (Wang and Chen 2018, section 4.1).

The period is rounded to whole samples, and a small α widens the notches until they cover the true lines.
"""

from ..loop.assembly import Learner
from ..loop.problem import Problem
from .parts.compensator import build_compensator, declare
from .parts.lines import samples_per_period

_RETENTION = 0.055  # the paper's 0.8^13

SETTINGS = declare("wide_band", _RETENTION)


def build(problem: Problem) -> Learner:
    return build_compensator(problem, "wide_band", round(samples_per_period(problem)), _RETENTION)
