"""A shaft is a joint whose error follows its own angle, and which measures that angle's speed.

Its load can stall it, and a speed from counts is mostly rounding at high frequencies. Both would mislead the rules
that hold for other joints.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from ..identify.periods import Family
from ..identify.repeating import Table
from ..identify.shaft import Balance, Run, fit_balance
from ..loop.phase import is_own_speed
from .patterns import Pattern, speeds_of, turns_of
from .recorder import Record
from .session import Session

_IN_STEP = 0.25  # periods
_ROUNDING = 0.65  # of a step: a half, and what a table from few turns adds
_MEMORY = 5  # samples
_CLEAR = 2.0  # times the rest round an order; at a steady speed the rounding repeats too, and passes for a load
_CHEAP = 0.01  # of the noise that all orders would pass on


def is_shaft(session: Session, pattern: Pattern | None, joint: int) -> bool:
    if not pattern or pattern.source != "angle":
        return False
    phase = {name: pattern.settings[name] for name in ("phase.source", "phase.joint")}
    return is_own_speed(session.plain[joint].settings.changed(phase))


def _turns(session: Session, record: Record, joint: int) -> np.ndarray | None:
    return turns_of(record, joint, session.plain[joint].settings["phase.travel"])


def evened(error: np.ndarray) -> np.ndarray:
    """A low-pass that turns the rounding of the speed back into that of the angle, which is white."""
    return error.mean() + lfilter([1 / _MEMORY], [1, 1 / _MEMORY - 1], error - error.mean())


def is_only_rounding(speeds: np.ndarray, rest: np.ndarray) -> bool:
    steps = np.abs(np.diff(speeds))
    # Not the very least, since a lost sample has been interpolated.
    return bool(steps.any() and rest.std() < _ROUNDING * np.percentile(steps[steps > 1e-6 * steps.max()], 10))


def are_orders(session: Session, record: Record, joint: int, families: Sequence[Family]) -> bool:
    """Whether each keeps in step with the shaft for the whole record."""
    if (turns := _turns(session, record, joint)) is None:
        return False
    orders = np.array([family.fundamental for family in families]) / np.mean(speeds_of(turns, session.rate))
    return bool((np.abs(orders - orders.round()) * np.ptp(turns) < _IN_STEP).all())


def balance_of(
    session: Session,
    pattern: Pattern | None,
    record: Record,
    joint: int,
    counted: np.ndarray,
    band: tuple[float, float],
) -> Balance | None:
    """None for a joint that is no shaft, or has turned back. The `band` is in Hz."""
    if not pattern or not is_shaft(session, pattern, joint) or (turns := _turns(session, record, joint)) is None:
        return None
    places, sent = np.arange(len(record)), np.isfinite(record.commands[:, joint])
    commands = np.interp(places, places[sent], record.commands[sent, joint])
    run = Run(turns, record.measurements[:, joint], commands, record.excitations[:, joint], counted)
    radians = 2 * np.pi / session.rate
    return fit_balance(run, _size(pattern, _orders(session, pattern, joint)), (radians * band[0], radians * band[1]))


def _orders(session: Session, pattern: Pattern, joint: int) -> np.ndarray:
    return np.arange(1, max(min(session.plain[joint].settings["phase.orders"], int(0.45 * pattern.period)), 2) + 1)


def _size(pattern: Pattern, orders: np.ndarray) -> int:
    """Of a table. A finer one would take the rounding for a load, and follow the excitation."""
    return int(np.clip(4 * orders[-1], 48, max(0.95 * pattern.period, 5)))


def with_orders_that_pay(session: Session, pattern: Pattern, joint: int, balance: Balance) -> Pattern:
    """An order that learns passes noise on, so it has to stand out of that.

    Those that pass next to none learn anyway, for a load that comes later or at another speed.
    """
    orders = _orders(session, pattern, joint)
    noises = balance.noises(orders, pattern.period)
    costs = noises / abs(balance.loop(2 * np.pi * orders / pattern.period, session.plain[joint].problem.baseline)) ** 2
    kept, ranked = balance.powers(orders) > _CLEAR * noises, np.argsort(costs)
    kept[ranked] |= np.cumsum(costs[ranked]) < _CHEAP * costs.sum()
    kept[:2] = True

    def tables(record: Record) -> list[Table]:
        turns = _turns(session, record, joint)
        return [] if turns is None else [Table.by_turns(turns, _size(pattern, orders[kept]))]

    return replace(pattern, settings={**pattern.settings, "harmonics": orders[kept]}, tables=tables)
