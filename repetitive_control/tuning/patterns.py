"""What a joint's error repeats with. Each pattern knows its settings, and how to take itself out of a record."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, make_lsq_spline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from ..identify.moves import Moves, find_moves
from ..identify.periods import Family, find_families
from ..identify.repeating import Table, what_is_left
from ..methods.parts.lines import in_hz
from ..settings import Settings
from .recorder import Record

_MOST_LINES, _MOST_TONES = 100, 4
_SHORTEST_CYCLE = 32  # samples
_SPEED_RANGE = 5.0  # either way, of a shaft
_WANDER = 1.1  # the same, of a frequency
_PERIODS_A_TABLE = 64  # where the phase comes from a frequency that is only estimated
_NEGLIGIBLE = 2e-7  # of the power that repeats
_CLEAR = 12.0  # times the noise's power, for a line


@dataclass(frozen=True, eq=False)
class Pattern:
    source: str
    description: str  # follows "the periodic error"
    settings: Mapping[str, Any]  # but for the lines of the clock
    tables: Callable[[Record], Sequence[Table]]
    period: float  # samples, of what is slowest
    heard: float  # the periods in the record, as a share of those that are needed
    frequencies: np.ndarray  # in Hz, rising, that are worth removing
    powers: np.ndarray  # the error's mean square at each
    reach: float = 1.0  # by which they may rise later
    families: tuple[Family, ...] = ()  # of the clock

    def rest(self, record: Record, joint: int, *, held_out: bool = False) -> np.ndarray:
        return what_is_left(record.errors[:, [joint]], self.tables(record), held_out=held_out)[:, 0]


def candidates(record: Record, joint: int, settings: Settings, names: Sequence[str]) -> Iterator[Pattern]:
    """Of those that explain the error equally well, the first holds for the most ways in which the work can change."""
    rate, error = settings["sample_rate"], record.errors[:, joint]
    if settings["reference.shape"] == "none":
        yield from _cycles(record, joint, rate)
    named = settings["phase.joint"]
    others = [names.index(named) if named in names else joint] if named else [joint, *range(len(names))]
    for other in dict.fromkeys(others):
        yield from _by_angle(record, joint, settings, other, named or (names[other] if other != joint else None))
    if np.isfinite(record.frequencies).any():
        yield from _by_frequency(record, joint, rate)
    if families := find_families(error, rate):
        yield _by_clock(families, rate, len(record))
        # Lines that move are smeared, and may pass for families of their own. So the fewest tones come first.
        for count in range(1, len(strong := strongest(families)) + 1):
            yield from _by_error(record, joint, strong[:count], rate)


def worth_removing(powers: np.ndarray, most: int = _MOST_LINES) -> np.ndarray:
    """The places of the strongest, in their own order."""
    ranked = np.argsort(powers)
    kept = ranked[np.cumsum(powers[ranked]) > _NEGLIGIBLE * powers.sum()]
    return np.sort(kept[-most:])


# The clock


def _by_clock(families: Sequence[Family], rate: float, count: int) -> Pattern:
    families = [replace(family, fundamental=_in_step(family.fundamental, rate, count)) for family in families]
    lines = np.concatenate([family.fundamental * np.array(family.harmonics) for family in families])
    powers = np.concatenate([family.amplitudes for family in families]) ** 2 / 2
    kept = worth_removing(powers)
    kept, fundamentals = kept[np.argsort(lines[kept])], np.array([family.fundamental for family in families])

    def tables(record: Record) -> list[Table]:
        times = np.arange(len(record)) / rate
        return [_table(family.fundamental * times, max(family.harmonics), estimated=True) for family in families]

    period = rate / fundamentals.min()
    description = f"at the multiples of {in_hz(fundamentals)}"
    return Pattern(
        "clock", description, {}, tables, period, count / period / 24, lines[kept], powers[kept], 1.0, tuple(families)
    )


def reviewed(pattern: Pattern, record: Record, joint: int, settings: Settings, rest: float) -> Pattern:
    """A longer record places the lines of the clock better, or shows that they move after all.

    `rest` is the RMS of what does not repeat, under which a move does no harm.
    """
    rate, families, missed = settings["sample_rate"], [], 0.0
    notch = 5.5 / (2 * np.pi * settings["autotune.settling_periods"]) * rate / pattern.period  # its half width in Hz
    for family in pattern.families:
        if len(record) * family.fundamental / rate < 24 or max(family.amplitudes) < rest:
            families.append(family)
            continue
        places, drift = _drift(record.errors[:, joint], family, rate)
        slope = np.polyfit(places, drift, 1)[0]
        parts = zip(
            *(np.array_split(each, max(drift.size // _PERIODS_A_TABLE, 1)) for each in (places, drift)), strict=True
        )
        wander = rate * np.sqrt(np.mean([(np.polyfit(x, y, 1)[0] - slope) ** 2 for x, y in parts]))
        missed += np.sum(np.square(family.amplitudes * np.minimum(np.array(family.harmonics) * wander / notch, 1))) / 2
        families.append(replace(family, fundamental=family.fundamental + slope * rate))
    steady = _by_clock(families, rate, len(record)) if families else pattern
    if missed > max(rest**2, 0.03**2 * pattern.powers.sum()):
        return next(_by_error(record, joint, strongest(families), rate), steady)
    return steady


def _in_step(fundamental: float, rate: float, count: int) -> float:
    """A period that the loop's own clock makes is a simple fraction of samples. One as near is taken for it."""
    period = Fraction(rate / fundamental).limit_denominator(8)
    return rate / period if period and abs(period * fundamental / rate - 1) * count < 0.02 else fundamental


def _table(turns: np.ndarray, highest: float, *, estimated: bool = False, measured: bool = False) -> Table:
    size = int(np.clip(12 * highest, 48, min(2048, max(turns.size // 8, 2 * highest + 1, 32))))
    if measured:
        # Such a phase answers to the excitation, which a table with more entries than samples would follow.
        size = min(size, max(int(0.95 * turns.size / np.ptp(turns)), 4))
    parts = min(np.ptp(turns) / _PERIODS_A_TABLE, turns.size / (16 * size)) if estimated else 1
    return Table.by_turns(turns, size, max(int(parts), 1))


# Cycles


def _cycles(record: Record, joint: int, rate: float) -> Iterator[Pattern]:
    moves, triggers = find_moves(record.references), np.flatnonzero(np.isfinite(record.starts))
    programs = moves.programs() if moves else {}
    if triggers.size > 2:
        ends = moves.ends if moves else triggers
        # The last motion before the next trigger, which may be that of another program.
        lasting = ends[np.searchsorted(ends, triggers[1:] + 2, "right") - 1] + 1 - triggers[:-1]
        length = max(np.diff(triggers).min(), np.minimum(lasting, np.diff(triggers)).max())
        tables = _tables_by_moves if len(programs) > 1 else _tables_by_trigger
        runs = min(map(len, programs.values())) if len(programs) > 1 else triggers.size - 1
        yield from _cycle("trigger", record, joint, rate, tables, int(length), runs, np.diff(triggers).mean())
    if moves and programs:
        common = [runs for runs in programs.values() if len(runs) > 1] or list(programs.values())
        length = max(round(np.median(runs)) for runs in common)
        period = np.diff(moves.onsets[moves.starts()]).mean() * len(common)
        yield from _cycle("reference", record, joint, rate, _tables_by_moves, length, min(map(len, common)), period)


def _tables_by_moves(record: Record) -> list[Table]:
    moves: Moves | None = find_moves(record.references)
    return [moves.table(len(record))] if moves else []


def _tables_by_trigger(record: Record) -> list[Table]:
    starts = np.isfinite(record.starts)
    rounds, places = np.cumsum(starts), np.arange(len(record))
    return [Table.by_keys(np.where(rounds > 0, places - np.maximum.accumulate(places * starts), -1), rounds)]


def _cycle(
    source: str,
    record: Record,
    joint: int,
    rate: float,
    tables: Callable[[Record], Sequence[Table]],
    length: int,
    runs: int,
    period: float,
) -> Iterator[Pattern]:
    if length < _SHORTEST_CYCLE:
        return
    error = record.errors[:, [joint]]
    whole, rest = (_spectrum(each[:, 0]) for each in (error, what_is_left(error, tables(record), held_out=True)))
    # With pauses there are no lines, so the power goes to the nearest harmonic.
    nearest = np.maximum(np.round(np.arange(whole.size) * length / len(record)), 1).astype(int) - 1
    whole, rest = (np.bincount(nearest, each)[: length // 8] for each in (whole, rest))
    powers = np.where(whole > 2 * rest, whole - rest, 0)
    count = int(np.clip(np.count_nonzero(np.cumsum(powers[::-1]) > _NEGLIGIBLE * powers.sum()), 20, 200))
    how = "that starts at the trigger" if source == "trigger" else "of the reference"
    yield Pattern(
        source,
        f"in the cycle {how}, of {length / rate:.4g} s",
        {"phase.source": source, "fundamental": rate / length},
        tables,
        max(period, length),
        runs / 6,
        np.arange(1, powers[:count].size + 1) * rate / length,
        powers[:count],
    )


def _spectrum(signal: np.ndarray) -> np.ndarray:
    """The mean square in each bin."""
    window = np.hanning(signal.size)
    return 2 * np.abs(np.fft.rfft((signal - signal.mean()) * window)) ** 2 / (signal.size * window @ window)


# Phases that turn


def turns_of(record: Record, joint: int, travel: float) -> np.ndarray | None:
    """Of a joint's angle, if that goes on in one direction."""
    known = np.flatnonzero(np.isfinite(record.angles[:, joint]))
    if known.size < max(len(record) // 10, 2):
        return None
    turns = np.unwrap(record.angles[known, joint] / travel, period=1)
    coarse = turns[:: max(known.size // 64, 1)]
    if not abs(coarse[-1] - coarse[0]) > 0.5 * np.abs(np.diff(coarse)).sum():
        return None
    return np.interp(np.arange(len(record)), known, turns)


def _by_angle(record: Record, joint: int, settings: Settings, shaft: int, name: str | None) -> Iterator[Pattern]:
    rate, travel = settings["sample_rate"], settings["phase.travel"]
    turns = turns_of(record, shaft, travel)
    if turns is None or np.ptp(turns) < 2:
        return
    slowest, fastest = speeds_of(turns, rate)
    wanted = slowest / _SPEED_RANGE, min(fastest * _SPEED_RANGE, 0.4 * rate)

    def phase(record: Record) -> np.ndarray | None:
        return turns_of(record, shaft, travel)

    own = {"phase.source": "angle", "phase.joint": name, "phase.range": _range(settings, slowest, fastest) or wanted}
    description = f"that follows the angle{f' of {name}' if name else ''}"
    yield from _turning(record, joint, rate, [phase], own, description, settings["phase.orders"], 6, _SPEED_RANGE)


def speeds_of(turns: np.ndarray, rate: float) -> tuple[float, float]:
    """In Hz, over whole periods."""
    passed = np.maximum.accumulate(turns * np.sign(turns[-1] - turns[0]))
    times = np.interp(np.arange(passed[0], passed[-1], max(np.ptp(passed) // 16, 1)), passed, np.arange(passed.size))
    speeds = (
        max(np.ptp(passed) // 16, 1) * rate / np.diff(times) if times.size > 1 else np.ptp(turns) * rate / turns.size
    )
    return float(np.min(speeds)), float(np.max(speeds))


def _range(settings: Settings, slowest: float, fastest: float) -> tuple[float, float] | None:
    """The user's own, if it fits."""
    given = settings["phase.range"]
    return given if given and given[0] <= slowest and fastest <= given[-1] else None


def _by_frequency(record: Record, joint: int, rate: float) -> Iterator[Pattern]:
    def phase(record: Record) -> np.ndarray | None:
        told = np.flatnonzero(np.isfinite(record.frequencies))
        held = told[np.maximum(np.searchsorted(told, np.arange(len(record)), "right") - 1, 0)] if told.size else None
        return None if held is None else np.cumsum(record.frequencies[held]) / rate

    slowest, fastest = np.nanpercentile(np.abs(record.frequencies), [1, 99])
    if 0 < slowest <= fastest < 0.4 * rate:
        own = {"phase.source": "frequency", "phase.range": (slowest / _WANDER, fastest * _WANDER)}
        yield from _turning(record, joint, rate, [phase], own, "at the frequency that is given", _MOST_LINES, 24)


def strongest(families: Sequence[Family]) -> list[Family]:
    return [family for family in families[:_MOST_TONES] if family.variance > 0.01 * families[0].variance]


def _by_error(record: Record, joint: int, families: Sequence[Family], rate: float) -> Iterator[Pattern]:
    phases = [partial(_tracked, joint=joint, family=family, rate=rate) for family in families]
    if any(len(record) * family.fundamental / rate < 24 for family in families):
        return
    speeds = np.array([speeds_of(phase(record), rate) for phase in phases])
    own = {
        "phase.source": "error",
        "phase.tones": len(families),
        "phase.range": (speeds.min() / _WANDER, speeds.max() * _WANDER),
    }
    description = f"near {in_hz(speeds.mean(1).round(1))}, whose frequency moves"
    yield from _turning(record, joint, rate, phases, own, description, _MOST_LINES, 48)


def _tracked(record: Record, joint: int, family: Family, rate: float) -> np.ndarray:
    """The turns of a family's fundamental, from the phase of its strongest line."""
    places, drift = _drift(record.errors[:, joint], family, rate)
    samples, values = np.arange(len(record)), drift.size / 3  # that are independent

    def spline(pieces: int) -> BSpline:
        return make_lsq_spline(places, drift, np.pad(np.linspace(places[0], places[-1], pieces + 1), 3, "edge"))

    def schwarz(pieces: int) -> float:
        return values * math.log(np.mean((spline(pieces)(places) - drift) ** 2) + 1e-300) + pieces * math.log(values)

    # The phase also answers to an excitation, so it gets no more pieces than it has to have.
    pieces = min({max(int(drift.size / periods), 1) for periods in np.geomspace(16, 1024, 13)}, key=schwarz)
    return samples * family.fundamental / rate + spline(pieces)(samples)


def _drift(error: np.ndarray, family: Family, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """About once a period: the sample, and the turns by which the family is ahead of its steady fundamental."""
    harmonic, period = family.harmonics[int(np.argmax(family.amplitudes))], rate / family.fundamental
    window, hop = np.hanning(round(6 * period) | 1), max(int(period), 1)
    still = (error - error.mean()) * np.exp(-2j * np.pi * harmonic * np.arange(error.size) / period)
    drift = np.unwrap(np.angle(fftconvolve(still, window, "valid")[::hop])) / (2 * np.pi * harmonic)
    return window.size // 2 + hop * np.arange(drift.size, dtype=float), drift


def _turning(
    record: Record,
    joint: int,
    rate: float,
    phases: Sequence[Callable[[Record], np.ndarray | None]],
    settings: dict[str, Any],
    description: str,
    most: int,
    needed: int,
    reach: float = _WANDER,
) -> Iterator[Pattern]:
    """Harmonics of each phase. It has been heard after `needed` periods."""
    error, lines = record.errors[:, joint], []
    each = [turns for phase in phases if (turns := phase(record)) is not None]
    speeds = [np.ptp(turns) / turns.size for turns in each]
    highest = [max(min(most, math.floor(0.45 / speed)), 1) for speed in speeds]
    estimated = settings["phase.source"] != "angle"

    def tables(record: Record, highest: Sequence[int]) -> list[Table]:
        found = zip((phase(record) for phase in phases), highest, strict=True)
        return [_table(turns, top, estimated=estimated, measured=True) for turns, top in found if turns is not None]

    rest = what_is_left(error[:, None], tables(record, highest), held_out=True)[:, 0]
    noise = 1.5 * gaussian_filter1d(_spectrum(rest), 8)
    for turns, speed, top in zip(each, speeds, highest, strict=True):
        weights = np.hanning(turns.size) * np.abs(np.gradient(turns))
        heard, turn = (error - error.mean()) * weights / weights.sum() + 0j, np.exp(-2j * np.pi * turns)
        for harmonic in range(1, top + 1):
            heard *= turn
            power = 2 * abs(heard.sum()) ** 2
            if power > _CLEAR * noise[round(harmonic * speed * turns.size)]:
                lines.append((harmonic * speed * rate, power, harmonic))
    if not lines:
        return
    frequencies, powers, harmonics = np.array(sorted(lines)).T
    kept = worth_removing(powers, most)
    harmonics = np.unique(harmonics[kept])
    if settings["phase.source"] == "angle":  # at another speed the loop passes other orders
        harmonics = np.arange(1, max(harmonics[-1], 2) + 1)
    elif len(each) == 1:
        settings = settings | {"fundamental": speeds[0] * rate}
    source, period = settings["phase.source"], 1 / min(speeds)
    own, heard_share = settings | {"harmonics": harmonics}, len(record) / period / needed
    fitting = partial(tables, highest=[harmonics[-1]] * len(phases))  # a finer table would take up the excitation too
    yield Pattern(source, description, own, fitting, period, heard_share, frequencies[kept], powers[kept], reach)
