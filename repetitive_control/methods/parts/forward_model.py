"""Estimates the disturbance as what the plant's model does not explain.

disturbance = measurement − forward model · command
"""

from __future__ import annotations

import numpy as np

from ...kernel import Network, tap
from ...loop.problem import Problem
from ...loop.sections import add_plant, recursion

OFFSET = "first offset"


def is_held(problem: Problem, count: int = 1) -> bool:
    """A forward model that is not stable would drift from the plant, so a copy of the baseline holds it.

    The estimate is then the disturbance times the baseline's sensitivity.
    """
    poles = problem.plant.sampled(count * problem.sample_rate).poles
    return problem.baseline is not None and bool(np.abs(poles).max(initial=0) >= 1 - 1e-7)


def forward_model(problem: Problem, count: int = 1, *, coasts: bool = True) -> Network:
    """A network of `count` ticks a sample, with the signal `disturbance`. The method adds `correction`.

    If it `coasts`, the last error stands in for a lost sample, so the model keeps the estimate going.
    If not, the estimate is held for one lost sample and is then zero.
    """
    network = Network("target", "command")
    network.add_input("measurement", every=count)
    network.add_input("error", every=count)
    # The model starts at rest, so it is compared with the motion since the first sample. Until that
    # sample comes, the plant is taken to rest at the target.
    network.add("first target", tap("target"), every=count, latch=True)
    network.add(OFFSET, tap("measurement"), tap("first target", -1), every=count, latch=True)
    network.add("origin", tap("first target"), tap(OFFSET), every=count)
    measured = (tap("target"), tap("error", -1)) if coasts else (tap("measurement"),)
    network.add("disturbance", *measured, tap("origin", -1), tap("model", -1, 1), every=count, patience=1)

    held = problem.baseline if is_held(problem, count) else None
    network.add(
        "observer feedback", *(recursion("observer feedback", "disturbance", held) if held else ()), every=count
    )
    command = [tap("command")]
    if problem.families > 1 and count == 1:
        # Other learners' corrections count as disturbance. Else their leak at these lines would never be cancelled.
        shared = (tap(network.add_input(name)) for name in ("feedback", "excess"))
        command = [tap("target", problem.feedforward_gain), *shared, tap("correction")]
    network.add("model input", *command, tap("origin", -problem.feedforward_gain), tap("observer feedback"))
    add_plant(network, "model", "model input", problem.plant.sampled(count * problem.sample_rate))
    return network


def model_roles(network: Network) -> dict[str, tuple[str, float]]:
    """The forward model serves no line, so a retune keeps its state however far the fundamental moves."""
    return {name: (name, 0.0) for name in network.signals}
