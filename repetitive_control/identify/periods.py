"""Finds the families of lines in a record: their fundamentals, and the harmonics that matter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..settings import SettingsError
from .drift import with_lines_on_drift
from .sinusoids import FEWEST_CYCLES, Line, sharp_lines, transform
from .wandering import with_broad_lines

FEWEST_SAMPLES = 32
_SLACK = 0.02  # bins; a weak neighbour that the record does not resolve pulls a line this far
_MOST_EVIDENCE = 5.0  # of one line, so that no exact ratio of large numbers makes a family
_LEAST_SHARE = 1e-4  # of the strongest family's variance
_HIGHEST_FIRST = 8  # the harmonic with which a family may begin, unless it has three in a row
_COMB = 5  # harmonics that make a family a comb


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
    sharp, rest = sharp_lines(spectrum, values.size)

    def spacings(lines: list[Line]) -> list[float]:
        return [_fundamental(members) for members in _grouped(lines, values.size) if _is_comb(members)]

    lines = with_lines_on_drift(spectrum, rest, values.size, with_broad_lines(spectrum, sharp, rest, spacings))
    families = [
        Family(
            _fundamental(members) * rate / values.size,
            tuple(sorted(members)),
            tuple(members[harmonic].amplitude * scale for harmonic in sorted(members)),
        )
        for members in _without_sidebands(_grouped(lines, values.size))
        if len(members) > 2 or not all(line.doubtful for line in members.values())
    ]
    families.sort(key=lambda family: -family.variance)
    return [family for family in families if family.variance >= _LEAST_SHARE * families[0].variance]


def dominant_lines_apart(families: list[Family]) -> list[Family]:
    """Makes a family of its own from a high harmonic that dwarfs its fundamental, with its multiples.

    Cogging and gear mesh are such harmonics of the shaft's turn. They have a cause of their own, and a short period.
    A resonance or a modulation lifts the neighbouring harmonics too, and then the family stays whole.
    """
    parts = []
    for family in families:
        lines = dict(zip(family.harmonics, family.amplitudes, strict=True))
        top = max(lines, key=lines.__getitem__)
        own = {harmonic // top: amplitude for harmonic, amplitude in lines.items() if harmonic % top == 0}
        rest = {harmonic: amplitude for harmonic, amplitude in lines.items() if harmonic % top}
        apart = Family(top * family.fundamental, tuple(own), tuple(own.values()))
        step = 1 if any(harmonic % 2 == 0 for harmonic in lines) else 2
        beside = lines.get(top - step, 0), lines.get(top + step, 0)
        lifted = max(beside) > lines[top] / 2 or (min(beside) > 0 and max(beside) >= np.median(family.amplitudes))
        dwarfs = top > _HIGHEST_FIRST and lines.get(1, 0) < lines[top] / 4 and apart.variance > family.variance / 3
        if dwarfs and not lifted:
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


def _log_choices(places: int, count: int) -> float:
    return math.lgamma(places + 1) - math.lgamma(count + 1) - math.lgamma(places - count + 1)


def _comb(guess: float, doubt: float, lines: list[Line]) -> tuple[float, Members]:
    """The lines, given from low to high, that are harmonics of `guess`, and the evidence that this is no chance.

    Each line after the first earns the log of the odds against its fitting so well. The gaps cost the log of the number
    of ways to place them, which is what rules out a subharmonic. The family ends where its evidence is greatest.
    """
    members: Members = {}
    weight, earned, best, count, odd, run = doubt**-2, 0.0, 0.0, 0, True, False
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
        gaps = _log_choices(places, len(members))
        # A fundamental that is not there itself needs many lines close together, or a run of them.
        credible = first == 1 or (len(members) >= first and 2 * len(members) >= places and math.gcd(*members) == 1)
        run = run or (harmonic - 1 in members and harmonic - 2 in members)
        if run:  # all that lies below the first is one gap
            credible, gaps = True, min(gaps, 1 + math.log(first) + _log_choices(harmonic - first, len(members) - 1))
        if credible and earned - gaps - (first > 1) > best:
            best, count = earned - gaps - (first > 1), len(members)
    return best, dict(list(members.items())[:count])


def _is_comb(members: Members) -> bool:
    return any(all(harmonic + k in members for k in range(1, 3)) for harmonic in members) and (
        len(members) >= _COMB or min(members) > _HIGHEST_FIRST
    )


def _guesses(lines: list[Line]) -> set[tuple[Line, int]]:
    """Lines, given from low to high, each with a harmonic that it could be.

    A comb that shows only in a resonance has no low harmonics. There the distance to the next line tells the number.
    """
    strongest = sorted(lines, key=lambda line: -line.amplitude)[:20]
    guesses = {(line, harmonic) for line in lines[:10] + strongest for harmonic in range(1, _HIGHEST_FIRST + 1)}
    for line, following in pairwise(sorted(strongest, key=lambda line: line.frequency)):
        distance = max(following.frequency - line.frequency, 1.0)
        harmonic = round(line.frequency / distance)
        if harmonic and harmonic * (line.uncertainty + following.uncertainty + 2 * _SLACK) < distance:
            guesses.add((line, harmonic))
    return {(line, harmonic) for line, harmonic in guesses if line.frequency / harmonic >= FEWEST_CYCLES}


def _grouped(lines: list[Line], size: int) -> list[Members]:
    """Takes out the family with the most evidence, until only single lines are left."""
    left = sorted(lines, key=lambda line: line.frequency)
    groups: list[Members] = []
    while left:
        combs = [
            _comb(seed.frequency / harmonic, (seed.uncertainty + _SLACK) / harmonic, left)
            for seed, harmonic in sorted(_guesses(left), key=lambda guess: (guess[0].frequency, guess[1]))
        ]
        _, members = max(combs, key=lambda comb: comb[0], default=(0, {}))
        groups.append(members or {1: max(left, key=lambda line: line.amplitude)})
        taken = set(groups[-1].values())
        left = [line for line in left if line not in taken]
        if _is_comb(members):
            left = _beyond_comb(members, left, size)
    return _shared_out(_twins_joined(groups))


def _twins_joined(groups: list[Members]) -> list[Members]:
    """Jitter splits a comb's high harmonics. Their halves form a second family, under one bin from the first."""
    kept: list[Members] = []
    for members in groups:
        twins = (other for other in kept if _is_comb(other) and abs(_fundamental(other) - _fundamental(members)) < 1)
        if comb := next(twins, None):
            for harmonic, line in members.items():
                _add(comb, harmonic, line, harmonic)
        else:
            kept.append(members)
    return kept


def _add(members: Members, harmonic: int, line: Line, uncertainty: float) -> None:
    """The line's power goes to that harmonic."""
    own = members.get(harmonic) or replace(line, amplitude=0.0, uncertainty=uncertainty)
    members[harmonic] = replace(own, amplitude=math.hypot(own.amplitude, line.amplitude))


def _beyond_comb(members: Members, lines: list[Line], size: int) -> list[Line]:
    """The lines that a comb does not explain. It takes in those that jitter has moved a little off its harmonics.

    A comb that is still strong at the Nyquist frequency goes on beyond it, and its aliases are no lines of their own.
    Where a resonance comes after the sampling, it lifts them as it does the harmonics beside them.
    """
    fundamental, known, others = _fundamental(members), sorted(members), []
    edge = max(members[harmonic].amplitude for harmonic in known[-_COMB:]) * (known[-1] * fundamental > size / 3)
    for line in lines:
        harmonic = round(line.frequency / fundamental)
        near = sorted(known, key=lambda other: abs(other - harmonic))[:_COMB]
        doubt = line.uncertainty + max(members[other].uncertainty for other in near)
        in_skirt = harmonic in members and line.amplitude < members[harmonic].amplitude / 2
        tolerance = min((8 if in_skirt else 2) * doubt + _SLACK, fundamental / 10)
        images = (size * np.array([-2, -1, 1, 2]) + line.frequency) / fundamental
        loudest = max(2 * edge, *(members[other].amplitude for other in near[:2])) if edge else 0.0
        if harmonic and abs(line.frequency - harmonic * fundamental) < tolerance:
            _add(members, harmonic, line, tolerance)
        elif line.amplitude > loudest or abs(images - np.round(images)).min() * fundamental > tolerance:
            others.append(line)
    return others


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
