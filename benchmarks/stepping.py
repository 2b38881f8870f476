"""The cost of one step of a controller."""

from __future__ import annotations

import ctypes
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from simple_pid import PID

from repetitive_control import design, simulate, start
from repetitive_control.export.c_source import CSource
from repetitive_control.export.program import Program
from repetitive_control.kernel import Network
from repetitive_control.kernel.runner import lay_out

from .measuring import ROOT, BenchmarkError, Result, best_times, example, require_same
from .offline import belt, peak_memory

_STEPS = 20_000


def _feed(call: Callable[[Any], object], measurements: list[Any]) -> Callable[[], None]:
    def run() -> None:
        for measurement in measurements:
            call(measurement)

    return run


def _pid() -> PID:
    """With its default sample time, most calls would return the last output and compute nothing."""
    return PID(1.0, 0.1, 0.05, sample_time=None, output_limits=(-10, 10))


def step() -> Iterator[Result]:
    for method in ("multirate", "harmonic"):
        galvo = design(example(f"galvo_{method}"))
        measurements = simulate(galvo, _STEPS / galvo.sample_rate).measurement.tolist()
        sides = (_feed(call, measurements) for call in (galvo.controller().step, _pid()))
        ours, theirs = best_times(*sides, repeats=25, per=_STEPS)
        yield Result(f"`step` from Python, galvo `{method}`", "a call of `simple-pid`", ours, theirs, 0.5)


def protected_step() -> Iterator[Result]:
    galvo = design(example("galvo_quasi"))
    rows = [[measurement] for measurement in simulate(galvo, _STEPS / galvo.sample_rate).measurement.tolist()]
    loop = start(galvo.settings)
    feed = _feed(loop.step, rows)
    sides = lambda: (loop.stop(), feed()), _feed(_pid(), [row[0] for row in rows])
    ours, theirs = best_times(*sides, repeats=25, per=_STEPS)
    _require_learning(loop.status.popitem()[1] == "learning")
    yield Result("`loop.step` of `rc.start`, galvo `quasi`, all protections", "a call of `simple-pid`", ours, theirs, 1)


def _require_learning(learns: bool) -> None:
    if not learns:
        raise BenchmarkError("the protections have stopped the learning, so this is not the usual step")


def _compiled(program: Program) -> ctypes.CDLL:
    """All sides, with the options of the extension."""
    folder = ROOT / "repetitive_control/kernel"
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in (CSource(program, "bare", bare=True).files | CSource(program, "protected").files).items():
            Path(scratch, name).write_text(text, "ascii")
        command = [*shlex.split(os.environ.get("CC", "cc")), "-O2", "-ffp-contract=off", "-shared", "-fPIC"]
        command += ["-Wl,-Bsymbolic"] * (sys.platform == "linux")  # direct calls, as in firmware
        sources = [ROOT / "benchmarks/hand_written.c", folder / "rc_kernel.c", *Path(scratch).glob("*.c")]
        try:
            subprocess.run(
                [*command, f"-I{folder}", f"-I{scratch}", *sources, "-lm", "-o", f"{scratch}/all.so"], check=True
            )
        except (OSError, subprocess.CalledProcessError) as error:
            raise BenchmarkError(f"cannot compile hand_written.c: {error}") from None
        return ctypes.CDLL(f"{scratch}/all.so")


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
    galvo = design(example("galvo_quasi"))
    library = _compiled(Program.of_design(galvo))
    measurements = np.ascontiguousarray(simulate(galvo, _STEPS / galvo.sample_rate).measurement)
    index, signals, terms, reals = lay_out(galvo.assembly.network)
    memory, cursors = np.zeros(signals["length"].sum()), np.zeros((len(signals), 2), np.int32)
    taps, commands = _taps_by_hand(galvo.assembly.network), np.zeros((4, _STEPS))
    network = signals.ctypes, len(signals), terms.ctypes, reals.ctypes, memory.ctypes, cursors.ctypes, index["command"]
    runs: tuple[Callable[..., object], ...] = (
        partial(library.run_by_hand, taps.ctypes),
        library.run_bare,
        library.run_protected,
        partial(library.run_kernel, *network),
    )
    sides = (partial(run, _STEPS, measurements.ctypes, own.ctypes) for run, own in zip(runs, commands, strict=True))
    theirs, *times = best_times(*sides, repeats=1000, per=_STEPS)
    _require_learning(library.protected_status() == 0)
    forms = ("Exported C, galvo `quasi`, `--bare`", 1.5), ("The same with all protections", 4), ("The interpreter", 6)
    for (form, target), ours, own in zip(forms, times, commands[1:], strict=True):
        require_same(f"{form}: its commands and those of the filter by hand", own, commands[0], 1e-9)
        yield Result(form, "the same filter by hand in C", ours, theirs, target)


def long_period() -> Iterator[Result]:
    long, middle, short = (belt(period) for period in (100_000, 10_000, 100))
    measurements = np.random.default_rng(0).normal(size=200_000).tolist()  # twice round the long memory
    sides = (_feed(each.unchecked_controller().step, measurements) for each in (long, short))
    ours, theirs = best_times(*sides, repeats=9, per=len(measurements))
    yield Result("`step` of `classic`, N = 100,000", "N = 100", ours, theirs, 1.5)
    ours, theirs = (peak_memory(each.unchecked_controller) for each in (long, middle))
    yield Result("Its memory, N = 100,000", "N = 10,000", ours, theirs, 10, unit="B")
