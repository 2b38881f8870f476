"""What `float` does to a design: its numbers are rounded and certified again, and the C is compiled and run."""

from __future__ import annotations

import ctypes
import math
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.certificate import WorstCase
from ..analysis.loop import Loop
from ..designing.designer import Design
from ..kernel import Network, Runner, Signal
from ..loop.sections import add_plant
from ..settings import SettingsError
from .c_source import CSource
from .program import Program

_STEPS = (4096, 500_000)  # the fewest and the most of a run
_MOST_LOSS = 0.01  # of the uncorrected error, that float may leave on top of what double leaves


@dataclass(frozen=True)
class Rounding:
    """Each pair is double, then float: the error that is left, as a fraction of that under the baseline alone."""

    lines: dict[float, tuple[float, float]]  # predicted, by the frequency in Hz
    run: tuple[float, float] | None  # over the last quarter of a run; None with no C compiler, or no clock
    duration: float  # of that run, in seconds


def rounded(program: Program) -> Program:
    """With every number one that a float holds."""
    if program.protection:
        given = np.array([program.protection.safe_command, program.protection.max_jump, program.protection.hold_gain])
        _single([*given[np.isfinite(given)], *(program.plan.outline.across if program.plan else ())])
    return replace(program, network=_rounded_network(program.network), setpoint=float(_single(program.setpoint)))


def _rounded_network(exact: Network) -> Network:
    network = exact.copy()
    network.signals = {name: _rounded_signal(signal) for name, signal in network.signals.items()}
    return network


def _single(values: ArrayLike) -> np.ndarray:
    if (np.abs(values) > float(np.finfo(np.float32).max)).any():
        raise SettingsError("--real float: the design has a number that is too large for float. Use --real double")
    return np.asarray(values, np.float32).astype(float)


def _not_above(limit: float) -> float:
    """A limit is rounded inwards, so that no command passes the one that was set."""
    if math.isinf(limit):
        return limit
    nearest = np.float32(_single(min(limit, float(np.finfo(np.float32).max))))
    return float(nearest if float(nearest) <= limit else np.nextafter(nearest, np.float32(-np.inf)))


def _rounded_signal(signal: Signal) -> Signal:
    low, high = -_not_above(-signal.limits[0]), _not_above(signal.limits[1])
    if low > high:
        raise SettingsError("--real float: no float lies between the command_limits. Use --real double")
    bias, initial, wrap, quantum = _single([signal.bias, signal.initial, signal.wrap, signal.quantum]).tolist()
    terms = tuple(replace(term, taps=_single(term.taps)) for term in signal.terms)
    table = None if signal.table is None else _single(signal.table)
    return replace(
        signal, terms=terms, bias=bias, initial=initial, wrap=wrap, quantum=quantum, table=table, limits=(low, high)
    )


def check_rounding(design: Design, single: Program) -> Rounding:
    """Raises SettingsError unless the `rounded` program is certified and, where it can be run, does as well."""
    if design.assembly.phasing:
        return _rounding_of_follower(design)
    assembly = replace(design.assembly, network=_rounded_network(design.assembly.network))
    certificate = WorstCase([(each, assembly) for each in design.problem.for_each_plant()])
    if not certificate.stable:
        reason = certificate.reason.split(". ")[0]
        raise SettingsError(
            f"--real float: with its numbers rounded, the design is not certified stable: {reason}. Use --real double"
        )
    after = {line.frequency: line.residual for line in certificate.lines}
    lines = {line.frequency: (line.residual, after[line.frequency]) for line in design.certificate.lines}

    # The certificate knows nothing of rounding in the sums, which only a run shows.
    frequencies = np.array(list(lines) or [design.sample_rate / 100])
    wanted = 3 * (design.certificate.settling_time or 0.0) + 8 / frequencies.min()
    samples = int(np.clip(wanted * design.command_rate, *_STEPS)) // single.steps_per_sample + 1
    duration = samples / design.sample_rate
    if not (compiler := shutil.which("cc")):
        return Rounding(lines, None, duration)
    double = Runner(design.assembly.network.linear(), single.output, single.ticks_per_step)
    with tempfile.TemporaryDirectory() as folder:
        built = _build(compiler, replace(single, network=single.network.linear()), Path(folder))
        run = _residual(design, double.step, frequencies, samples), _residual(design, built, frequencies, samples)
    if not run[1] <= run[0] + _MOST_LOSS:
        raise SettingsError(
            f"--real float: the float build does not converge as the double one does: after {duration:.3g} s it "
            f"leaves {100 * run[1]:.3g}% of the error, against {100 * run[0]:.3g}%. Use --real double"
        )
    return Rounding(lines, run, duration)


def _rounding_of_follower(design: Design) -> Rounding:
    """Its amplitudes do not turn, so rounding moves no line. It can move the poles of the baseline and the filters."""
    frozen = design.certificate.loop.controller
    sound = (
        Loop(replace(frozen, network=_rounded_network(frozen.network)), each.plant)
        for each in design.problem.for_each_plant()
    )
    if not all(loop.sweep.stable for loop in sound):
        raise SettingsError(
            "--real float: with its numbers rounded, the design is not certified stable. Use --real double"
        )
    return Rounding({}, None, 0.0)


def _build(compiler: str, program: Program, folder: Path) -> Callable[[float, float], float]:
    for name, text in CSource(program, "trial", "float", bare=True).files.items():
        (folder / name).write_text(text, "ascii")
    command = [compiler, "-std=c99", "-O1", "-ffp-contract=off", "-shared", "-fPIC", "trial.c", "-o", "trial.so", "-lm"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise RuntimeError(f"{compiler} cannot compile the float build, to try it: {done.stderr.strip()}")
    step = ctypes.CDLL(str(folder / "trial.so")).trial_step
    step.argtypes, step.restype = [ctypes.c_float, ctypes.c_float], ctypes.c_float
    return step


def _residual(design: Design, step: Callable[[float, float], float], frequencies: np.ndarray, samples: int) -> float:
    """With a unit sine at each frequency on the modelled plant's output."""
    model = Network("command", "unused")  # `Runner.step` takes two inputs
    add_plant(model, "output", "command", design.problem.plant.sampled(design.command_rate))
    plant, output, errors = Runner(model, "output"), 0.0, []
    angles = 2 * np.pi * np.arange(samples) / design.sample_rate
    disturbances = np.zeros(samples)
    for position, frequency in enumerate(frequencies):
        disturbances += np.sin(frequency * angles + position**2)
    for disturbance in disturbances.tolist():
        errors.append(output + disturbance)
        output = plant.step(step(errors[-1], 0.0), 0.0)
        for _ in range(design.assembly.commands_per_sample - 1):
            output = plant.step(step(math.nan, 0.0), 0.0)
    uncorrected = np.linalg.norm(design.problem.baseline_loop(frequencies)[1]) / math.sqrt(2)
    last = errors[-(samples // 4 + 1) :]
    return float(math.hypot(*last) / math.sqrt(len(last)) / uncorrected)
