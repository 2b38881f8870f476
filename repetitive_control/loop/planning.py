"""Turns what the methods declare that they learn into the runtime's plan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..kernel import Network, tap
from ..kernel.plan import LONGEST_WAIT, MARGIN, SOURCES, Line, Outline, Part, Plan
from . import reference
from .assembly import Assembly
from .learned import Cycle, Rotors, Tones
from .sections import add_rotor

SHARED = ("target", "error", "feedback", "excess", "correction", *reference.SHARED)
LONGEST_RECORD = 1 << 22  # updates of a period that can be kept
_FADE_PERIODS = 8
_FADE_STEPS = (64, 4096)
_BLEND_STEPS = (4, 64)
_OBSERVER_BEATS = 2.0  # the time constant of an observer, in periods of the beat between the closest lines


@dataclass(frozen=True, eq=False)
class Planned:
    network: Network
    plan: Plan
    labels: Mapping[str, tuple[str, float]]  # role and Hz of the signals whose past a new design inherits


def planned(assembly: Assembly) -> Planned:
    network, labels = assembly.network.copy(), dict(assembly.learned)
    parts: list[Part] = []
    lines: list[Line] = []
    for prefix, (learned, fundamental) in assembly.parts.items():
        signal = prefix + (learned.signal if isinstance(learned, Cycle) else "correction")
        tick_rate = assembly.sample_rate * assembly.ticks_per_sample
        rate = tick_rate / network.signals[signal].every
        warm_up = (
            0 if isinstance(learned, Rotors) else min(math.ceil(learned.warm_up * assembly.command_rate), LONGEST_WAIT)
        )
        part = Part(fundamental, 0.0, signal, first_line=len(lines), warm_up=warm_up)
        if not isinstance(learned, Rotors) and learned.offset:
            part = replace(part, offset=prefix + learned.offset)
        if isinstance(learned, Cycle):
            period = whole_if_near(learned.period * rate)
            length = math.ceil(period) + 2 * MARGIN + 1 if 1 <= period <= LONGEST_RECORD else 0
            parts.append(replace(part, period=period, lead=round(learned.lead * tick_rate), length=length))
            continue
        if isinstance(learned, Tones):
            learned = _add_observer(network, labels, prefix, learned, rate)
        lines += [_line(network, *(prefix + name for name in state)) for state in learned.states]
        parts.append(
            replace(part, silenced=learned.silenced and prefix + learned.silenced, line_count=len(learned.states))
        )
    labels |= {name: (name, 0.0) for name in (*SHARED, *network.inputs[2:]) if name in network.signals}
    plan = Plan(_outline(assembly, parts), tuple(parts), tuple(lines), assembly.phasing, assembly.numbers)
    return Planned(network, plan, labels)


def whole_if_near(period: float) -> float:
    return float(round(period)) if abs(period - round(period)) < 1e-9 * period else period


def typical_period(assembly: Assembly) -> float:
    """In samples, of the slowest line of a phase that comes from the machine."""
    phasing = assembly.phasing
    assert phasing is not None
    return (
        1 / (assembly.numbers[0] * math.sqrt(phasing.lowest * phasing.highest)) if assembly.numbers else phasing.length
    )


def _outline(assembly: Assembly, parts: list[Part]) -> Outline:
    slowest = min((frequency for _, frequency in assembly.learned.values() if frequency), default=math.inf)
    period = whole_if_near(assembly.command_rate / slowest)
    steady = all(learned.steady for learned, _ in assembly.parts.values() if isinstance(learned, Rotors))
    if phasing := assembly.phasing:
        period = typical_period(assembly)
        steady = SOURCES[phasing.source] != "error"  # nothing else tells where its tones have gone meanwhile
    # Several periods, where one is not nearly a whole number of steps.
    whole = math.ceil(_FADE_STEPS[0] / period) * period if period else _FADE_STEPS[0]
    outline = Outline(
        assembly.command_rate,
        assembly.feedforward,
        assembly.ticks_per_sample // assembly.commands_per_sample,
        assembly.commands_per_sample,
        *("command", "demand", "correction", "feedback", "target", "error"),
        integrates=int(assembly.integrates),
        remembers=int(steady and all(part.length or part.line_count for part in parts)),
        mean_steps=min(round(whole), LONGEST_WAIT),
        blend_steps=int(np.clip(period / 4, *_BLEND_STEPS)),
        fade_steps=int(np.clip(_FADE_PERIODS * period, *_FADE_STEPS)),
        wave=assembly.wave,
    )
    if coupling := assembly.coupling:
        outline = replace(outline, coupling=coupling.identity, place=coupling.place, joints=coupling.joints)
        return replace(outline, across=coupling.across)
    return outline


def _line(network: Network, real: str, imag: str | None = None) -> Line:
    """The angle is that of the taps, so that it cannot differ from the network's."""

    def weight(name: str | None) -> float:
        return sum(term.taps[0] for term in network.signals[name].terms if term.source == real) if name else 0.0

    return Line(math.atan2(weight(imag), weight(real)), real, imag)


def _add_observer(
    network: Network, labels: dict[str, tuple[str, float]], prefix: str, tones: Tones, rate: float
) -> Rotors:
    """Rotors that follow the correction's constant and its tones. Nothing hears them."""
    folded = np.abs(np.angle(np.exp(2j * np.pi * np.r_[0.0, tones.frequencies] / rate)))
    angles = np.unique(folded.round(12))
    gaps = np.diff(np.r_[angles, 2 * np.pi - angles[-1]])
    gain = gaps[gaps > 1e-9].min() / (2 * np.pi * _OBSERVER_BEATS)
    observer = Network("correction")
    states: list[tuple[str, ...]] = []
    predicted = []
    for angle in angles.tolist():
        name = f"observed {angle * rate / (2 * np.pi):.9g} Hz"
        if min(angle, np.pi - angle) < 1e-9:
            states.append((observer.add(name, tap(name, math.cos(angle), 1), tap("unobserved", gain)),))
            predicted.append(tap(name, -math.cos(angle), 1))
        else:
            real, imag = add_rotor(observer, name, angle, ([tap("unobserved", 2 * gain)], []))
            states.append((real, imag))
            predicted += [tap(real, -math.cos(angle), 1), tap(imag, math.sin(angle), 1)]
        for part in states[-1]:
            labels[prefix + part] = (
                f"{prefix}observed{part.removeprefix(name)} at {rate:g} Hz",
                angle * rate / (2 * np.pi),
            )
    observer.add("unobserved", tap("correction"), *predicted)
    network.embed(observer, prefix, {"correction": prefix + "correction"}, network.signals[prefix + "correction"].every)
    return Rotors(tuple(states))
