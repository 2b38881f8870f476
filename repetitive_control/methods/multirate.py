"""Multirate repetitive control (Wang and Chen 2018, section 4.2).

The plug-in compensator runs between an upsampler and a downsampler, at the least common multiple of
the sample rate and the fundamental. At that rate, F times the sensor's, the period is whole.
"""

from dataclasses import replace

from ..loop.assembly import Learner
from ..loop.problem import Problem, read_polynomials
from ..lti import Rational
from ..settings import Setting, SettingsError
from .parts.compensator import build_compensator, declare
from .parts.lines import whole_periods

_RETENTION = 0.8
_MOST_TICKS = 32

SETTINGS = (
    *declare("multirate", _RETENTION),
    Setting(
        "multirate.upsampling", "text", "zeros", "What fills the ticks between samples.", choices=("zeros", "hold")
    ),
    Setting(
        "multirate.plant.num",
        "numbers",
        None,
        "A model in z at the fast rate, dead time included, to invert as the paper does. If unset, the plant is "
        "inverted at the sample rate, before the upsampler.",
    ),
    Setting("multirate.plant.den", "numbers", None, "Its denominator, in descending powers."),
    Setting("multirate.plant.rate", "number", None, "The rate at which that model was identified.", "Hz", above=0),
)


def build(problem: Problem) -> Learner:
    period = whole_periods(problem, _MOST_TICKS)
    ticks = period.denominator
    learner = build_compensator(
        problem,
        "multirate",
        period.numerator,
        _RETENTION,
        ticks=ticks,
        hold=problem.settings["multirate.upsampling"] == "hold",
        fast_model=_fast_model(problem, ticks * problem.sample_rate),
    )
    return replace(learner, details={**learner.details, "rate_factor": ticks})


def _fast_model(problem: Problem, rate: float) -> Rational | None:
    settings = problem.settings
    if settings["multirate.plant.num"] is None and settings["multirate.plant.den"] is None:
        return None
    identified = settings.require("multirate.plant.rate")
    if abs(identified - rate) > 1e-6 * rate:
        raise SettingsError(
            f"multirate.plant.rate: the model is for {identified:g} Hz, but this fundamental needs {rate:g} Hz"
        )
    model = Rational.from_descending(*read_polynomials(settings, "multirate.plant"))
    if model.lag < 1:
        raise SettingsError("multirate.plant.num: must have a lower order than multirate.plant.den")
    return model
