"""The commands that keep coupled joints where they are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..lti.measured_matrix import MeasuredMatrix, balance
from .coupled_plants import CoupledPlant

SERVO_GAIN = 1.25  # a position drive whose model is within this factor of 1 has that gain, and the model is off
_SERVO_COUPLING = 0.05  # as much as gravity gives the servos of an arm
_ROUNDING = 1e-13
_WEAKEST = 0.01  # of the static gain's strongest direction; a weaker one would take too much command


def standing_commands(plants: Sequence[CoupledPlant], stated: Sequence[float | None]) -> np.ndarray:
    """The inverse of the static gain, or zeros if there is none. A joint whose own is `stated` stands by itself."""
    measured = [plant for plant in plants if isinstance(plant, MeasuredMatrix)]
    gains = [gain for plant in measured or plants[:1] if (gain := plant.static_gain) is not None]
    commands = np.zeros((len(stated), len(stated)))
    if gains:
        gain = np.mean(gains, 0)
        noise = max((np.linalg.norm(plant.errors[0, :4], axis=0).max() for plant in measured), default=0.0)
        if _are_servos(gain, noise):
            commands = np.eye(len(gain)) if measured else np.diag(1 / np.diag(gain))
        else:
            units = np.outer(*balance(np.abs(gain)))
            commands = _without_rounding(np.linalg.pinv(gain / units, _WEAKEST)) / units.T
    for place, own in enumerate(stated):
        if own:
            commands[place] = np.eye(len(stated))[place] / own
    return commands


def _without_rounding(inverse: np.ndarray) -> np.ndarray:
    """A joint whose command serves only the others keeps a trace of its own, since zero means that nothing holds it."""
    least = _ROUNDING * np.abs(inverse).max()
    kept = np.where(np.abs(inverse) > least, inverse, 0.0)
    return kept + np.diag(least * (kept.any(1) & (np.diag(kept) == 0)))


def _are_servos(gain: np.ndarray, noise: float) -> bool:
    """Whether each joint goes where its own command says."""
    own = np.diag(gain)
    across = np.abs(gain - np.diag(own)).max()
    allowed = max(_SERVO_COUPLING, min(3 * noise, SERVO_GAIN - 1))
    return bool(((own >= 1 / SERVO_GAIN) & (own <= SERVO_GAIN)).all() and across <= allowed)
