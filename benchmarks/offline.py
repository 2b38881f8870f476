"""The cost of a simulation, and of a design with its certificate."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np

from repetitive_control import Design, design, simulate
from repetitive_control.analysis.loop import Loop

from .measuring import BenchmarkError, Result, best_times, example, require_same

_BELT_RATE = 500.0
_PRINT_BELT = 2174  # samples a period
_FIGURES = ("peak_sensitivity", "gain_range", "delay_range", "model_error_bound", "criterion", "settling_time", "lines")


def belt(period: int) -> Design:
    """Its disturbance is the seven lines of the example, whatever the period."""
    return design(example("belt_classic"), {"fundamental": _BELT_RATE / period})


def peak_memory(work: Callable[[], object]) -> float:
    """In bytes, of Python's objects and NumPy's arrays."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _expanded(made: Design, grid: int) -> tuple[np.ndarray, np.ndarray]:
    """The sensitivity as two polynomials in 1/z of a degree under ¾ `grid`, by Cramer's rule on the unit circle."""
    signals = Loop(made.assembly, made.problem.plant).network.linear().signals
    index = {name: place for place, name in enumerate(signals)}
    matrices = np.tile(np.eye(len(index), dtype=complex), (grid // 2 + 1, 1, 1))
    for name, signal in signals.items():
        for term in signal.terms:
            matrices[:, index[name], index[term.source]] -= np.fft.rfft(np.r_[np.zeros(term.lag), term.taps], grid)
    a = np.fft.irfft(np.linalg.det(matrices))
    matrices[:, :, index["measurement"]] = np.eye(len(index))[index["noise"]]
    b = np.fft.irfft(np.linalg.det(matrices))
    # The last quarter shows how large the rounding is. Taken for coefficients, it would slow the comparison down.
    sizes = np.abs(a) + np.abs(b)
    size = np.flatnonzero(sizes > 100 * sizes[-grid // 4 :].max())[-1] + 1
    return b[:size], a[:size]


def _disturbance(made: Design, duration: float) -> np.ndarray:
    """What the sensor sees while the command is held at zero."""
    idle = made.settings.changed({"method": "none", "command_limits": [-1e-300, 1e-300]})  # rounded to zero
    return np.ascontiguousarray(simulate(design(idle), duration).measurement)


def simulate_galvo() -> Iterator[Result]:
    import control

    galvo, duration = design(example("galvo_quasi"), {"simulation.disturbance_at": "output"}), 4.0
    loop, disturbance = control.ss(control.tf(*_expanded(galvo, 256), True)), _disturbance(galvo, duration)
    sides = lambda: simulate(galvo, duration).measurement, lambda: control.forced_response(loop, U=disturbance).outputs
    require_same("the two simulations", sides[0](), sides[1](), 1e-8)
    ours, theirs = best_times(*sides, repeats=7)
    yield Result("`simulate`, galvo `quasi`, 64,000 samples", "`control.forced_response`", ours, theirs, 50, True)


def simulate_belt() -> Iterator[Result]:
    from scipy.signal import lfilter

    made, duration = belt(_PRINT_BELT), 400.0
    (b, a), disturbance = _expanded(made, 4096), _disturbance(made, duration)
    sides = lambda: simulate(made, duration).measurement, lambda: lfilter(b, a, disturbance)
    require_same("the two simulations", sides[0](), sides[1](), 1e-5)  # expanding rounds the poles near 1
    ours, theirs = best_times(*sides, repeats=5)
    yield Result("`simulate`, belt, N = 2174, 200,000 samples", "`scipy.signal.lfilter`", ours, theirs, 15, True)


def certify(made: Design) -> None:
    """A certificate is computed when it is read, so read all of it."""
    found = made.certificate
    for figure in _FIGURES:
        getattr(found, figure)
    if not found.stable:
        raise BenchmarkError(f"a design by {made.method} is not certified: {found.reason}")


def _certify(period: int) -> None:
    certify(belt(period))


def certificate() -> Iterator[Result]:
    polynomial, radii = _expanded(belt(_PRINT_BELT), 4096)[1], []
    sides = lambda: _certify(_PRINT_BELT), lambda: radii.append(np.abs(np.roots(polynomial)).max())
    ours, theirs = best_times(*sides, repeats=2)
    if not max(radii) < 1:
        raise BenchmarkError(f"the loop is certified, but numpy.roots finds a pole at the radius {max(radii)}")
    yield Result("Design and certificate, N = 2174", "`numpy.roots`", ours, theirs, 10, True)


def long_certificate() -> Iterator[Result]:
    sides = lambda: _certify(10 * _PRINT_BELT), lambda: _certify(_PRINT_BELT)
    ours, theirs = best_times(*sides, repeats=3)
    yield Result("Design and certificate, N = 21,740", "N = 2174", ours, theirs, 15)
    ours, theirs = map(peak_memory, sides)
    yield Result("Their peak memory", "N = 2174", ours, theirs, 15, unit="B")
