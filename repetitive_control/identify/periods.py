"""Finds the families of lines in a record: their fundamentals, and the harmonics that matter."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..settings import SettingsError
from .sinusoids import FEWEST_CYCLES, Line, sharp_lines, transform
from .wandering import with_broad_lines

FEWEST_SAMPLES = 32
_SLACK = 0.02  # bins; a weak neighbour that the record does not resolve pulls a line this far
_MOST_EVIDENCE = 5.0  # of one line, so that no exact ratio of large numbers makes a family
_LEAST_SHARE = 1e-4  # of the strongest family's variance
_HIGHEST_FIRST = 8  # the harmonic with which a family may begin


@dataclass(frozen=True)
class Family:
    fundamental: float
    harmonics: tuple[int, ...]
    amplitudes: tuple[float, ...]

    @property
    def variance(self) -> float:
        return sum(amplitude**2 for amplitude in self.amplitudes) / 2


Members = dict[int, Line]  # by harmonic


def find_families(values: np.ndarray, rate: float) -> list[Family]:
    """The strongest first, in the unit of `rate`. Noise, drift and a record that is too short have none."""
    values = np.asarray(values, float)
    if not np.isfinite(values).all():
        raise SettingsError("the record has values that are not finite")
    if values.size < FEWEST_SAMPLES:
        return []
    scale = float(np.abs(values).max()) or 1.0
    spectrum = transform(values / scale)
    if np.abs(spectrum).max() < 1e-13:  # only rounding is left
        return []
    lines = with_broad_lines(spectrum, *sharp_lines(spectrum, values.size))
    families = [
        Family(
            _fundamental(members) * rate / values.size,
            tuple(sorted(members)),
            tuple(members[harmonic].amplitude * scale for harmonic in sorted(members)),
        )
        for members in _without_sidebands(_grouped(lines))
        if len(members) > 2 or not all(line.doubtful for line in members.values())
    ]
    families.sort(key=lambda family: -family.variance)
    return [family for family in families if family.variance >= _LEAST_SHARE * families[0].variance]


def dominant_lines_apart(families: list[Family]) -> list[Family]:
    """Makes a family of its own from a high harmonic that dwarfs its fundamental, with its multiples.

    Cogging and gear mesh are such harmonics of the shaft's turn. They have a cause of their own, and a short period.
    """
    parts = []
    for family in families:
        lines = dict(zip(family.harmonics, family.amplitudes, strict=True))
        top = max(lines, key=lines.__getitem__)
        own = {harmonic // top: amplitude for harmonic, amplitude in lines.items() if harmonic % top == 0}
        rest = {harmonic: amplitude for harmonic, amplitude in lines.items() if harmonic % top}
        apart = Family(top * family.fundamental, tuple(own), tuple(own.values()))
        if top > _HIGHEST_FIRST and lines.get(1, 0) < lines[top] / 4 and apart.variance > family.variance / 3:
            parts += [apart, Family(family.fundamental, tuple(rest), tuple(rest.values()))]
        else:
            parts.append(family)
    return sorted(parts, key=lambda family: -family.variance)


def _fundamental(members: Members) -> float:
    """The weighted mean of what each line says, without those that an unresolved neighbour has pulled aside."""
    each = np.array([line.frequency / harmonic for harmonic, line in members.items()])
    doubts = np.array([(line.uncertainty + 1e-9) / harmonic for harmonic, line in members.items()])
    median = each[np.argmin(np.abs(each[:, None] - each) @ (1 / doubts))]
    return float(np.average(each, weights=(np.abs(each - median) <= doubts) / doubts**2))


def _comb(guess: float, doubt: float, lines: list[Line]) -> tuple[float, Members]:
    """The lines, given from low to high, that are harmonics of `guess`, and the evidence that this is no chance.

    Each line after the first earns the log of the odds against its fitting so well. The gaps cost the log of the number
    of ways to place them, which is what rules out a subharmonic. The family ends where its evidence is greatest.
    """
    members: Members = {}
    weight, earned, best, count, odd = doubt**-2, 0.0, 0.0, 0, True
    for line in lines:
        harmonic, own = round(line.frequency / guess), line.uncertainty + _SLACK
        tolerance = own + harmonic / math.sqrt(weight)
        if not harmonic or harmonic in members or abs(line.frequency - harmonic * guess) > tolerance:
            continue
        earned += min(math.log(guess / (2 * tolerance)), _MOST_EVIDENCE) if members else 0.0
        members[harmonic] = line
        weight += (harmonic / own) ** 2
        guess += (line.frequency / harmonic - guess) * (harmonic / own) ** 2 / weight
        odd = odd and harmonic % 2 == 1
        places, first = (harmonic + 1) // 2 if odd else harmonic, next(iter(members))
        gaps = math.lgamma(places + 1) - math.lgamma(len(members) + 1) - math.lgamma(places - len(members) + 1)
        # A fundamental that is not there itself needs many lines, close together.
        credible = first == 1 or (len(members) >= first and 2 * len(members) >= places and math.gcd(*members) == 1)
        if credible and earned - gaps - (first > 1) > best:
            best, count = earned - gaps - (first > 1), len(members)
    return best, dict(list(members.items())[:count])


def _grouped(lines: list[Line]) -> list[Members]:
    """Takes out the family with the most evidence, until only single lines are left."""
    left = sorted(lines, key=lambda line: line.frequency)
    groups: list[Members] = []
    while left:
        seeds = dict.fromkeys(left[:10] + sorted(left, key=lambda line: -line.amplitude)[:20])
        combs = [
            _comb(seed.frequency / harmonic, (seed.uncertainty + _SLACK) / harmonic, left)
            for seed in seeds
            for harmonic in range(1, _HIGHEST_FIRST + 1)
            if seed.frequency / harmonic >= FEWEST_CYCLES
        ]
        _, members = max(combs, key=lambda comb: comb[0])
        groups.append(members or {1: max(left, key=lambda line: line.amplitude)})
        taken = set(groups[-1].values())
        left = [line for line in left if line not in taken]
    return _shared_out(groups)


def _without_sidebands(groups: list[Members]) -> list[Members]:
    """A little wander puts weak lines close beside a family's own. One such line alone is taken to be real."""

    def beside(line: Line, members: Members) -> bool:
        return any(
            abs(line.frequency - own.frequency) < 5 + 4 * own.uncertainty and line.amplitude < own.amplitude / 2
            for own in members.values()
        )

    sidebands: list[Members] = []
    for members in groups:
        near = [other for other in groups if all(beside(line, members) for line in other.values())]
        if sum(map(len, near)) > 1:
            sidebands += near
    return [members for members in groups if members not in sidebands]


def _shared_out(groups: list[Members]) -> list[Members]:
    """A line that fits two families goes to the one in which it is the lower harmonic."""
    fundamentals = [_fundamental(members) if len(members) > 1 else math.inf for members in groups]
    for members in groups:
        for harmonic, line in list(members.items()):
            for other, fundamental in zip(groups, fundamentals, strict=True):
                there = round(line.frequency / fundamental)
                fits = 0 < there < harmonic and abs(line.frequency - there * fundamental) < line.uncertainty + _SLACK
                if fits and there not in other:
                    other[there] = members.pop(harmonic)
                    break
    return [members for members in groups if members]
