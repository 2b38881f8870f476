"""Plug-in repetitive control (Wang and Chen 2018, section 2): a memory of one period, rounded to whole samples."""

from ..assembly import Learner
from ..problem import Problem
from .compensator import build_compensator, declare
from .lines import samples_per_period

_RETENTION = 0.8

SETTINGS = declare("plug_in", _RETENTION)


def build(problem: Problem) -> Learner:
    return build_compensator(problem, "plug_in", round(samples_per_period(problem)), _RETENTION)
