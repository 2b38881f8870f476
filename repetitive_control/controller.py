"""A design that runs, and how it takes over from another without a bump."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from . import reference
from .assembly import Assembly
from .kernel import Runner, Term, tap

_SHARED = ("target", "error", "feedback", "excess", "correction", *reference.SHARED)
_SAME_LINE = 0.05  # a line that moves by less than this share keeps what was learned for it
_FADE_PERIODS = 8
_FADE_STEPS = (64, 4096)


class Controller(Runner):
    """Call `step(measurement, reference)` at the design's `command_rate`; it returns the command.

    The measurement is None on a tick with no new sample, and for a sample that was lost.
    The command is always finite and within `command_limits`.
    """

    def __init__(self, assembly: Assembly, setpoint: float | None = None) -> None:
        slowest = min((frequency for _, frequency in assembly.learned.values() if frequency), default=math.inf)
        self._fade = int(np.clip(_FADE_PERIODS * assembly.command_rate / slowest, *_FADE_STEPS))
        # A delay line that nothing feeds. What `take_over` puts into it is played once.
        network, ticks = assembly.network.copy(), assembly.ticks_per_sample // assembly.commands_per_sample
        correction = network.signals["correction"]
        handover = tap(network.add("handover", every=ticks), lag=self._fade)
        remembered = Term("correction", np.zeros(1), self._fade)
        network.signals["correction"] = replace(correction, terms=(*correction.terms, handover, remembered))
        super().__init__(network, "command", ticks)
        self.assembly = assembly
        self.setpoint = math.nan if setpoint is None else setpoint

    def report(self) -> dict[str, float]:
        """What an adaptive method has found so far, such as `fundamental`."""
        return {}

    def take_over(self, old: Controller) -> None:
        """Go on from where another controller is, between two samples.

        What the same method has learned for the same line is kept. The rest of the old command fades
        out, but for its mean, which a baseline with an integrator takes up.
        """
        if not old._started:
            return
        self.setpoint, self._started = old.setpoint, True
        self.copy_past(old, {name: name for name in _SHARED} | _successors(self.assembly, old.assembly))

        times = np.arange(self._fade) * old.assembly.command_rate / self.assembly.command_rate
        steps = np.minimum(times.astype(int), 16 * _FADE_STEPS[1])
        missing = old._coast(steps[-1] + 1)[steps] - self._coast(self._fade)
        missing += old._next_command() - self._next_command() - missing[0]
        if self.assembly.integrates:
            mean = np.average(missing, weights=np.hanning(self._fade))
            self.set_past("feedback", self.past("feedback") + mean)
            missing -= mean
        self.set_past("handover", (missing * np.cos(np.linspace(0, np.pi / 2, self._fade)) ** 2)[::-1])

    def _coast(self, steps: int) -> np.ndarray:
        """The correction that it would play with no error and no feedback."""
        with self.trial():
            for name in ("error", "feedback", "excess"):
                self.set_past(name, 0.0)
            coasted = self.run(np.full((steps, 2), [math.nan, self.setpoint]), ["correction"])[:, 0]
        # Some filters are stable only in closed loop. What they would play with it open must not be played.
        grows = np.abs(coasted).max() > 2 * np.abs(self.past("correction")).max()
        return np.full(steps, self.value("correction")) if grows else coasted

    def _next_command(self) -> float:
        """If the error stayed as it is."""
        with self.trial():
            self.run([[math.nan, self.setpoint]], [])
            target = self.value("target")
        inputs = [[target - self.value("error"), self.setpoint]]
        with self.trial():
            return float(self.run(inputs, ["command"])[0, 0])


def _successors(new: Assembly, old: Assembly) -> dict[str, str]:
    """For each learning signal of `new`, the one of `old` with the same role at about the same frequency."""
    by_role: dict[str, list[tuple[str, float]]] = {}
    for name, (role, frequency) in old.learned.items():
        by_role.setdefault(role, []).append((name, frequency))
    candidates = sorted(
        (abs(frequency - before), name, source)
        for name, (role, frequency) in new.learned.items()
        for source, before in by_role.get(role, ())
        if abs(frequency - before) <= _SAME_LINE * frequency
    )
    sources: dict[str, str] = {}
    for _, name, source in candidates:
        if name not in sources and source not in sources.values():
            sources[name] = source
    return sources
