"""The polynomial controller of Hillerström (1994) as a network.

    mismatch = A/B⁺ · error + N · (feedback + windup)
    learned = S'/(H·R') · mismatch
    windup = excess/(1 − μ/z);   correction = learned + μ/z · windup

With `feedback` the mismatch is the inverse of the loop that the baseline closed. With `windup` it leaves out
what the clamp did to the error. That is paper II's anti-windup with F = H(α/z) and P = 1 − μ/z, rearranged
so that each state of the model is a part of the command, whatever the tuning.
"""

from __future__ import annotations

import numpy as np

from ...kernel import Network, Term, tap
from ...loop.learned import Rotors
from ...loop.problem import Problem
from ...loop.sections import add_cascade, add_rotor
from ...settings import SettingsError
from .diophantine import Split, is_real_mode, solve_delay, solve_modal, split
from .lines import in_hz

_LARGEST_GAIN = 1e9


def baseline_integrates(problem: Problem) -> bool:
    return problem.baseline is not None and abs(problem.baseline.a.sum()) < 1e-12


def has_integrator(problem: Problem) -> bool:
    """A second integrator on the same error, or one behind a zero at 1, would be a pole on the unit circle."""
    return problem.families == 1 and not baseline_integrates(problem) and problem.plant.static_gain != 0


def seen_plant(problem: Problem, *, cancel_zeros: bool = True) -> Split:
    plant = split(problem.plant.sampled(problem.sample_rate).factors(), cancel_zeros=cancel_zeros)
    return plant.differenced() if baseline_integrates(problem) else plant


def radius(problem: Problem, period: float) -> float:
    """α, for a period of so many samples."""
    alpha, retention = (problem.settings[f"pole_placement.{name}"] for name in ("alpha", "retention"))
    return retention ** (1 / period) if alpha is None else alpha


def mode_name(harmonic: float) -> str:
    return f"harmonic {harmonic:.12g}" if harmonic else "integrator"


def modal_network(problem: Problem, plant: Split, harmonics: np.ndarray, angles: np.ndarray, alpha: float) -> Network:
    """One section for each harmonic. Harmonic 0 is the integrator."""
    network = _surroundings(problem, plant)
    if (deaf := plant.is_deaf(angles)).any():
        raise SettingsError(f"harmonics: the plant does not respond at {in_hz(harmonics[deaf] * problem.fundamental)}")
    with np.errstate(all="ignore"):
        gains, remainder = solve_modal(plant.kept, angles, alpha)
    if not np.abs(np.r_[gains, remainder]).max() < _LARGEST_GAIN:
        name = "retention" if problem.settings["pole_placement.alpha"] is None else "alpha"
        raise SettingsError(
            f"pole_placement.{name}: moving the poles of these harmonics to the radius {alpha:.6g} takes gains "
            f"over {_LARGEST_GAIN:g}. Raise it, or choose fewer harmonics"
        )
    network.add("innovation", tap("mismatch"), tap("innovation", -remainder[1:], 1))
    outputs = []
    for harmonic, angle, gain, real in zip(harmonics, angles, gains, is_real_mode(angles), strict=True):
        name, drive = mode_name(harmonic), tap("innovation", gain.real)
        if real:
            outputs.append(network.add(name, tap(name, -1 if angle else 1, 1), drive))
        else:
            outputs.append(add_rotor(network, name, angle, ([drive], [tap("innovation", gain.imag)]))[0])
    network.add("learned", *map(tap, outputs))
    return network


def modes(network: Network, *, steady: bool = True) -> Rotors:
    """What a `modal_network` learns."""
    reals = [term.source for term in network.signals["learned"].terms]
    states = ((real, real.removesuffix("real") + "imag") if real.endswith("/real") else (real,) for real in reals)
    return Rotors(tuple(states), "innovation", steady)


def delay_network(problem: Problem, plant: Split, period: int, retention: float) -> Network:
    """A memory of one period, as learned = S'/H(α/z) · (mismatch + N · learned), which needs no R'."""
    network = _surroundings(problem, plant)
    learning = solve_delay(plant.kept, period, retention, integrator=has_integrator(problem))
    network.add("estimate", tap("mismatch"), tap("learned", plant.kept.b, plant.kept.lag))
    network.add("learned", tap("learned", retention, period), tap("estimate", learning))
    return network


def _surroundings(problem: Problem, plant: Split) -> Network:
    """Everything but the way from `mismatch` to `learned`."""
    network = Network("error", "feedback", "excess", "target", "measurement")
    mu, kept = problem.settings["pole_placement.mu"], plant.kept
    network.add("windup", tap("excess"), tap("windup", mu, 1))
    network.add("correction", tap("learned"), tap("windup", mu, 1))
    source, known = "error", [tap("windup", kept.b, kept.lag)]
    if problem.baseline is not None:
        known.append(tap("feedback", kept.b, kept.lag))
    if problem.settings["pole_placement.degrees_of_freedom"] == 2:
        # T = H(α/z) takes the modelled response to the reference out of what is learned. It counts from the
        # first measurement, or a drive at rest would seem to have jumped there. The tap of zero makes the
        # change wait for that measurement.
        network.add("origin", tap("measurement"), latch=True)
        network.add("change", tap("target"), tap("origin", -1), Term("measurement", np.zeros(1)))
        source = network.add("deviation", tap("error"), tap("change", -1))
        known.append(tap("change", kept.b * problem.feedforward_gain, kept.lag))
    network.add("mismatch", tap(add_cascade(network, "inverse", source, plant.inverse)), *known)
    return network


def controller_is_unstable(network: Network) -> bool:
    """Whether R' has a root outside the unit circle, by the turns of its response round the origin."""
    own = [term for term in network.signals["innovation"].terms if term.source == "innovation"]
    if not own:
        return False
    remainder = np.r_[1.0, np.zeros(own[0].lag - 1), -own[0].taps]
    return bool(np.unwrap(np.angle(np.fft.rfft(remainder, 64 * remainder.size)))[-1] < -np.pi / 2)
