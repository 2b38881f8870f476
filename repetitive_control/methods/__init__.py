"""The methods. Each is a pure function from a problem to a network."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..assembly import Learner
from ..problem import Problem
from ..settings import Setting
from . import adaptive_pff, harmonic, mr_fmdob, multirate, neural_pff, none, pff, plug_in, quasi, wide_band


@dataclass(frozen=True)
class Method:
    build: Callable[[Problem], Learner]
    settings: tuple[Setting, ...] = ()


METHODS = {
    "none": Method(none.build),
    "harmonic": Method(harmonic.build, harmonic.SETTINGS),
    "plug_in": Method(plug_in.build, plug_in.SETTINGS),
    "wide_band": Method(wide_band.build, wide_band.SETTINGS),
    "quasi": Method(quasi.build, quasi.SETTINGS),
    "multirate": Method(multirate.build, multirate.SETTINGS),
    "mr_fmdob": Method(mr_fmdob.build, mr_fmdob.SETTINGS),
    "pff": Method(pff.build, pff.SETTINGS),
    "adaptive_pff": Method(adaptive_pff.build, adaptive_pff.SETTINGS),
    "neural_pff": Method(neural_pff.build, neural_pff.SETTINGS),
}
