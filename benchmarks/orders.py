"""The cost of playing and learning orders by angle."""

from __future__ import annotations

import ctypes
import os
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

from repetitive_control import design

from .measuring import ROOT, BenchmarkError, Result, best_times, example, require_same

_ORDERS, _HIGHEST, _STEPS = 40, 160, 5000
_TURNS = 1.03  # a second, at which the highest order is still heard


class _Task(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int32) for name in ("knot_count", "pace_count", "delay", "count")),
        ("speed", ctypes.c_float),
        *((name, ctypes.c_void_p) for name in ("numbers", "phases", "lessons")),
    )


def _compiled() -> ctypes.CDLL:
    """Both sides, with the options of the extension."""
    folder = ROOT / "repetitive_control/kernel"
    with tempfile.TemporaryDirectory() as scratch:
        command = [*shlex.split(os.environ.get("CC", "cc")), "-O2", "-ffp-contract=off", "-shared", "-fPIC"]
        sources = ["-DRC_REAL=float", f"-I{folder}", str(ROOT / "benchmarks/orders.c"), str(folder / "rc_orders.c")]
        try:
            subprocess.run([*command, *sources, "-lm", "-o", f"{scratch}/both.so"], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise BenchmarkError(f"cannot compile orders.c: {error}") from None
        return ctypes.CDLL(f"{scratch}/both.so")


def orders() -> Iterator[Result]:
    chance, library = np.random.default_rng(0), _compiled()
    harmonics = np.sort(chance.choice(np.arange(1, _HIGHEST + 1), _ORDERS, replace=False))
    motor = design(example("motor_angle"), {"harmonics": harmonics.tolist()})
    phasing, speed = motor.assembly.phasing, _TURNS / motor.sample_rate
    assert phasing is not None
    numbers = np.array(motor.assembly.numbers, np.float32)
    knots = numbers[_ORDERS : -2 * phasing.pace_count].reshape(phasing.knot_count, -1).T
    pace = np.interp(speed, *numbers[-2 * phasing.pace_count :].reshape(-1, 2).T)
    gains = (pace * np.interp(harmonics * speed, knots[0], knots[1] + 1j * knots[2])).astype(np.complex64)
    phases, lessons = np.array([speed * np.arange(_STEPS) % 1, chance.normal(size=_STEPS)], np.float32)
    arrays = (each.ctypes.data for each in (numbers, phases, lessons))
    task = ctypes.byref(_Task(phasing.knot_count, phasing.pace_count, phasing.delay, _STEPS, speed, *arrays))
    corrections = np.zeros((2, _STEPS), np.float32)
    ours, theirs = best_times(
        partial(library.run_orders, task, corrections[0].ctypes),
        partial(library.run_by_hand, task, gains.ctypes, corrections[1].ctypes),
        repeats=100,
        per=_STEPS,
    )
    require_same("the corrections of the runtime and of the orders by hand", corrections[0], corrections[1], 1e-3)
    yield Result("Playing and learning 40 orders by angle, in C", "the same with `sinf` and `cosf`", ours, theirs, 0.5)
