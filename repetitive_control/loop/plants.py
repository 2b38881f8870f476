"""The plants of the settings, each in the form in which it was given."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..lti import (
    ContinuousPlant,
    ContinuousStateSpace,
    DiscretePlant,
    DiscreteStateSpace,
    MeasuredPlant,
    Plant,
    PlantInS,
    Rational,
)
from ..lti.resonances import look_between
from ..lti.state_space import StateSpace
from ..recordings.responses import Response, read_response
from ..settings import Setting, Settings, SettingsError

MAX_DELAY_SAMPLES = 100_000
MAX_ORDER_IN_S = 40
MAX_STATES = 200
MAX_PLANTS = 100
_FEWEST_POINTS = 8  # of a measured response
_NAME_ALL = "For a coupled plant, name all its joints in `joints`, and do not choose one of them"

FORMS = (("num", "den"), ("a", "b", "c", "d"), ("response_files",), ("response",), ("response_matrix",))  # of a plant

_OF_EACH = (
    Setting("plant.domain", "text", "z", "Whether the model is in z, at the sample rate, or in s.", choices=("z", "s")),
    Setting("plant.num", "numbers", None, "The numerator from command to measurement, in descending powers."),
    Setting("plant.den", "numbers", None, "The denominator, in descending powers."),
    Setting(
        "plant.a",
        "matrix",
        None,
        f"Instead of num and den: the state matrix, of up to {MAX_STATES} states. A matrix is a list of rows or, in a "
        "file that ROS reads, one list of all entries, row after row.",
        most=MAX_STATES**2,
    ),
    Setting(
        "plant.b",
        "matrix",
        None,
        "From the command to the states; coupled joints have a column each.",
        most=MAX_STATES**2,
    ),
    Setting(
        "plant.c",
        "matrix",
        None,
        "From the states to the measurement; coupled joints have a row each.",
        most=MAX_STATES**2,
    ),
    Setting("plant.d", "matrix", None, "From the command to the measurement; 0 if unset.", most=MAX_STATES**2),
    Setting("plant.delay", "number", 0.0, "Dead time, the latency of sensor and transport included.", "s", at_least=0),
    Setting(
        "plant.response_files",
        "paths",
        None,
        "Instead of a model: measured responses, which must all stay stable. Paths start at the settings file.",
        most=MAX_PLANTS,
    ),
    Setting(
        "plant.response_trace",
        "text",
        None,
        "Which trace of a response file that holds several, by name or number.",
        or_number=True,
    ),
    Setting(
        "plant.response",
        "matrix",
        None,
        "Instead of a file: a measured response, in rows of the frequency in Hz, the real and the imaginary part.",
        most=600_000,
    ),
    Setting(
        "plant.response_matrix",
        "matrix",
        None,
        "The same for coupled joints: after the frequency, both parts of each entry of the matrix, row after row.",
        most=3_000_000,
    ),
)

SETTINGS = (
    *(replace(each, numbered=True, defines=each.name.removeprefix("plant.") in sum(FORMS, ())) for each in _OF_EACH),
    Setting(
        "plant.least_damping",
        "number",
        1e-5,
        "The damping ratio of a resonance that the measured points do not resolve.",
        above=0,
        below=1,
    ),
    Setting(
        "plant.static_gain",
        "number",
        None,
        "Without a baseline: what to divide the reference by. If unset, the model's, the low end of the response "
        "files, or 1 with no plant at all.",
    ),
    Setting(
        "plant.stable_under_baseline",
        "flag",
        False,
        "The measured plant is known to be stable under this baseline, instead of by itself.",
    ),
)


def groups_of(settings: Settings) -> list[str]:
    """What the settings of each plant start with."""
    numbers = _numbers(settings)
    if len(numbers) > MAX_PLANTS:
        raise SettingsError(f"plant: lists {len(numbers)} plants; the most is {MAX_PLANTS}")
    groups = [f"plant.{number}" for number in numbers] or ["plant"]
    for name in (*sum(FORMS, ()), "delay") if numbers else ():
        if f"plant.{name}" in settings.given and all(f"{group}.{name}" in settings.given for group in groups):
            raise SettingsError(
                f"plant.{name}: has no effect, as each plant of the list has its own; set plant.1.{name}"
            )
    return groups


def _numbers(settings: Settings) -> list[str]:
    """Of the plants in a list."""
    return sorted(filter(str.isdecimal, settings.members("plant")), key=int)


def has_plant(settings: Settings) -> bool:
    return any(settings[f"plant.{name}"] for form in FORMS for name in form) or bool(_numbers(settings))


def read_plants(settings: Settings, baseline: Rational | None, lead: float = 0.0) -> tuple[Plant, tuple[Plant, ...]]:
    """The plant to design for, and those that it stands for. `lead` seconds are added to each dead time."""
    numbers = _numbers(settings)
    plants = [plant for group in groups_of(settings) for plant in _Reader(settings, group, lead).plants(baseline)]
    measured = [plant for plant in plants if isinstance(plant, MeasuredPlant)]
    if not measured:
        return plants[0], tuple(plants) if numbers else ()
    mean = MeasuredPlant.mean_of(measured)
    if mean.frequencies.size < _FEWEST_POINTS:
        raise SettingsError("plant.response_files: they have no band of frequencies in common")
    return mean, tuple(plants) if numbers else ()


def read_polynomials(settings: Settings, group: str) -> tuple[np.ndarray, np.ndarray]:
    """The group's `num` and `den`, without leading zeros."""
    return _polynomial(settings.require(f"{group}.num"), f"{group}.num"), _polynomial(
        settings.require(f"{group}.den"), f"{group}.den"
    )


def _polynomial(coefficients: tuple[float, ...], name: str) -> np.ndarray:
    if not any(coefficients):
        raise SettingsError(f"{name}: is all zeros")
    return np.trim_zeros(np.array(coefficients), "f")


class PlantSettings:
    """Of one plant. One of a list takes what it lacks from `plant` itself."""

    def __init__(self, settings: Settings, group: str, lead: float) -> None:
        self._settings, self._group, self._rate = settings, group, settings.require("sample_rate")
        self._delay = self._value("delay") + lead
        if self._delay * self._rate > MAX_DELAY_SAMPLES:
            raise self._error(
                "delay", f"{self._delay:g} s is more than {MAX_DELAY_SAMPLES} samples; its unit is seconds"
            )

    def _value(self, name: str) -> Any:
        return self._settings.given.get(f"{self._group}.{name}", self._settings[f"plant.{name}"])

    def _required(self, name: str) -> Any:
        if not self._value(name):
            raise self._error(name, f"is required. {self._settings.declarations[f'plant.{name}'].description}")
        return self._value(name)

    def _error(self, name: str, cause: str) -> SettingsError:
        return SettingsError(f"{self._group}.{name}".rstrip(".") + f": {cause}")

    def _form(self) -> tuple[str, ...]:
        forms = [form for form in FORMS if any(map(self._value, form))]
        if len(forms) > 1:
            first, second = (" and ".join(form) if len(form) < 3 else "a, b and c" for form in forms[1::-1])
            raise self._error("", f"give either {first}, or {second}, not both")
        return (forms or FORMS)[0]

    def _state_matrix(self) -> np.ndarray:
        entries = self._required("a")
        size = math.isqrt(len(entries))
        if size**2 != len(entries) or entries.columns not in (None, size):
            raise self._error(
                "a", f"must be square, but has {len(entries)} entries in rows of {entries.columns or '?'}"
            )
        return np.reshape(entries, (size, size))

    def _check_sizes(self, numbers: Any, most: float = 1e100) -> None:
        if any(number and not 1 / most < abs(number) < most for number in numbers):
            raise self._error("", "has a coefficient or a pole too large or too small to compute with")

    def _check_latency(self, shortest_delay: float, name: str, remedy: str) -> None:
        if self._delay < shortest_delay - 1e-9 / self._rate:
            raise self._error(
                name,
                f"the measurement would depend on the command that is computed from it. {remedy}, or set plant.delay "
                f"to at least one sample ({1 / self._rate:g} s)",
            )

    def _check_poles_in_s(self, poles: np.ndarray, name: str) -> None:
        self._check_sizes([np.abs(poles).max(initial=self._rate) / self._rate], 1e12)
        if poles.real.max(initial=0) > 20 * self._rate:
            raise self._error(name, "has an unstable pole far too fast to be held at this sample_rate")

    def _usable(self, name: str, source: str, frequencies: np.ndarray, responses: np.ndarray) -> Response:
        """The points of a measured response that a sampled plant can have."""
        nyquist, answers = self._rate / 2, responses.reshape(frequencies.size, -1).any(1)
        used = (frequencies > 0) & (frequencies <= nyquist * (1 + 1e-6)) & answers
        frequencies, first = np.unique(np.minimum(frequencies[used], nyquist), return_index=True)
        if frequencies.size < _FEWEST_POINTS:
            raise self._error(
                name,
                f"{source} has {frequencies.size} points up to the Nyquist frequency of {nyquist:g} Hz, "
                f"and at least {_FEWEST_POINTS} are needed",
            )
        return frequencies, responses[used][first]

    def _written_response(self, name: str, values: int, layout: str) -> Response:
        """One that is in the settings themselves, with so many complex values for each frequency."""
        entries, width = self._value(name), 1 + 2 * values
        if len(entries) % width or entries.columns not in (None, width):
            raise self._error(name, f"must have rows of {layout}")
        rows = np.reshape(entries, (-1, width))
        rows = rows[np.argsort(rows[:, 0])]
        if (np.diff(rows[:, 0]) == 0).any():
            raise self._error(name, "has a frequency twice")
        return rows[:, 0], rows[:, 1::2] + 1j * rows[:, 2::2]


class _Reader(PlantSettings):
    """Of the plant of one joint."""

    def plants(self, baseline: Rational | None) -> list[Plant]:
        form = self._form()
        if form == FORMS[0]:
            return [self._transfer_function()]
        if form == FORMS[1]:
            return [self._state_space()]
        if form == FORMS[-1]:
            raise self._error(form[0], f"is for coupled joints. {_NAME_ALL}")
        held = baseline if self._settings["plant.stable_under_baseline"] else None
        measured = [self._measured(form[0], *response) for response in self._responses()]
        return [plant.held_by(held) if held else plant for plant in measured]

    def _transfer_function(self) -> Plant:
        num, den = (_polynomial(self._required(part), f"{self._group}.{part}") for part in ("num", "den"))
        if num.size > den.size:
            raise self._error("num", "has a higher order than plant.den, so the plant would not be causal")
        if self._value("domain") == "z":
            return self._in_z(Rational.from_descending(num, den), "num", "Give plant.den a higher order")
        if den.size - 1 > MAX_ORDER_IN_S:
            raise self._error(
                "den",
                f"has order {den.size - 1}; the most for a plant in s is {MAX_ORDER_IN_S}. Give it in state space",
            )
        self._check_sizes(np.r_[num, den], 1e250)
        return self._in_s(ContinuousPlant(num, den, self._delay), "den")

    def _state_space(self) -> Plant:
        size = len(a := self._state_matrix())
        parts = {"b": self._required("b"), "c": self._required("c"), "d": self._value("d") or (0.0,)}
        for name, part in parts.items():
            wanted = 1 if name == "d" else size
            if len(part) != wanted or getattr(part, "columns", None) not in (None, 1):
                shape = f"must be one row or column of {wanted} for {size} states, one command and one measurement"
                raise self._error(name, shape + f". {_NAME_ALL}" * (len(part) > wanted and not len(part) % wanted))
        b, c, (d,) = np.array(parts["b"]), np.array(parts["c"]), parts["d"]
        self._check_sizes(np.abs([a, b, c, d][part]).max() for part in range(4))
        if not (d or _connected(a, b, c)):
            raise self._error("", "the command does not reach the measurement; check b and c")
        if self._value("domain") == "z":
            return self._in_z(DiscreteStateSpace.from_matrices(a, b, c, d), "d", "Make it 0")
        return self._in_s(ContinuousStateSpace(StateSpace(a, b, c, d).decoupled(), self._delay), "a")

    def _in_z(self, model: Rational | DiscreteStateSpace, name: str, remedy: str) -> Plant:
        plant = DiscretePlant(model, self._rate, self._delay)
        self._check_latency(plant.shortest_delay, name, remedy)
        return plant

    def _in_s(self, plant: PlantInS, name: str) -> Plant:
        self._check_poles_in_s(plant.poles, name)
        return plant

    def _responses(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """What to call each, its frequencies and its values."""
        if self._value("response"):
            hz, values = self._written_response("response", 1, "three: frequency in Hz, real and imaginary part")
            yield "it", hz, values[:, 0]
        for path in self._value("response_files") or ():
            try:
                yield path, *read_response(path, trace=self._value("response_trace"))
            except SettingsError as error:
                raise self._error("response_files", str(error)) from None

    def _measured(self, name: str, source: str, frequencies: np.ndarray, responses: np.ndarray) -> MeasuredPlant:
        points = self._usable(name, source, frequencies, responses)
        between = look_between(*points, self._settings["plant.least_damping"])
        return MeasuredPlant(*points, self._rate, self._delay, self._settings["plant.static_gain"], between=between)


def _connected(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> bool:
    reached = b != 0
    for _ in b:
        reached |= (a != 0) @ reached
    return bool(c[reached].any())
