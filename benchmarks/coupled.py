"""The cost of one design for coupled joints, with its certificate."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from repetitive_control import design

from .measuring import Result, best_times
from .offline import certify

_JOINTS = 12
_LINES = {"sample_rate": 1000.0, "fundamental": 2.0, "harmonics": list(range(1, 21)), "method": "harmonic"}


def _plant(shapes: np.ndarray) -> dict[str, Any]:
    """Servos with modes from 15 to 90 Hz. `shapes` has a row for each joint, and a column for each mode."""
    speeds = 2 * np.pi * np.geomspace(15, 90, _JOINTS)
    a = linalg.block_diag(*([[0, speed], [-speed, -0.6 * speed]] for speed in speeds))
    b, c = np.kron(speeds[:, None] * shapes.T, [[0], [1]]), np.kron(shapes, [1, 0])
    return {"domain": "s", "a": a, "b": b, "c": c, "delay": 0.002}


def coupled_design() -> Iterator[Result]:
    """By itself a joint has its own entry of the matrix, in which all modes show too."""
    shapes = np.linalg.qr(np.random.default_rng(0).normal(size=(_JOINTS, _JOINTS)))[0]
    whole = _LINES | {"joints": [f"j{place}" for place in range(_JOINTS)], "plant": _plant(shapes)}
    each = [_LINES | {"plant": _plant(row[None])} for row in shapes]

    def separately() -> None:
        for own in each:
            certify(design(own))

    ours, theirs = best_times(lambda: certify(design(whole)), separately, repeats=2)
    yield Result("Design and certificate, 12 coupled joints and 20 lines", "12 separate designs", ours, theirs, 5)
