"""Systems of python-control and scipy.signal, and lists of plants, as settings. Only their attributes are used."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..loop.plants import FORMS, MAX_PLANTS, MAX_STATES
from ..lti import DiscreteStateSpace, Rational
from ..lti.minimal import realised
from ..lti.state_space import cascade
from ..settings import SettingsError
from .schema import DECLARATIONS

_GROUP = re.compile(r"(joint\.[^.]+\.)?(baseline|plant(\.\d+)?)")
_A_MODEL = re.compile(r"\d+\..*|" + "|".join(name for form in FORMS for name in form))


def expand_systems(values: Mapping[str, Any]) -> dict[str, Any]:
    """A system or a list takes the place of any model that its group had. What comes after a list changes it."""
    expanded = dict(values)
    for place, (group, value) in enumerate(values.items()):
        listed = group.endswith("plant") and isinstance(value, list | tuple) and bool(value)
        if not (_GROUP.fullmatch(group) and (listed or hasattr(value, "dt"))):
            continue
        rate = DECLARATIONS["sample_rate"].parse(values.get("sample_rate"))
        expanded = {
            name: kept
            for name, kept in expanded.items()
            if name != group and not (name.startswith(f"{group}.") and _A_MODEL.fullmatch(name[len(group) + 1 :]))
        }
        if listed:
            later = {name: kept for name, kept in list(values.items())[place:] if name.startswith(f"{group}.")}
            expanded |= _list(group, value, rate) | later
        else:
            expanded |= _system(group, value, rate)
    return expanded


def _list(group: str, plants: list[Any], rate: float | None) -> dict[str, Any]:
    if len(plants) > MAX_PLANTS:
        raise SettingsError(f"{group}: lists {len(plants)} plants; the most is {MAX_PLANTS}")
    values: dict[str, Any] = {}
    for number, plant in enumerate(plants, 1):
        if isinstance(plant, Mapping) and plant:
            values |= {f"{group}.{number}.{name}": value for name, value in plant.items()}
        elif hasattr(plant, "dt"):
            values |= _system(f"{group}.{number}", plant, rate)
        else:
            raise SettingsError(f"{group}: entry {number} of the list must be a system or a plant's settings")
    return values


def _system(group: str, system: Any, rate: float | None) -> dict[str, Any]:
    inputs, outputs = (getattr(system, f"n{side}", getattr(system, side, 1)) for side in ("inputs", "outputs"))
    may_couple = group.startswith("plant")
    if inputs != outputs or (inputs != 1 and not may_couple):
        several = ", or one of each for every joint" if may_couple else ""
        raise SettingsError(f"{group}: must have one input and one output{several}")
    interval = system.dt
    if interval and interval is not True and rate and not math.isclose(interval * rate, 1, rel_tol=1e-6):
        raise SettingsError(f"{group}: is sampled at {1 / interval:g} Hz, but sample_rate is {rate:g} Hz")
    if group.endswith("baseline"):
        own = _baseline(group, system)
    else:
        own = {"domain": "z" if interval else "s", **(_plant if inputs == 1 else _coupled_plant)(group, system)}
    return {f"{group}.{name}": value for name, value in own.items()}


def _plant(group: str, system: Any) -> dict[str, Any]:
    if hasattr(system, "omega"):
        response = np.ravel(system.frdata if hasattr(system, "frdata") else system.fresp)
        return {"response": np.c_[system.omega / (2 * np.pi), response.real, response.imag]}
    if hasattr(system, "A"):
        a, b, c, d = system.A, system.B, system.C, system.D
    elif hasattr(system, "gain"):
        if len(system.zeros) > len(system.poles):
            raise SettingsError(f"{group}: has more zeros than poles, so it would not be causal")
        centre = 1.0 if system.dt else 0.0  # of the sections, because fast sampling crowds all roots round z = 1
        chain = cascade(_paired(group, system.zeros) - centre, _paired(group, system.poles) - centre, system.gain)
        a, b, c, d = chain.a + centre * np.eye(chain.b.size), chain.b, chain.c, chain.d
    elif hasattr(system, "num"):
        return {"num": np.ravel(system.num).astype(float), "den": np.ravel(system.den).astype(float)}
    else:
        raise SettingsError(f"{group}: a {type(system).__name__} is not a transfer function or a state-space system")
    return _matrices(group, a, b, c, d) if len(a) else {"num": np.ravel(d), "den": [1.0]}


def _matrices(group: str, a: Any, b: Any, c: Any, d: Any) -> dict[str, Any]:
    if len(a) > MAX_STATES:
        raise SettingsError(f"{group}: has {len(a)} states; the most is {MAX_STATES}. Reduce it, or give its response")
    return {"a": a, "b": b, "c": c, "d": d}


def _coupled_plant(group: str, system: Any) -> dict[str, Any]:
    if hasattr(system, "omega"):
        entries = np.reshape(system.frdata if hasattr(system, "frdata") else system.fresp, (-1, len(system.omega)))
        parts = np.ascontiguousarray(entries.T, complex).view(float)
        return {"response_matrix": np.c_[system.omega / (2 * np.pi), parts]}
    if hasattr(system, "A"):
        a, b, c, d = system.A, system.B, system.C, system.D
    elif hasattr(system, "num"):
        pairs = [list(zip(*rows, strict=True)) for rows in zip(system.num, system.den, strict=True)]
        if any(np.trim_zeros(num, "f").size > np.trim_zeros(den, "f").size for row in pairs for num, den in row):
            raise SettingsError(f"{group}: an entry has more zeros than poles, so it would not be causal")
        a, b, c, d = realised(pairs, 1.0 if system.dt else 0.0)
    else:
        raise SettingsError(f"{group}: a {type(system).__name__} is not a transfer function or a state-space system")
    if not len(a):  # a setting cannot be an empty matrix
        a, b, c = [[0.0 if system.dt else -1.0]], np.zeros((1, len(d))), np.zeros((len(d), 1))
    return _matrices(group, a, b, c, d)


def _paired(group: str, roots: Any) -> np.ndarray:
    """With no imaginary part on the real ones, which rounding would leave without a partner."""
    values = np.asarray(roots, dtype=complex)
    values = np.where(np.abs(values.imag) > 1e-12 * np.abs(values), values, values.real)
    if (values.imag > 0).sum() != (values.imag < 0).sum():
        raise SettingsError(f"{group}: has a complex pole or zero without its conjugate")
    return values


def _baseline(group: str, system: Any) -> dict[str, Any]:
    """It runs as one difference equation, so it is refused where that would be another controller."""
    own = _plant(group, system)
    if "response" in own:
        raise SettingsError(f"{group}: must be a model, not measured data")
    if not system.dt and ("a" in own or len(own["den"]) > 1):
        raise SettingsError(f"{group}: must be a system in z, at the sample rate")
    if "a" not in own:
        return own
    a, b, c, d = (np.asarray(own[name], dtype=float) for name in "abcd")
    given = DiscreteStateSpace.from_matrices(a, b.ravel(), c.ravel(), d.item())
    if hasattr(system, "gain"):
        num, den = system.gain * np.atleast_1d(np.poly(system.zeros).real), np.poly(system.poles).real
    else:
        from scipy.signal import ss2tf  # slow to import, and seldom needed

        num, den = map(np.ravel, ss2tf(a, b, c, d))
        num = num[given.lag :]  # it subtracts two polynomials, which leaves rounding errors where these should vanish
    z = np.exp(1j * np.geomspace(1e-3, 3, 200))
    if not np.allclose(Rational.from_descending(num, den).at(z), given.at(z), 1e-3, 0):
        raise SettingsError(f"{group}: loses its poles as one transfer function of order {len(a)}. Reduce its order")
    return {"num": num, "den": den}
