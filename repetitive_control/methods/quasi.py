"""Quasi repetitive control (Wang and Chen 2018, section 4.1).

The memory holds as many periods as make a whole number of samples. Its fictitious fundamental is the
greatest common divisor of the sample rate and the true fundamental.
"""

from ..loop.assembly import Learner
from ..loop.problem import Problem
from .parts.compensator import build_compensator, declare
from .parts.lines import whole_periods

_RETENTION = 0.8
_MOST_PERIODS = 100

SETTINGS = declare("quasi", _RETENTION)


def build(problem: Problem) -> Learner:
    return build_compensator(problem, "quasi", whole_periods(problem, _MOST_PERIODS).numerator, _RETENTION)
