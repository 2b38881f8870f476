"""Keeps a change of settings safe for a filter that is stable only in closed loop."""

from __future__ import annotations

import numpy as np

from ..controller import Controller


class GuardedController(Controller):
    def _coast(self, steps: int) -> np.ndarray:
        """A handover plays what this returns. Where that grows with the loop open, the present correction stands in."""
        coasted = super()._coast(steps)
        if np.abs(coasted).max() <= 2 * np.abs(coasted[: steps // 4 + 1]).max():
            return coasted
        return np.full(steps, self.value("correction"))
