"""How two sides are timed and compared."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

ROOT = Path(__file__).resolve().parent.parent


class BenchmarkError(Exception):
    """A row has no figure that could be trusted."""


@dataclass(frozen=True)
class Result:
    what: str
    compared_with: str
    ours: float
    theirs: float
    target: float
    faster: bool = False  # the target is a least speed-up, and not a largest share
    unit: str = "s"

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours if self.faster else self.ours / self.theirs

    @property
    def met(self) -> bool:
        return self.ratio >= self.target if self.faster else self.ratio <= self.target


def example(name: str) -> Path:
    return ROOT / "config" / f"{name}.yaml"


def best_times(*sides: Callable[[], object], repeats: int, per: int = 1) -> list[float]:
    """Each side's least CPU time over `per`. They take turns, so that other load falls on all alike."""
    times = np.empty((repeats, len(sides)))
    for repeat, place in np.ndindex(times.shape):
        start = time.process_time()
        sides[place]()
        times[repeat, place] = time.process_time() - start
    return (times.min(axis=0) / per).tolist()


def require_same(what: str, ours: ArrayLike, theirs: ArrayLike, tolerance: float) -> None:
    """The tolerance is a share of the largest value."""
    difference, size = np.abs(np.subtract(ours, theirs)).max(), np.abs(theirs).max()
    if not difference < tolerance * size:
        raise BenchmarkError(f"{what} differ by {difference:.3g}, at a size of {size:.3g}")
