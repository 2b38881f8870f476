"""One resonator for each line in each joint, which all errors drive through the inverse of the response matrix.

    correction = z⁻¹ (Σ V diag(μ/σ) Uᴴ · (z + p)/(2 (z − p)) + the conjugate terms + direct) · errors

U diag(σ) Vᴴ is z⁻¹ G at the line's pole p. Each of its directions has a rate μ of its own, so a weak one learns slowly
or not at all, and the others need not.
"""

from __future__ import annotations

import math

import numpy as np

from ...kernel import tap
from ...loop.assembly import Learner
from ...loop.coupled import CoupledProblem
from ...loop.learned import Rotors
from ...loop.sections import add_rotor
from ...settings import SettingsError
from ..parts.diophantine import is_real_mode
from ..parts.internal_model import baseline_integrates
from ..parts.lines import beyond_nyquist, distinct_aliases, in_hz
from .hearing import covered, hearing, only_covered_lines, row, unscaled
from .rates import Resonators, tuned

_DECAY = 5.5  # as for one joint
_LEAK = 1e-3  # of a line's rate, where a direction is left out. Its state would otherwise stay on the unit circle.
_LEAST_LEAK = 1e-8  # a sample


def can_hold_a_constant(problem: CoupledProblem) -> bool:
    integrates = any(baseline_integrates(problem.joints[place]) for place in problem.places)
    if integrates or not covered(problem, np.zeros(1))[0]:
        return False
    sizes = np.abs(problem.seen(problem.plants[0], np.r_[0.0, problem.shared.lines])[0]).max((1, 2))
    return bool(sizes[0] > 0.02 * sizes[1:].min())


def build(problem: CoupledProblem) -> list[Learner]:
    """One for each of the joints that learn together."""
    problem, notes = only_covered_lines(problem)
    shared = problem.shared
    angles = 2 * np.pi * distinct_aliases(shared, allow_nyquist=True) / problem.sample_rate
    lines, constant = shared.lines, bool(shared.settings["harmonic.constant"])
    if constant:
        if not can_hold_a_constant(problem):
            raise SettingsError(
                "harmonic.constant: a baseline integrates already, or the plant shows next to no static gain"
            )
        lines, angles = np.r_[0.0, lines], np.r_[0.0, angles]
    periods = shared.settings["harmonic.settling_periods"]
    wanted = _DECAY * shared.fundamental / (periods * problem.sample_rate)
    bank = tuned(problem, angles, wanted)
    used = bank.rates > 0
    if not used[lines > 0].any():
        raise SettingsError(
            f"harmonics: nothing can be learned at {in_hz(lines[lines > 0])}. The plant does not respond there, or its "
            "responses are too noisy or disagree"
        )
    notes += _notes(lines, bank.rates, wanted, periods)
    if (beyond := beyond_nyquist(shared.settings)).size:
        notes.append(
            f"{in_hz(beyond)} is beyond the Nyquist frequency. Cancelling its alias zeroes the samples, but can make "
            "the real vibration worse."
        )
    details = {"resonators": int(used[lines > 0].any(1).sum())} | ({"integrator": True} if constant else {})
    return [_learner(problem, bank, lines, member, details, notes) for member in range(len(problem.places))]


def _learner(
    problem: CoupledProblem, bank: Resonators, lines: np.ndarray, member: int, details: dict, notes: list[str]
) -> Learner:
    network, errors = hearing(problem, "excess")
    gains, rates = unscaled(problem, 2 * bank.gains)[:, member], bank.rates.max(1)
    # Against windup each resonator also takes in the clamp's excess. That loop is stable while these sum to under 1.
    unwinding = rates * min(8.0, 0.8 / rates.sum())
    radii = np.where(bank.rates.all(1), 1.0, 1 - np.maximum(_LEAK * rates, _LEAST_LEAK))
    states = []
    roles: dict[str, tuple[str, float]] = {}
    for k in np.flatnonzero(rates):
        name, angle = f"resonator {lines[k]:.9g} Hz" if lines[k] else "integrator", bank.angles[k]
        real = (*row(errors, gains[k].real), tap("excess", unwinding[k] * math.cos(angle), 1))
        imag = (*row(errors, gains[k].imag), tap("excess", unwinding[k] * math.sin(angle), 1))
        if is_real_mode(angle):
            parts: tuple[str, ...] = (network.add(name, tap(name, radii[k] * (-1 if angle else 1), 1), *real),)
        else:
            parts = add_rotor(network, name, angle, (real, imag), radius=radii[k])
        states.append(parts)
        roles |= {part: ("resonator" + part.removeprefix(name), lines[k]) for part in parts}
    direct = unscaled(problem, bank.direct)[member] - gains.real.sum(0) / 2
    network.add("correction", *(tap(parts[0]) for parts in states), *row(errors, direct))
    return Learner(network, details=details, notes=tuple(notes), lines=roles, learned=Rotors(tuple(states)))


def _notes(lines: np.ndarray, rates: np.ndarray, wanted: float, periods: float) -> list[str]:
    used, notes = rates > 0, []
    slowest = np.where(used, rates, np.inf).min(1)
    if (slowed := (slowest < 0.8 * wanted) & (lines > 0)).any():
        notes.append(
            f"To keep its margin the loop learns {in_hz(lines[slowed])} more slowly: "
            f"in up to {periods * wanted / slowest[slowed].min():.0f} periods instead of {periods:g}."
        )
    if (partly := used.any(1) & ~used.all(1)).any():
        notes.append(
            f"At {in_hz(lines[partly])} some motion of the joints together is not learned: the plant hardly follows "
            "it, or its responses do not tell how."
        )
    if (idle := ~used.any(1)).any():
        notes.append(
            f"Nothing is learned at {in_hz(lines[idle])}, where the plant does not respond, or its responses are too "
            "noisy or disagree."
        )
    return notes
