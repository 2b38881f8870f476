"""The cost of one step of a controller."""

from __future__ import annotations

import ctypes
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from simple_pid import PID

from repetitive_control import design, simulate
from repetitive_control.kernel import Network
from repetitive_control.kernel.runner import lay_out

from .measuring import ROOT, BenchmarkError, Result, best_times, example, require_same
from .offline import belt, peak_memory

_STEPS = 20_000


def _feed(call: Callable[[float], object], measurements: list[float]) -> Callable[[], None]:
    def run() -> None:
        for measurement in measurements:
            call(measurement)

    return run


def step() -> Iterator[Result]:
    for method in ("multirate", "harmonic"):
        galvo = design(example(f"galvo_{method}"))
        measurements = simulate(galvo, _STEPS / galvo.sample_rate).measurement.tolist()
        # With its default sample time, most calls would return the last output and compute nothing.
        pid = PID(1.0, 0.1, 0.05, sample_time=None, output_limits=(-10, 10))
        sides = (_feed(call, measurements) for call in (galvo.controller().step, pid))
        ours, theirs = best_times(*sides, repeats=25, per=_STEPS)
        yield Result(f"`step` from Python, galvo `{method}`", "a call of `simple-pid`", ours, theirs, 0.5)


def _compiled() -> ctypes.CDLL:
    """Both sides, with the options of the extension."""
    folder = ROOT / "repetitive_control/kernel"
    with tempfile.TemporaryDirectory() as scratch:
        command = [*shlex.split(os.environ.get("CC", "cc")), "-O2", "-ffp-contract=off", "-shared", "-fPIC"]
        sources = [str(ROOT / "benchmarks/hand_written.c"), str(folder / "rc_kernel.c")]
        try:
            subprocess.run([*command, f"-I{folder}", *sources, "-lm", "-o", f"{scratch}/both.so"], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise BenchmarkError(f"cannot compile hand_written.c: {error}") from None
        return ctypes.CDLL(f"{scratch}/both.so")


def _taps_by_hand(network: Network) -> np.ndarray:
    """The struct `Taps` of hand_written.c."""
    signals, b, a = network.signals, np.ones(1), np.ones(1)
    for forward, *back in (signal.terms for name, signal in signals.items() if name.startswith("quasi/inverse")):
        b, a = np.convolve(b, forward.taps), np.convolve(a, np.r_[1, -back[0].taps] if back else np.ones(1))
    places = (
        ("quasi/correction", 0),
        ("feedback", 0),
        ("quasi/disturbance", 1),
        ("quasi/memory", 0),
        ("quasi/memory", 1),
    )
    taps = np.concatenate([b, a, *(signals[name].terms[k].taps for name, k in places), signals["command"].limits[1:]])
    if (b.size, a.size, taps.size) != (7, 4, 23):
        raise BenchmarkError("the galvo's quasi design no longer has the orders of hand_written.c")
    return taps


def kernel() -> Iterator[Result]:
    galvo, library = design(example("galvo_quasi")), _compiled()
    measurements = np.ascontiguousarray(simulate(galvo, _STEPS / galvo.sample_rate).measurement)
    index, signals, terms, reals = lay_out(galvo.assembly.network)
    memory, cursors = np.zeros(signals["length"].sum()), np.zeros((len(signals), 2), np.int32)
    taps, commands = _taps_by_hand(galvo.assembly.network), np.zeros((2, _STEPS))
    network = signals.ctypes, len(signals), terms.ctypes, reals.ctypes, memory.ctypes, cursors.ctypes, index["command"]
    ours, theirs = best_times(
        partial(library.run_kernel, *network, _STEPS, measurements.ctypes, commands[0].ctypes),
        partial(library.run_by_hand, taps.ctypes, _STEPS, measurements.ctypes, commands[1].ctypes),
        repeats=100,
        per=_STEPS,
    )
    require_same("the commands of the kernel and of the filter by hand", commands[0], commands[1], 1e-9)
    yield Result("The kernel's step in C, galvo `quasi`", "the same filter by hand in C", ours, theirs, 2)


def long_period() -> Iterator[Result]:
    long, middle, short = (belt(period) for period in (100_000, 10_000, 100))
    measurements = np.random.default_rng(0).normal(size=200_000).tolist()  # twice round the long memory
    sides = (_feed(each.unchecked_controller().step, measurements) for each in (long, short))
    ours, theirs = best_times(*sides, repeats=9, per=len(measurements))
    yield Result("`step` of `classic`, N = 100,000", "N = 100", ours, theirs, 1.5)
    ours, theirs = (peak_memory(each.unchecked_controller) for each in (long, middle))
    yield Result("Its memory, N = 100,000", "N = 10,000", ours, theirs, 10, unit="B")
