"""How fast each direction of each line may learn within the margin."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...analysis.coupled.certificate import baselines_alone
from ...analysis.coupled.unknown import Unknown, gains
from ...loop.coupled import CoupledProblem, under_baselines
from ...loop.coupled_plants import CoupledPlant
from ...loop.problem import sound_peak
from ...settings import SettingsError
from ..parts.diophantine import is_real_mode
from .hearing import telling_frequencies

_WEAKEST = 1e-3  # of a line's strongest direction; a weaker one would take too much command
_LEAST_REAL_PART = 0.4  # as for one joint
_MOST_RISK = 0.7  # of what the baselines leave
_SLOWEST = 1e-3  # of the rate that was asked for; a direction that needs less is left out
_ROUNDS = 60
_NEAR = np.geomspace(0.05, 60, 10)  # distances from a line, in its rates


@dataclass(frozen=True, eq=False)
class Resonators:
    """Indexed by line and direction. A direction takes an error along `errors` to a correction along `commands`."""

    angles: np.ndarray
    commands: np.ndarray  # V/σ, a column for each direction
    errors: np.ndarray  # Uᴴ, a row for each
    rates: np.ndarray
    # A line where the plant is weak has a large gain, whose skirt reaches low frequencies where the plant is strong.
    levelled: bool = False  # whether a direct term cancels that skirt

    @cached_property
    def gains(self) -> np.ndarray:
        return (self.commands * self.rates[:, None, :]) @ self.errors

    @cached_property
    def _levels(self) -> np.ndarray:
        return -0.5j * self.levelled * np.divide(1, np.tan(self.angles / 2), where=self.angles > 0, out=0 * self.angles)

    @property
    def direct(self) -> np.ndarray:
        return 2 * np.tensordot(self._levels, self.gains, 1).real

    def shapes(self, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor on each line's gain, and that on its conjugate, with the sample by which errors are late."""
        z, poles = np.exp(1j * grid)[:, None], np.exp(1j * self.angles)
        own, mirrored = ((z + each) / (z - each) / 2 for each in (poles, poles.conj()))
        return (own + self._levels) / z, (mirrored + self._levels.conj()) / z

    def at(self, grid: np.ndarray) -> np.ndarray:
        return np.tensordot(np.hstack(self.shapes(grid)), np.concatenate([self.gains, self.gains.conj()]), 1)

    def parts(self, grid: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Of each direction in left · learning · right, for a pair of vectors at each angle."""
        own, mirrored = (
            shape[:, :, None] * np.tensordot(left, commands, (1, 1)) * np.tensordot(right, errors, (1, 2))
            for shape, commands, errors in zip(
                self.shapes(grid), (self.commands, self.commands.conj()), (self.errors, self.errors.conj()), strict=True
            )
        )
        return (own + mirrored) * self.rates


def tuned(problem: CoupledProblem, angles: np.ndarray, wanted: float) -> Resonators:
    spacing = np.abs(angles[:, None] - np.r_[angles, -angles, 2 * np.pi - angles])
    fastest = np.minimum(min(wanted, 0.5), np.where(spacing > 1e-10, spacing, np.inf).min(1) / 2)
    alone, hz = baselines_alone(problem), problem.sample_rate / (2 * np.pi)
    peak = alone.baseline_peak_sensitivity
    bank = _inverted(problem, angles, fastest)
    if not np.isfinite(peak):  # nothing to tune for; the certificate will say why
        return bank
    limit = problem.shared.settings["harmonic.max_sensitivity"] or sound_peak(peak)
    if limit < 1.005 * peak:
        raise SettingsError(f"harmonic.max_sensitivity: must be above the baselines' own peak, {peak:.3g}")

    near = angles[:, None] + fastest[:, None] * np.r_[_NEAR, -_NEAR]
    even = np.r_[np.linspace(0, np.pi, 101), np.geomspace(angles[angles > 0].min() / 30, np.pi, 100)]
    grid = np.unique(np.clip(np.r_[near.ravel(), even, telling_frequencies(problem) / hz], 0, np.pi))
    grid = grid[(np.abs(grid[:, None] - angles) > fastest / 100).all(1)]
    for plant in problem.plants if len(problem.plants) > 1 or problem.measured else ():
        bank = _agreed(bank, problem, plant, limit)
    margins = [_Margins(problem, plant, grid, limit) for plant in problem.plants]
    best = _within(margins, bank)
    if (best.rates < 0.8 * bank.rates).any():
        best = max(best, _within(margins, replace(bank, levelled=True)), key=lambda each: _pace(each, bank))
    return best


def _pace(bank: Resonators, wanted: Resonators) -> float:
    return float(np.log(np.maximum(bank.rates, _SLOWEST * wanted.rates)[wanted.rates > 0]).sum())


def _at_lines(problem: CoupledProblem, plant: CoupledPlant, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """z⁻¹ G, and the sensitivity."""
    response, sensitivity = under_baselines(*problem.seen(plant, angles * problem.sample_rate / (2 * np.pi)))
    return response * np.exp(-1j * angles)[:, None, None], sensitivity


def _inverted(problem: CoupledProblem, angles: np.ndarray, fastest: np.ndarray) -> Resonators:
    mean = np.mean([_at_lines(problem, plant, angles)[0] for plant in problem.plants], 0)
    real = np.array([is_real_mode(angle) for angle in angles])
    left, sizes, right = np.linalg.svd(np.where(real[:, None, None], mean.real, mean))
    used = (sizes > _WEAKEST * sizes[:, :1]) & (sizes > 1e-11 * sizes.max())
    # A real pole is its own conjugate, and so counts twice.
    commands = right.conj().swapaxes(1, 2) / (np.where(used, sizes, 1) * (1 + real[:, None]))[:, None, :]
    return Resonators(angles, commands, left.conj().swapaxes(1, 2), fastest[:, None] * used)


def _agreed(bank: Resonators, problem: CoupledProblem, plant: CoupledPlant, limit: float) -> Resonators:
    """Without the weakest directions, where this plant or its noise would cost the margin at any rate."""
    response, sensitivity = _at_lines(problem, plant, bank.angles)
    unknown, rates, identity = Unknown(problem, plant), bank.rates.copy(), np.eye(response.shape[1])
    offsets = 1j * np.outer([-1, 1], np.geomspace(0.03, 10, 10)).reshape(-1, 1, 1)
    for k, angle in enumerate(bank.angles):
        for count in range(np.count_nonzero(rates[k]), 0, -1):
            inverse = bank.commands[k, :, :count] * (1 + is_real_mode(angle))
            loop = bank.errors[k, :count] @ response[k] @ inverse
            learning = inverse @ bank.errors[k, :count] / offsets
            closed = np.linalg.solve(identity + response[k] @ learning, sensitivity[k][None])
            risk = 0.0
            if unknown:
                spread = unknown.spreads(np.array([angle * problem.sample_rate / (2 * np.pi)]))
                risk = gains(spread @ learning @ closed).max()
            if (
                np.linalg.eigvals(loop).real.min() > 0
                and gains(closed).max() < 0.95 * limit
                and risk < 0.9 * _MOST_RISK
            ):
                break
            rates[k, count - 1] = 0
    return replace(bank, rates=rates)


class _Margins:
    """Of one plant, on a grid."""

    def __init__(self, problem: CoupledProblem, plant: CoupledPlant, grid: np.ndarray, limit: float) -> None:
        self._grid, self._hz, self._limit = grid, grid * problem.sample_rate / (2 * np.pi), 0.99 * limit
        own, self._baselines = problem.seen(plant, self._hz)
        self._response, self._sensitivity = under_baselines(own, self._baselines)
        self._identity, self._unknown = np.eye(own.shape[1]), Unknown(problem, plant)
        # Only for the mean of several is the phase at the lines exact, and so the real part finite.
        self._exact = len(problem.plants) == 1
        if self._unknown:
            feedback = self._baselines[:, :, None] * self._sensitivity
            alone = self._unknown.risks(self._hz, self._baselines, 0 * feedback, feedback)
            self._most_risk = np.where(alone < 1, alone + _MOST_RISK * (1 - alone), np.inf)
            self._in_gap = np.zeros(grid.size, bool)
            for gap, places in self._unknown.inside(self._hz):
                sensitivity = gap.under_baselines(self._baselines[places])[2]
                if np.isfinite(sensitivity).all():  # or else no rate will do
                    self._most_risk[places] = 1 - sensitivity / max(self._limit, 1.25 * sensitivity.max())
                self._in_gap[places] = True

    def cuts(self, bank: Resonators, places: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The share by which to slow each direction, and those of the grid's `places` that call for any."""
        places = np.arange(self._grid.size) if places is None else places
        grid, response, learning = self._grid[places], self._response[places], bank.at(self._grid[places])
        difference = self._identity + response @ learning
        inverse = np.linalg.inv(difference)
        closed = inverse @ self._sensitivity[places]
        cuts, failing = np.zeros(bank.rates.shape), np.zeros(places.size, bool)

        def blame(where: np.ndarray, shortfalls: np.ndarray, harm: np.ndarray) -> None:
            harm = np.maximum(harm, 0)
            most = harm.max((1, 2), keepdims=True)
            shares = np.divide(harm, most, where=most > 0, out=np.ones_like(harm))
            np.maximum(cuts, (np.clip(shortfalls, 0.04, 0.5)[:, None, None] * shares).max(0), out=cuts)
            failing[where] = True

        if self._exact:
            hermitian = (difference + difference.conj().swapaxes(1, 2)) / 2
            if (where := np.flatnonzero(np.linalg.eigvalsh(hermitian)[:, 0] < _LEAST_REAL_PART)).size:
                values, vectors = np.linalg.eigh(hermitian[where])
                worst = vectors[:, :, 0]
                left = np.einsum("fi,fij->fj", worst.conj(), response[where])
                shortfalls = (_LEAST_REAL_PART - values[:, 0]) / (1 - values[:, 0])
                blame(where, shortfalls, -bank.parts(grid[where], left, worst).real)
        if (where := np.flatnonzero(gains(closed) > self._limit)).size:
            vectors, sizes, _ = np.linalg.svd(closed[where])
            worst = vectors[:, :, 0]
            left = np.einsum("fi,fij->fj", worst.conj(), inverse[where] @ response[where])
            blame(where, 1 - self._limit / sizes[:, 0], -bank.parts(grid[where], left, worst).real)
        if self._unknown:
            baselines = self._baselines[places]
            commands = (learning + baselines[:, :, None] * self._identity) @ closed
            risks, most = self._unknown.risks(self._hz[places], baselines, learning, commands), self._most_risk[places]
            if (where := np.flatnonzero(risks > most)).size:
                spreads = self._unknown.spreads(self._hz[places][where])
                spreads[self._in_gap[places][where]] = self._identity
                vectors, _, right = np.linalg.svd(spreads @ learning[where])
                left = np.einsum("fi,fij->fj", vectors[:, :, 0].conj(), spreads)
                blame(where, 1 - most[where] / risks[where], bank.parts(grid[where], left, right[:, 0].conj()).real)
        return cuts, places[failing]


def _within(margins: list[_Margins], bank: Resonators) -> Resonators:
    """Slows the directions that push the loop towards instability, until it keeps its distance everywhere."""
    slowest = _SLOWEST * bank.rates
    places: list[np.ndarray | None] = [None] * len(margins)
    for _ in range(_ROUNDS):
        found = [each.cuts(bank, own) for each, own in zip(margins, places, strict=True)]
        cuts = np.max([own for own, _ in found], 0)
        if cuts.any():
            rates = bank.rates * (1 - cuts)
            bank, places = replace(bank, rates=rates * (rates >= slowest)), [own for _, own in found]
        elif places[0] is None:
            break
        else:  # those that failed now hold, and the rest is looked at again
            places = [None] * len(margins)
    return bank
