"""The gain once round the memories of all coupled joints."""

from __future__ import annotations

import numpy as np

from ...loop.coupled import under_baselines
from ..small_gain import Criterion
from .loop import CoupledLoop
from .unknown import gains


def memory_criterion(loop: CoupledLoop) -> Criterion | None:
    """None unless the loop without the memories is that of the baselines, and stable."""
    problem, alone = loop.problem, loop.alone
    if not alone.sweep.stable or loop.controllers.round_memories(np.array([1j])) is None:
        return None
    angles = np.union1d(alone.sweep.angles, np.linspace(0, np.pi, 4001))
    log_w, hz = 1e-9 + 1j * angles, angles / (2 * np.pi * loop.period)
    found = loop.controllers.round_memories(log_w)
    assert found is not None
    by_error, (to_command, to_memory) = found[0] * np.outer(problem.inputs, problem.outputs), found[1].swapaxes(0, 1)
    plant, baselines = loop.response(loop.plant.at, log_w), problem.baselines(np.exp(log_w))
    identity, learning = np.eye(loop.samples), by_error[:, 1]
    if not np.allclose(by_error[:, 0], baselines[:, :, None] * identity, 1e-4, 1e-9):
        return None
    through = -learning @ under_baselines(plant, baselines)[0] * to_command[:, None, :]
    for _, places in loop.unknown.inside(hz):
        through[places] = 0
    missed = loop.unknown.missed(hz, plant, baselines, learning) * np.abs(to_command).max(1)
    whole = gains(to_memory[:, :, None] * identity + through) + np.nan_to_num(missed, nan=np.inf, posinf=np.inf)
    return Criterion(hz, whole, whole)
