"""The melt pool of Wang and Chen's (2018) bidirectional scan, from the laser's power in W to the width in mm.

They solve a thin powder bed by finite elements. This is conduction into a half-space with constant properties.
Heat q that was left a time t ago at a distance r raises the surface by 2q / (ρc (4παt)^1.5) · exp(−r² / 4αt).
Summed over the earlier tracks that is the preheat under the laser: linear in the past power, with taps that
depend on the place in the track. A fast source of power P melts out to the half-width w/2 at which the peak rise,
2P / (πe ρc v (w/2)²), takes the metal from its preheat to its melting point. The pool follows that with a lag.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from ..kernel import Network, Term, tap
from ..loop.sections import add_plant
from ..lti import ContinuousPlant
from ..settings import Settings, SettingsError
from .camera import X, Y
from .machine import Machine, commanded_joints, sampled_true_plant

_TRACK, _SPEED, _POWER, _WIDTH = 0.01, 0.1, 30.0, 0.25  # m, m/s, W and mm, from the paper
# Stand-ins for what the paper does not print: round figures for hot Ti-6Al-4V, and tracks that just touch.
_CAPACITY, _DIFFUSIVITY, _MELTING_RISE, _HATCH = 3.0e6, 7e-6, 1630.0, 0.25e-3  # J/(m³ K), m²/s, K, m
_POOL = ContinuousPlant(np.array([1.0]), np.array([0.004, 1.0]), 0.003)  # its lag, and the camera's latency
_TRACKS_REMEMBERED = 6
_TICKS_A_TRACK = (200, 2000)  # the fewest and the most
_ENTRIES = 4096
_BLUR = 0.008  # mm, of the pool's edge in the frame


def build(settings: Settings, commands_per_sample: int) -> Machine:
    (joint,) = commanded_joints(settings, "laser")
    ticks, period = _ticks(settings["sample_rate"], commands_per_sample)
    network = Network(joint)
    network.add("power", tap(joint), initial=_POWER, limits=(0.0, math.inf))  # the scan is under way at the start
    preheat = (tap("power", -_preheat(phase, period), period=period, phase=phase) for phase in range(period))
    # The network cannot divide, so the quotient is a difference of logarithms.
    _add_function(network, "log power", np.log, (0.01, 200.0), tap("power"))
    _add_function(network, "log shortfall", np.log, (100.0, _MELTING_RISE), *preheat, bias=_MELTING_RISE)
    factor = 2e3 * math.sqrt(2 / (math.pi * math.e * _CAPACITY * _SPEED))
    root = tap("log power", 0.5), tap("log shortfall", -0.5)
    _add_function(network, "swell", lambda log: factor * np.exp(log) - _WIDTH, (-7.0, 1.0), *root)
    add_plant(network, "pool", "swell", sampled_true_plant(_POOL, settings, ticks))
    network.add("width", tap("pool"), bias=_WIDTH, initial=_WIDTH, limits=(0.0, math.inf))
    return Machine(network, ticks, {joint: {settings["state_interface"]: "width"}}, _scene)


def _ticks(rate: float, commands_per_sample: int) -> tuple[int, int]:
    """Ticks a sample and ticks a track, which both have to be whole."""
    samples = rate * _TRACK / _SPEED
    for period in range(_TICKS_A_TRACK[0], _TICKS_A_TRACK[1] + 1):
        ticks = commands_per_sample * round(period / samples / commands_per_sample)
        if math.isclose(ticks * samples, period, rel_tol=1e-6):
            return ticks, period
    raise SettingsError(
        f"sample_rate: the melt pool needs a simple ratio of frames to tracks, such as 100/3, not {samples:.7g}"
    )


def _preheat(phase: int, period: int) -> np.ndarray:
    """Kelvin for each watt of each past tick, newest first."""
    interval = _TRACK / _SPEED / period
    lags = np.arange(phase + 1 + _TRACKS_REMEMBERED * period)
    track, place = np.divmod(phase - lags, period)
    along = np.where(track % 2, period - 1 - place, place) - phase
    distance = np.hypot(along * _SPEED * interval, track * _HATCH)
    spread = 4 * _DIFFUSIVITY * interval * np.maximum(lags, 1)
    rise = 2 * interval / (_CAPACITY * (math.pi * spread) ** 1.5) * np.exp(-(distance**2) / spread)
    return np.where((track < 0) & (rise > 1e-9), rise, 0.0)


def _add_function(
    network: Network,
    name: str,
    function: Callable[[np.ndarray], np.ndarray],
    span: tuple[float, float],
    *terms: Term,
    bias: float = 0.0,
) -> None:
    """`function` of the sum, which is clamped to `span` so that it never wraps round the table."""
    points, step = np.linspace(*span, _ENTRIES, retstep=True)
    argument = network.add(f"{name}/argument", *terms, bias=bias, limits=span)
    network.add(name, tap(argument), bias=-span[0], wrap=step * _ENTRIES, table=function(points))


def _scene(widths: Mapping[str, float]) -> np.ndarray:
    """Seen along the beam: an ellipse that is twice as long as wide, with the scan along y."""
    (width,) = widths.values()
    return 0.5 + 0.5 * np.tanh((width / 2 - np.hypot(X, Y / 2)) / _BLUR)
