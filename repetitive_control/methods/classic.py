"""Classic repetitive control (Aarnoudse and others 2024, section 2.2): a buffer of one period at the sample rate.

It is also the zero-phase repetitive controller in Hillerström (1994).
"""

from __future__ import annotations

from ..assembly import Learner
from ..kernel import Network, tap
from ..problem import Problem
from . import buffer
from .lines import memory_notes

SETTINGS = buffer.declare("classic")


def build(problem: Problem) -> Learner:
    network = Network("error", "feedback", "excess")
    preview = buffer.add_learning_filter(network, problem)
    delay = buffer.split_period(problem, "classic", preview)
    probes = buffer.add_generator(
        network, problem, "classic", "learning", preview, lambda stored, _: [tap(stored, delay.taps, delay.whole)]
    )
    network.add("correction", tap("generator"))
    return Learner(
        network,
        details={"period": delay.period, "buffer": delay.whole, "preview": preview, "taps": delay.lowpass.size},
        notes=memory_notes(problem, delay.period),
        probes=probes | {"learning": "learning"},
        filters={"robustness filter": (delay.lowpass, problem.sample_rate)},
    )
