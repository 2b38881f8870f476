"""The plants of the settings, where they are matrices."""

from __future__ import annotations

import math

import numpy as np

from ..kernel.plan import MOST_COUPLED
from ..lti.coupled import CoupledModel
from ..lti.measured_matrix import MeasuredMatrix
from ..lti.modal import block_poles
from ..recordings.response_matrix import holds_matrix, read_response_matrix
from ..settings import Settings, SettingsError
from .plants import FORMS, PlantSettings, groups_of

CoupledPlant = CoupledModel | MeasuredMatrix


def is_coupled(settings: Settings) -> bool:
    """Whether several joints share a plant that is a matrix."""
    if len(settings["joints"] or ()) < 2 or not settings["sample_rate"]:
        return False
    return any(_Reader(settings, group, 0.0).is_matrix() for group in groups_of(settings))


def read_coupled_plants(settings: Settings, lead: float = 0.0) -> list[CoupledPlant]:
    """One for each response file and each plant of a list. `lead` seconds are added to each dead time."""
    if (count := len(settings["joints"])) > MOST_COUPLED:
        raise SettingsError(f"joints: names {count}, and at most {MOST_COUPLED} can share a coupled plant")
    return [plant for group in groups_of(settings) for plant in _Reader(settings, group, lead).plants()]


class _Reader(PlantSettings):
    def is_matrix(self) -> bool:
        states = math.isqrt(len(self._value("a") or ()))
        if self._value("response_matrix") or (states and len(self._value("b") or ()) >= 2 * states):
            return True
        files = () if self._value("response_trace") else self._value("response_files") or ()
        return any(map(holds_matrix, files))

    def plants(self) -> list[CoupledPlant]:
        form, joints = self._form(), self._settings["joints"]
        count = len(joints)
        if form == FORMS[1]:
            return [self._model(count)]
        if form == ("response_matrix",):
            layout = f"{1 + 2 * count**2} for {count} joints: frequency in Hz, and both parts of each entry"
            frequencies, values = self._written_response(form[0], count**2, layout)
            return [self._measured(form[0], "it", frequencies, values.reshape(-1, count, count))]
        if form != ("response_files",):
            raise self._error("", "is for one joint, but another plant of the list is a matrix")
        return [self._measured(form[0], path, *self._file(path)) for path in self._value(form[0])]

    def _file(self, path: str) -> tuple[np.ndarray, np.ndarray]:
        try:
            return read_response_matrix(path, self._settings["joints"])
        except SettingsError as error:
            raise self._error("response_files", str(error)) from None

    def _matrix(self, name: str, rows: int, columns: int, meaning: str) -> np.ndarray:
        entries = self._required(name)
        if len(entries) != rows * columns or entries.columns not in (None, columns):
            shape = f"{len(entries) // entries.columns} by {entries.columns}" if entries.columns else len(entries)
            raise self._error(name, f"must have {rows} by {columns} entries, {meaning}, but has {shape}")
        return np.reshape(entries, (rows, columns))

    def _model(self, count: int) -> CoupledModel:
        a, in_s = self._state_matrix(), self._value("domain") == "s"
        b = self._matrix("b", len(a), count, "a column for the command of each of joints")
        c = self._matrix("c", count, len(a), "a row for the measurement of each of joints")
        given = any(self._value("d") or ())
        d = (
            self._matrix("d", count, count, "from each command to each measurement")
            if given
            else np.zeros((count,) * 2)
        )
        self._check_sizes(np.abs(part).max() for part in (a, b, c, d))
        model = CoupledModel.from_matrices(a, b, c, d, in_s, self._rate, self._delay)
        self._check_latency(model.shortest_delay, "d", "Make it 0")
        if in_s:
            self._check_poles_in_s(block_poles(model.a), "a")
        return model

    def _measured(self, name: str, source: str, frequencies: np.ndarray, responses: np.ndarray) -> MeasuredMatrix:
        settings = self._settings
        gains = [settings.of("joint", joint)["plant.static_gain"] for joint in settings["joints"]]
        return MeasuredMatrix(
            *self._usable(name, source, frequencies, responses),
            self._rate,
            self._delay,
            np.array(gains) if all(gains) else None,
            settings["plant.least_damping"],
        )
