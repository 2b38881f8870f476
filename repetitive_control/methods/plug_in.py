"""Plug-in repetitive control (Wang and Chen 2018, section 2): a memory of one period, rounded to whole samples."""

from ..loop.assembly import Learner
from ..loop.problem import Problem
from .parts.compensator import build_compensator, declare
from .parts.lines import samples_per_period

_RETENTION = 0.8

SETTINGS = declare("plug_in", _RETENTION)


def build(problem: Problem) -> Learner:
    return build_compensator(problem, "plug_in", round(samples_per_period(problem)), _RETENTION)
