"""A design that runs, and how it takes over from another without a bump."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..kernel import Runner, Term, tap
from . import reference
from .assembly import Assembly

SHARED = ("target", "error", "feedback", "excess", "correction", *reference.SHARED)
_SAME_LINE = 0.05  # a line that moves by less than this share keeps what was learned for it
_FADE_PERIODS = 8
_FADE_STEPS = (64, 4096)
_RETURN_STEPS = 16


class Controller(Runner):
    """Call `step(measurement, reference)` at the design's `command_rate`; it returns the command.

    The measurement is None on a tick with no new sample, and for a sample that was lost.
    The command is always finite and within `command_limits`.
    """

    frozen = False  # whether it only plays what it has learned; see `running.freezing`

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

    def take_over(self, old: Controller, fade: int | None = None) -> None:
        """Go on from where another controller is, between two samples.

        What the same method has learned for the same line is kept. The rest of the old command fades
        out, but for its mean, which a baseline with an integrator takes up. `fade` shortens that to so many steps.
        """
        if fade is not None and fade < 1:
            raise ValueError(f"a fade takes at least one step, not {fade}")
        if not old._started:
            return
        self.setpoint, self._started = old.setpoint, True
        self.copy_past(old, {name: name for name in SHARED} | _successors(self.assembly, old.assembly))

        times = np.arange(self._fade) * old.assembly.command_rate / self.assembly.command_rate
        steps = np.minimum(times.astype(int), 16 * _FADE_STEPS[1])
        missing = old._coast(steps[-1] + 1)[steps] - self._coast(self._fade)
        missing += self._gap(old) - missing[0]
        if self.assembly.integrates:
            # Over the full length whatever the fade, since a part of a period has a mean that is no load.
            mean = np.average(missing, weights=np.hanning(self._fade))
            self.set_past("feedback", self.past("feedback") + mean)
            missing -= mean
        self._fade_out(missing[:fade])

    def _fade_out(self, wave: np.ndarray) -> None:
        """Add a wave to the next commands, with a weight that falls from one to zero."""
        handover = self.past("handover")
        faded = wave * np.cos(np.linspace(0, np.pi / 2, wave.size)) ** 2
        handover[self._fade - wave.size : self._fade] += faded[::-1]
        self.set_past("handover", handover)

    def _gap(self, old: Controller) -> float:
        """What the next demand lacks for the command to be that of `old`. Clamped commands would hide a part."""
        command, demand = old._next_step()
        low, high = self.network.signals["command"].limits
        return (demand if min(max(demand, low), high) == command else command) - self._next_step()[1]

    def _coast(self, steps: int) -> np.ndarray:
        """The correction that it would play with no error, no feedback and no limits."""
        with self.trial(), self.unclamped("command"):
            for name in ("error", "feedback", "excess"):
                self.cut(name)
            coasted = self.run(np.full((steps, 2), [math.nan, self.setpoint]), ["correction"])[:, 0]
        past = self.past("correction")
        if np.abs(coasted).max() <= 2 * np.abs(past).max():
            return coasted
        # Some filters are stable only in closed loop. What they would play with it open must not be played.
        # It goes to its mean, because an integrator would keep the last value as if it were a load.
        mean = np.average(past, weights=np.hanning(past.size))
        return mean + (past[0] - mean) * np.cos(np.pi / 2 * np.minimum(np.arange(steps) / _RETURN_STEPS, 1)) ** 2

    def _next_step(self) -> tuple[float, float]:
        """The command and the demand, if the error stayed as it is."""
        with self.trial():
            self.run([[math.nan, self.setpoint]], [])
            target = self.value("target")
        inputs = [[target - self.value("error"), self.setpoint]]
        with self.trial():
            command, demand = self.run(inputs, ["command", "demand"])[0]
        return float(command), float(demand)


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
