"""The methods. Each is a pure function from a problem to a network."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..loop.assembly import Learner
from ..loop.problem import Problem
from ..settings import Setting
from . import (
    adaptive_pff,
    classic,
    harmonic,
    low_rate,
    mr_fmdob,
    multirate,
    multirate_buffer,
    neural_pff,
    none,
    pff,
    plug_in,
    pole_placement,
    quasi,
    wide_band,
)
from .parts.pace import Pace, by_gain, by_radius, by_settling


@dataclass(frozen=True)
class Method:
    build: Callable[[Problem], Learner]
    settings: tuple[Setting, ...] = ()
    auto: str = ""  # whether `auto` tries it, as one that rejects "lines" or has a "memory"; earlier ones win a tie
    needs_model: bool = True  # or else a measured response will do
    pace: Pace | None = None  # how `auto` tunes it


METHODS = {
    "none": Method(none.build, needs_model=False),
    "harmonic": Method(harmonic.build, harmonic.SETTINGS, "lines", needs_model=False, pace=by_settling),
    "pole_placement": Method(pole_placement.build, pole_placement.SETTINGS, "lines", pace=by_radius("pole_placement")),
    "classic": Method(classic.build, classic.SETTINGS, "memory", needs_model=False, pace=by_gain),
    "low_rate": Method(low_rate.build, low_rate.SETTINGS),
    "multirate_buffer": Method(multirate_buffer.build, multirate_buffer.SETTINGS),
    "plug_in": Method(plug_in.build, plug_in.SETTINGS, "memory", pace=by_radius("plug_in")),
    "wide_band": Method(wide_band.build, wide_band.SETTINGS, "memory", pace=by_radius("wide_band")),
    "quasi": Method(quasi.build, quasi.SETTINGS),
    "multirate": Method(multirate.build, multirate.SETTINGS, "memory", pace=by_radius("multirate")),
    "mr_fmdob": Method(mr_fmdob.build, mr_fmdob.SETTINGS),
    "pff": Method(pff.build, pff.SETTINGS),
    "adaptive_pff": Method(adaptive_pff.build, adaptive_pff.SETTINGS),
    "neural_pff": Method(neural_pff.build, neural_pff.SETTINGS),
}
