"""The plug-in compensator of Wang and Chen (2018), which `plug_in`, `wide_band`, `quasi` and `multirate` share.

    correction = Q · z^−m · (P⁻¹ · error + applied command)
    Q = (1 − α^N) z^−(N−m) / (1 − α^N z^−N) · zero-phase filter

With an exact inverse the baseline's error is multiplied by 1 − z^−m Q. The memory learns from the
command that was really applied, so it cannot wind up.
"""

from __future__ import annotations

import math

from ...kernel import Network, tap
from ...loop.assembly import Learner
from ...loop.learned import Cycle
from ...loop.problem import Problem
from ...loop.sections import add_cascade
from ...lti import Rational
from ...lti.filters import zero_phase_filter
from ...lti.inverse import stable_inverse
from ...settings import Setting, SettingsError
from .lines import memory_notes

_FILLED = 4.0  # time constants


def declare(method: str, retention: float) -> tuple[Setting, ...]:
    return (
        Setting(
            f"{method}.alpha",
            "number",
            None,
            f"Nearer to 1 gives narrower notches and slower learning. If unset, alpha^N = {retention:g}.",
            at_least=0,
            below=1,
        ),
        Setting(
            f"{method}.lowpass_order",
            "integer",
            3,
            "Pairs of zeros of the zero-phase filter at the Nyquist frequency (n0). More is more robust.",
            at_least=0,
            at_most=500,
        ),
        Setting(f"{method}.notches", "numbers", (), "Frequencies at which nothing is learned.", "Hz", above=0),
    )


def build_compensator(
    problem: Problem,
    method: str,
    length: int,
    retention: float,
    *,
    ticks: int = 1,
    hold: bool = False,
    fast_model: Rational | None = None,
) -> Learner:
    """A memory of `length` (N) values, at `ticks` (F) times the sample rate. `retention` is the default α^N."""
    settings, rate = problem.settings, problem.sample_rate * ticks
    if settings[f"{method}.alpha"] is not None:
        retention = settings[f"{method}.alpha"] ** length
    notches = settings[f"{method}.notches"]
    if max(notches, default=0) > rate / 2:
        raise SettingsError(f"{method}.notches: {max(notches):g} Hz is beyond half the memory's rate of {rate:g} Hz")
    lowpass = zero_phase_filter(settings[f"{method}.lowpass_order"], [2 * math.pi * notch / rate for notch in notches])
    room = length - lowpass.size // 2

    network = Network()
    for name in ("error", "feedback", "excess"):
        network.add_input(name, every=ticks)
    upsampled = 1 if hold else ticks  # the period of a term that reads a slow signal
    if fast_model is None:
        inverse = stable_inverse(problem.plant.sampled(problem.sample_rate).factors(), room // ticks)
        inverted = tap(add_cascade(network, "inverse", "error", inverse.sections, every=ticks), period=upsampled)
        preview = inverse.preview * ticks
    else:
        inverse = stable_inverse(fast_model.factors(), room)
        network.add("fast error", tap("error", period=upsampled))
        inverted = tap(add_cascade(network, "inverse", "fast error", inverse.sections))
        preview = inverse.preview
    if preview > room:
        raise SettingsError(
            f"fundamental: a memory of {length} samples is too short. The plant's inverse needs {preview} of them, and "
            f"the zero-phase filter {length - room}. Lower {method}.lowpass_order, or use method harmonic"
        )

    excess = tap("excess", 1 / problem.families, period=ticks)
    network.add("applied", tap("feedback", period=upsampled), tap("correction"), excess)
    network.add("disturbance", inverted, tap("applied", lag=preview))
    network.add("memory", tap("disturbance", 1 - retention), tap("memory", retention, length))
    network.add("correction", tap("memory", lowpass * problem.retention(length / (1 - retention)), room - preview))

    details = {"memory": length, "alpha": retention ** (1 / length), "preview": preview}
    probes = {"memory": "memory"} | ({"fast command": "applied"} if ticks > 1 and problem.families == 1 else {})
    notes, filters = memory_notes(problem, length / ticks), {"zero-phase filter": (lowpass, rate)}
    # The memory holds whole periods, but for rounding. It fills at the same pace whether it is heard or not.
    period = max(round(length * problem.fundamental / rate), 1) / problem.fundamental
    learned = Cycle(period, period * (1 + _FILLED / (1 - retention)))
    return Learner(network, ticks, details=details, notes=notes, probes=probes, filters=filters, learned=learned)
