"""A controller whose taps a Python supervisor rewrites from the record of its disturbance estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...kernel import Network, Term, tap
from ...loop.assembly import Assembly, Supervision
from ...loop.controller import Controller

_LONG_LOSS = 16  # samples, after which the estimate is only the model's own echo


@dataclass(frozen=True, eq=False)
class Adaptation(Supervision):
    """A supervisor that plays no filter over this peak sensitivity, between the operating points too."""

    peak_sensitivity: float = math.inf


def add_record(network: Network, name: str, length: int) -> None:
    """Make the kernel keep `length` samples of the disturbance estimate, at no cost in arithmetic."""
    network.add(name, tap("disturbance", lag=length - 1))


def adjustable(source: str, taps: np.ndarray, lag: int = 0) -> Term:
    """A term that keeps its zeros, so that there is room for whatever is written there later."""
    return Term(source, np.array(taps, dtype=float), lag)


class Supervised(Controller):
    """Calls `_supervise` every `interval` measurements. `record` is the name that was given to `add_record`."""

    def __init__(self, assembly: Assembly, setpoint: float | None, record: str, interval: int) -> None:
        super().__init__(assembly, setpoint)
        self._prefix = next(name for name in assembly.learned if name.endswith(record)).removesuffix(record)
        self._interval = interval
        self._recorded = self._lost = self._waited = 0

    def _supervise(self, record: np.ndarray) -> None:
        """Given the unbroken record of the disturbance estimate, oldest first."""
        raise NotImplementedError

    def _write_taps(self) -> None:
        """Put what is known into the kernel, or zeros while `_blind`."""
        raise NotImplementedError

    def _inherit(self, old: Controller) -> None:
        """Keep what fits of another controller's findings."""
        raise NotImplementedError

    @property
    def _blind(self) -> bool:
        return self._lost > _LONG_LOSS

    def step(self, measurement: float | None, reference: float | None = None) -> float:
        command = super().step(measurement, reference)
        if not self._started:
            return command
        was_blind = self._blind
        self._lost = 0 if measurement is not None and math.isfinite(measurement) else self._lost + 1
        if self._blind != was_blind:
            self._write_taps()
        self._recorded = 0 if self._blind else self._recorded + 1
        self._waited += 1
        if self._waited >= self._interval and not self._lost:
            self._waited = 0
            record = self.past(f"{self._prefix}disturbance")[: self._recorded][::-1]
            if np.abs(record).max() < 1e100:  # its square must not overflow
                self._supervise(record)
        return command

    def start_afresh(self) -> None:
        super().start_afresh()
        self._recorded = self._lost = self._waited = 0

    def before_taking_over(self, old: Controller) -> None:
        if old._started:
            self._inherit(old)
            if type(old) is type(self) and old.assembly.sample_rate == self.assembly.sample_rate:
                self._recorded = min(old._recorded, old.past(f"{old._prefix}disturbance").size)
