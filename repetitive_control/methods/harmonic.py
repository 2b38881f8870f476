"""One resonator for each line, at the sensor's own rate. Exact at any period.

    correction = Σ (μ/G(p)) · (z + p)/(2 (z − p)) · error + the conjugate terms + direct · error

p = exp(jω) is the line's pole, and G the response from the correction to the measurement under the
baseline. Dividing by G(p) moves the closed-loop pole straight inwards, to about (1 − μ) p.
"""

from __future__ import annotations

import math

import numpy as np

from ..analysis.coverage import gaps_of
from ..analysis.loop import Loop
from ..kernel import Network, tap
from ..loop.assembly import Learner, assemble
from ..loop.learned import Rotors
from ..loop.problem import Problem, sound_peak
from ..loop.sections import add_rotor
from ..settings import Setting, SettingsError
from .parts.agreement import can_hold_a_constant, mean_loop
from .parts.diophantine import is_real_mode
from .parts.lines import beyond_nyquist, distinct_aliases, in_hz, only_covered_lines

SETTINGS = (
    Setting(
        "harmonic.settling_periods",
        "number",
        50.0,
        "Periods of the fundamental within which the error is to fall under 1%. Lines that would cost too much "
        "margin learn more slowly.",
        above=0,
    ),
    Setting(
        "harmonic.max_sensitivity",
        "number",
        None,
        "The peak sensitivity to stay under; if unset, 2 or 1.25 times the baseline's, whichever is more.",
        above=1,
    ),
    Setting(
        "harmonic.constant",
        "flag",
        None,
        "Remove a constant error too, with an integrator. If unset, only under `auto`, where nothing else does.",
    ),
)

_DECAY = 5.5  # e-foldings in the settling time: ln(100), and some to spare for the lines' effect on each other
_LEAST_REAL_PART = 0.4  # of 1 + G·resonators. While it is positive, the loop is stable.


def build(problem: Problem) -> Learner:
    problem, notes = only_covered_lines(problem)
    angles = 2 * np.pi * distinct_aliases(problem, allow_nyquist=True) / problem.sample_rate
    lines, constant = problem.lines, bool(problem.settings["harmonic.constant"])
    if constant:
        if not can_hold_a_constant(problem):
            raise SettingsError(
                "harmonic.constant: the baseline integrates already, or the plant has next to no static gain"
            )
        lines, angles = np.r_[0.0, lines], np.r_[0.0, angles]
    periods = problem.settings["harmonic.settling_periods"]
    wanted = _DECAY * problem.fundamental / (periods * problem.sample_rate)
    rates, gains, direct = _tune(problem, lines, angles, wanted)

    network = Network("error", "excess")
    # Against windup each resonator also takes in the clamp's excess. That loop is stable while these sum to under 1.
    unwinding = rates * min(8.0, 0.8 / problem.families / rates.sum())
    states = []
    roles: dict[str, tuple[str, float]] = {}
    for line, angle, gain, unwind in zip(lines, angles, gains, unwinding, strict=True):
        name = f"resonator {line:.9g} Hz" if line else "integrator"
        real = (tap("error", gain.real), tap("excess", unwind * math.cos(angle), 1))
        imag = (tap("error", gain.imag), tap("excess", unwind * math.sin(angle), 1))
        if is_real_mode(angle):  # a real pole; a second state would never be seen, and never decay
            parts: tuple[str, ...] = (network.add(name, tap(name, -1 if angle else 1, 1), *real),)
        else:
            parts = add_rotor(network, name, angle, (real, imag))
        states.append(parts)
        roles |= {part: ("resonator" + part.removeprefix(name), line) for part in parts}
    network.add("correction", *(tap(parts[0]) for parts in states), tap("error", direct - gains.real.sum() / 2))

    slowed = (rates < 0.8 * wanted) & (lines > 0)
    if slowed.any():
        notes.append(
            f"To keep its margin the loop learns {in_hz(lines[slowed])} more slowly: "
            f"in up to {periods * wanted / rates[slowed].min():.0f} periods instead of {periods:g}."
        )
    if (beyond := beyond_nyquist(problem.settings)).size:
        notes.append(
            f"{in_hz(beyond)} is beyond the Nyquist frequency. Cancelling its alias zeroes the "
            "samples, but can make the real vibration worse. Use method mr_fmdob."
        )
    details = {"resonators": len(states) - constant} | ({"integrator": True} if constant else {})
    return Learner(network, details=details, notes=tuple(notes), lines=roles, learned=Rotors(tuple(states)))


def _tune(
    problem: Problem, lines: np.ndarray, angles: np.ndarray, wanted: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The decay rate a sample and the complex input gain of each resonator, and the direct term."""
    hz = problem.sample_rate / (2 * np.pi)
    spacing = np.abs(angles[:, None] - np.r_[angles, -angles, 2 * np.pi - angles])
    fastest = np.minimum(min(wanted, 0.5), np.where(spacing > 1e-10, spacing, np.inf).min(1) / 2)

    plants = problem.for_each_plant()
    baselines = [Loop(assemble(each, {}), each.plant).sweep for each in plants]
    stable = all(baseline.stable for baseline in baselines)
    offsets = np.geomspace(0.02, 60, 14)
    near = angles[:, None] + fastest[:, None] * np.r_[offsets, -offsets]
    even = np.r_[np.linspace(0, np.pi, 701), np.geomspace(angles[angles > 0].min() / 30, np.pi, 300)]
    swept = np.concatenate([baseline.angles for baseline in baselines])
    grid = np.unique(np.clip(np.r_[near.ravel(), even, swept], 0, np.pi))
    grid = grid[(np.abs(grid[:, None] - angles) > fastest / 100).all(1)]
    # Each plant adds its own copy of the grid, so that the margins hold for all of them.
    # Only for their mean is the phase at the lines exact, and so the real part finite.
    copies = [np.array(each.baseline_loop(grid * hz)) for each in plants if len(plants) > 1]
    response, sensitivity = np.hstack([mean_loop(problem, grid * hz), *copies])
    least_real = np.where(np.arange(response.size) < grid.size, _LEAST_REAL_PART, -np.inf)
    grid, widths = (np.resize(values, response.size) for values in (grid, np.gradient(grid)))
    at_lines = mean_loop(problem, angles * hz)[0]
    deaf = ~(np.abs(at_lines) > 1e-11 * np.abs(response).max())
    if deaf.any() and stable:
        raise SettingsError(f"harmonics: the plant does not respond at {in_hz(lines[deaf])}")

    inverse = np.where(is_real_mode(angles), (0.5 / at_lines).real, 1 / at_lines)
    loops = response[:, None] * _resonators(grid, angles, inverse)
    if not stable:  # nothing to tune for; the certificate will say why
        return fastest, 2 * fastest * inverse, 0.0

    baseline_peak = np.abs(sensitivity).max()
    limit = problem.settings["harmonic.max_sensitivity"] or sound_peak(baseline_peak)
    if limit < 1.005 * baseline_peak:
        raise SettingsError(f"harmonic.max_sensitivity: must be above the baseline's own peak, {baseline_peak:.3g}")
    # A line where the plant is weak has a large gain, whose skirt reaches frequencies where the plant is
    # strong. A direct term can cancel most of that skirt.
    weights = widths * np.isfinite(least_real) * np.abs(sensitivity) ** 2 * response.real
    candidates = []
    for directs in (np.zeros(angles.size), -(weights @ loops.real) / (weights @ response.real)):
        shaped = loops + response[:, None] * directs
        rates = _within_margins(shaped, least_real, np.abs(sensitivity) / (0.997 * limit), fastest)
        rates *= _share_for_gaps(problem, limit, angles, rates * inverse, rates @ directs)
        candidates.append((-np.log(rates).sum(), np.abs(sensitivity / (1 + shaped @ rates)).max(), rates, directs))
    *_, rates, directs = min(candidates, key=lambda candidate: candidate[:2])  # the faster, or else the more robust
    return rates, 2 * rates * inverse, float(rates @ directs)


def _resonators(grid: np.ndarray, angles: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """A column for each line, at a rate of 1."""
    z, poles = np.exp(1j * grid)[:, None], np.exp(1j * angles)
    return (inverse * (z + poles) / (z - poles) + inverse.conj() * (z + poles.conj()) / (z - poles.conj())) / 2


def _share_for_gaps(problem: Problem, limit: float, angles: np.ndarray, gains: np.ndarray, direct: float) -> float:
    """Of the gain, so that the margin holds at any phase where the response files leave the plant unknown."""
    share = 1.0
    for gap in (gap for each in problem.for_each_plant() for gap in gaps_of(each)):
        frequencies = gap.grid(100)
        response, _, sensitivity = gap.under_baseline(frequencies)
        if np.isfinite(sensitivity).all():  # or else no share will do
            learning = _resonators(2 * np.pi * frequencies / problem.sample_rate, angles, gains).sum(1) + direct
            room = 1 - sensitivity / (0.99 * max(limit, 1.25 * sensitivity.max()))
            share = min(share, (room / (response * np.abs(learning))).min())
    return share


def _within_margins(
    loops: np.ndarray, least_real: np.ndarray, least_distance: np.ndarray, fastest: np.ndarray
) -> np.ndarray:
    """Slows the lines that push 1 + loop towards the origin, until it keeps its distance at every frequency."""
    rates = fastest.copy()
    for attempt in range(3000):
        difference = 1 + loops @ rates
        shortfall = np.maximum(least_real - difference.real, least_distance - np.abs(difference))
        worst = shortfall.argmax()
        if not shortfall[worst] > 0:
            break
        harm = np.maximum(-loops[worst].real * rates, 0)
        blame = harm / harm.max() if harm.any() and attempt < 2500 else 1.0
        rates *= 1 - np.clip(shortfall[worst], 0.03, 0.5) * blame
    return rates
