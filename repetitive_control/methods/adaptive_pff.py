"""The pseudo feedforward controller for an unknown fundamental (Hillerström 1994, papers V and VI).

    disturbance = measurement − forward model · command
    fundamental = what the search finds in the disturbance
    correction  = −prediction filter(fundamental) · disturbance

The filter has a finite memory and no state of its own, so its taps can change while it runs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..kernel import tap
from ..loop.assembly import Assembly, Learner, assemble
from ..loop.controller import Controller
from ..loop.learned import Cycle
from ..loop.problem import MAX_LINES, Problem
from ..settings import Setting, SettingsError
from .parts.forward_model import OFFSET, forward_model, model_roles
from .parts.fundamental_search import HIGHEST_LINE, FundamentalSearch
from .parts.prediction_filter import FilterDesigner, lengths
from .parts.supervised import Adaptation, Supervised, add_record, adjustable

_RECORD = "search record"
_LONGEST_PERIOD = 2000  # samples; the search runs inside `step`
_FEWEST_TAPS = 32  # fewer would follow a drift more closely, but pass more noise
_OPERATING_POINTS = 9

SETTINGS = (
    Setting(
        "adaptive_pff.range",
        "numbers",
        None,
        "The lowest and the highest fundamental to search. If unset, from 1% of the sample rate, or half of "
        "`fundamental` if that is less, to 45% of it.",
        "Hz",
        above=0,
    ),
    Setting("adaptive_pff.constant", "flag", None, "Reject a constant too, while there is a line; as `pff.constant`."),
    Setting(
        "adaptive_pff.max_sensitivity",
        "number",
        None,
        "The peak sensitivity to stay under at each fundamental; as `pff.max_sensitivity`.",
        above=1,
    ),
)


@dataclass(frozen=True, eq=False)
class _Plan:
    """What all controllers of one design share. Angles are in radians a sample."""

    search: FundamentalSearch
    designer: FilterDesigner
    static_gain: float
    limit: float
    longest: int
    guess: float | None

    def taps(self, angle: float) -> np.ndarray:
        """The prediction filter for a fundamental. It is empty where none keeps the sensitivity under the limit."""
        lines = angle * self.search.multiples(angle)
        response = self.designer.response(lines)
        heard = ~self.designer.is_deaf(response)
        if heard.any():
            angles, wanted = np.r_[0.0, lines[heard]], np.r_[self.static_gain, 1 / response[heard]]
            for length in lengths(max(math.ceil(self.search.period(angle)), _FEWEST_TAPS), self.longest):
                taps = self.designer.taps(angles, wanted, length)
                if taps is not None and self.designer.peak(taps) <= 0.99 * self.limit:
                    return taps
        return np.zeros(0)


class AdaptiveController(Supervised):
    def __init__(self, plan: _Plan, assembly: Assembly, setpoint: float | None) -> None:
        super().__init__(assembly, setpoint, _RECORD, max(16, plan.search.window(plan.search.lowest) // 64))
        self._plan, self._longest_period = plan, float(self._parts["period"][0])
        self._start_from(plan.guess)

    def report(self) -> dict[str, float]:
        """The last fundamental that was found, or the first guess. Empty while there is neither."""
        return {} if self._angle is None else {"fundamental": self._angle * self.assembly.sample_rate / math.tau}

    def start_afresh(self) -> None:
        super().start_afresh()
        self._start_from(self._plan.guess)

    def _start_from(self, angle: float | None, *, active: bool = True) -> None:
        self._angle: float | None = angle
        self._filter = self._plan.taps(angle) if angle and active else np.zeros(0)
        self._misses = 0
        self._write_taps()
        if angle:  # a correction that is kept or handed over repeats at this period
            self._parts["period"] = min(self._plan.search.period(angle), self._longest_period)
            self._parts["fundamental"] = self.report()["fundamental"]

    def _inherit(self, old: Controller) -> None:
        if isinstance(old, AdaptiveController) and old._angle:
            angle = old._angle * old.assembly.sample_rate / self.assembly.sample_rate
            if self._plan.search.lowest <= angle <= self._plan.search.highest:
                self._start_from(angle, active=bool(old._filter.size))

    def _write_taps(self) -> None:
        taps = self.taps(f"{self._prefix}correction")
        taps[:] = 0
        if not self._blind:
            taps[: self._filter.size] = -self._filter

    def _supervise(self, record: np.ndarray) -> None:
        angle = self._plan.search.find(record)
        if angle is None:
            self._misses += 1
            # A jump hides the line for up to a window. After two, there is nothing left to cancel but noise.
            if self._angle and self._misses * self._interval > 2 * self._plan.search.window(self._angle):
                self._start_from(self._angle, active=False)
        elif self._misses or not self._filter.size or not math.isclose(angle, self._angle or 0.0, rel_tol=1e-8):
            self._start_from(angle)


def build(problem: Problem) -> Learner:
    per_hz = 2 * np.pi / problem.sample_rate
    guess, search = problem.settings["fundamental"], _search(problem)
    longest = max(math.ceil(4 * search.period(search.lowest)), 256)
    designer = FilterDesigner(problem, longest)
    static_gain = designer.static_gain("adaptive_pff.constant")
    limit = designer.sensitivity_limit("adaptive_pff.max_sensitivity")
    plan = _Plan(search, designer, static_gain, limit, longest, guess * per_hz if guess else None)

    lowest, highest = (float(f"{angle / per_hz:.12g}") for angle in (search.lowest, search.highest))
    frequencies = [guess or math.sqrt(lowest * highest), *np.geomspace(lowest, highest, _OPERATING_POINTS).tolist()]
    filters = [plan.taps(frequency * per_hz) for frequency in frequencies]
    idle = sorted({frequency for frequency, taps in zip(frequencies, filters, strict=True) if not taps.size})
    notes = [f"The verdict is for frozen filters, not for the search. The lines are those at {frequencies[0]:g} Hz."]
    if designer.baseline_is_stable and not any(taps.size for taps in filters):
        raise SettingsError(
            f"adaptive_pff.max_sensitivity: no filter of up to {longest} taps stays under {limit:.3g} in the range"
        )
    if designer.baseline_is_stable and idle:
        notes.append(
            f"Near {', '.join(f'{frequency:.3g}' for frequency in idle)} Hz no filter keeps the peak sensitivity under "
            f"{limit:.3g}. A fundamental there is reported, but not rejected."
        )
    points = [_frozen(problem, search, *point) for point in zip(frequencies, filters, strict=True)]
    covers = (
        f"The loop with its filter frozen, at {_OPERATING_POINTS} fundamentals from {lowest:g} to {highest:g} Hz, at "
        f"{frequencies[0]:g} Hz and with the filter off, for the modelled plant, while the command is within its "
        "limits. The peak sensitivity and the gain range hold for every fundamental in the range, and the other "
        "margins for each of those loops. It does not cover the search, or the loop while the filter changes."
    )
    points.append(_frozen(problem, search, frequencies[0], np.zeros(0)))

    network = forward_model(problem)
    roles = model_roles(network)
    add_record(network, _RECORD, search.window(search.lowest))
    network.add("correction", adjustable("disturbance", -np.pad(filters[0], (0, longest - filters[0].size))))
    return Learner(
        network,
        details={"lowest_fundamental": lowest, "highest_fundamental": highest, "constant": bool(static_gain)},
        notes=tuple(notes),
        lines=roles,
        supervision=Adaptation(partial(AdaptiveController, plan), covers, tuple(points), peak_sensitivity=limit),
        learned=Cycle(
            search.period(search.lowest) / problem.sample_rate,
            2 * search.window(frequencies[0] * per_hz) / problem.sample_rate,
            offset=OFFSET,
        ),
    )


def _search(problem: Problem) -> FundamentalSearch:
    settings, rate = problem.settings, problem.sample_rate
    guess, harmonics = settings["fundamental"], np.unique(settings["harmonics"])
    if harmonics.size > MAX_LINES:
        raise SettingsError(f"harmonics: has {harmonics.size} entries; the most is {MAX_LINES}")
    top = 0.999 * HIGHEST_LINE * rate / (2 * np.pi * harmonics[0])
    if guess and guess > top:
        raise SettingsError(
            f"fundamental: method adaptive_pff sees no fundamental above {top:.3g} Hz at this sample_rate. "
            "Use method mr_fmdob"
        )
    given = settings["adaptive_pff.range"]
    span = given or (
        min(0.01 * rate / harmonics[0], (guess or math.inf) / 2),
        max(0.45 * rate / harmonics[0], guess or 0),
    )
    if len(span) != 2 or not span[0] < span[1] <= top:
        raise SettingsError(f"adaptive_pff.range: must be [lowest, highest], up to {top:.3g} Hz, not {list(span)}")
    if guess and not span[0] <= guess <= span[1]:
        raise SettingsError(f"fundamental: the first guess, {guess:g} Hz, is outside adaptive_pff.range {list(span)}")
    slowest = rate / (_LONGEST_PERIOD * np.diff(np.r_[0, harmonics]).min())
    if span[0] < slowest:
        raise SettingsError(
            f"adaptive_pff.range: starts at {span[0]:g} Hz, but these harmonics cannot be told apart below "
            f"{slowest:.3g} Hz, which takes {_LONGEST_PERIOD} samples. Raise it, or lower sample_rate"
        )
    return FundamentalSearch(harmonics, 2 * np.pi * span[0] / rate, 2 * np.pi * span[1] / rate)


def _frozen(
    problem: Problem, search: FundamentalSearch, frequency: float, taps: np.ndarray
) -> tuple[Problem, Assembly]:
    multiples = search.multiples(2 * np.pi * frequency / problem.sample_rate)
    point = replace(problem, settings=problem.settings.changed({"fundamental": frequency, "harmonics": multiples}))
    network = forward_model(point)
    network.add("correction", tap("disturbance", -taps))
    return point, assemble(point, {"adaptive_pff/": Learner(network)})
