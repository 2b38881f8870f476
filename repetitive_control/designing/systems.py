"""python-control and scipy.signal systems in place of `num` and `den`. Only their attributes are used."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..settings import SettingsError
from .schema import DECLARATIONS


def expand_systems(values: Mapping[str, Any]) -> dict[str, Any]:
    expanded = dict(values)
    for group in ("plant", "baseline"):
        system = values.get(group)
        if not hasattr(system, "dt"):
            continue
        del expanded[group]
        num, den = _polynomials(system, group)
        interval, rate = system.dt, DECLARATIONS["sample_rate"].parse(values.get("sample_rate"))  # type: ignore[union-attr]
        if interval and interval is not True and rate and not math.isclose(interval * rate, 1, rel_tol=1e-6):
            raise SettingsError(f"{group}: is sampled at {1 / interval:g} Hz, but sample_rate is {rate:g} Hz")
        if group == "plant":
            expanded["plant.domain"] = "z" if interval else "s"
        elif not interval and den.size > 1:
            raise SettingsError("baseline: must be a system in z, at the sample rate")
        expanded |= {f"{group}.num": num, f"{group}.den": den}
    return expanded


def _polynomials(system: Any, group: str) -> tuple[np.ndarray, np.ndarray]:
    if any(getattr(system, count, 1) != 1 for count in ("ninputs", "noutputs", "inputs", "outputs")):
        raise SettingsError(f"{group}: must have one input and one output")
    if hasattr(system, "A"):
        from scipy.signal import ss2tf  # slow to import, and seldom needed

        num, den = map(np.ravel, ss2tf(system.A, system.B, system.C, system.D))
        # ss2tf subtracts two polynomials, which leaves rounding errors where the leading terms should vanish.
        markov = [system.D, *(system.C @ np.linalg.matrix_power(system.A, k) @ system.B for k in range(den.size - 1))]
        return num[den.size - np.trim_zeros(np.ravel(markov), "f").size :], den
    if hasattr(system, "gain"):
        return system.gain * np.atleast_1d(np.poly(system.zeros).real), np.atleast_1d(np.poly(system.poles).real)
    if not hasattr(system, "num"):
        raise SettingsError(f"{group}: a {type(system).__name__} is not a transfer function or a state-space system")
    return np.ravel(system.num).astype(float), np.ravel(system.den).astype(float)
