"""The certificate of all joints together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...loop.assembly import Assembly, assemble
from ...loop.coupled import CoupledProblem
from ...lti.measured_matrix import MeasuredMatrix
from ..certificate import Certificate, Line
from ..coverage import HEADROOM
from ..small_gain import Criterion
from .controllers import Controllers
from .point import CoupledPoint

_LINEAR = "All {} joints together with their coupling, for each {}, while the commands are within their limits."
_MEASURED = (
    f" The plant is taken to be stable, and outside the points at most {HEADROOM:g} times as strong as at their edge. "
    "The verdict and the ranges allow for the scatter of the points; the peak and the lines take them as they are. A "
    "resonance between two of them is seen only if its trace stands out from the noise."
)
_PAUSES = (
    "it is stable only while the cycles follow each other exactly: the gain round the memories is not under 1, or "
    "the loop is not stable without them. Lower classic.gain, or list fewer harmonics"
)


class CoupledCertificate(Certificate):
    """Gains are the largest singular values, and a range is of a change that all joints have alike."""

    def __init__(
        self, problem: CoupledProblem, assemblies: Sequence[Assembly] | None, covers: str = "", *, pauses: bool = False
    ) -> None:
        """With no `assemblies` it is of the baselines alone. With `pauses` the memories may have any length."""
        self.problem = problem = replace(problem, places=tuple(range(len(problem.joints))))
        alone = Controllers([assemble(joint, {}) for joint in problem.joints])
        self._controllers = Controllers(assemblies) if assemblies else alone, alone
        self._points: list[Any] = []
        for plant in problem.plants:
            self._points.append(CoupledPoint(problem, plant, *self._controllers))
            if not self._points[-1].stable:
                break
        self.stable, self._nominal, self._kept_peak = self._points[-1].stable, self._points, None
        self._shown = self._points[0 if self.stable else -1]
        self.covers = " ".join(filter(None, [self._scope(), covers]))
        if self.stable and pauses and not (self.criterion and self.criterion.scaled[1:].max() < 1):
            self.doubt(_PAUSES)

    def _scope(self) -> str:
        problem = self.problem
        kind = "measured response" if problem.measured else "modelled plant"
        text = _LINEAR.format(len(problem.joints), kind) + _MEASURED * bool(problem.measured)
        if (problem.outputs != 1).any():
            units = ", ".join(f"{unit:g} for {name}" for name, unit in zip(problem.names, problem.outputs, strict=True))
            text += f" Errors are compared in units of {units}."
        return text.replace("for each", "for the", len(problem.plants) == 1)

    @property
    def points(self) -> list[CoupledPoint]:
        """For each plant, up to the first that is not stable."""
        return self._points

    @cached_property
    def resolved_damping(self) -> float | None:
        lines = self.problem.lines

        def resolved(plant: MeasuredMatrix) -> float:
            f, lowest = plant.frequencies, lines[0] if lines.size else plant.rate / 100
            middles = (f[1:] + f[:-1]) / 2
            counted = plant.covers(middles) & (f[1:] >= min(lowest, f[-1]))
            return float((np.diff(f) / (2 * middles))[counted if counted.any() else -1].max())

        return max(map(resolved, self.problem.measured), default=None)

    @property
    def _where(self) -> str:
        return f"with plant number {len(self._points)}, " * (len(self.problem.plants) > 1)

    @property
    def _advice(self) -> str:
        if self.baseline_loop.sweep.stable:
            return (
                "The loop is stable without the learning. Give no joint a method, plant or lines of its own, so that "
                "harmonic or classic learns through the whole matrix, or learn more slowly"
            )
        if not any(joint.baseline for joint in self.problem.joints):
            return "The plant is not stable by itself, so it needs a baseline"
        return "The baselines together do not stabilise the plant; check baseline, plant and plant.delay"

    @cached_property
    def baseline_peak_sensitivity(self) -> float:
        alone, left = self._controllers[1], self.problem.plants[len(self._points) :]
        unvisited = (CoupledPoint(self.problem, plant, alone, alone) for plant in left)
        return max(point.baseline_peak_sensitivity for point in (*self._points, *unvisited))

    @cached_property
    def criterion(self) -> Criterion | None:
        criteria = [point.criterion for point in (self._points if self._points[-1].stable else self._points[-1:])]
        return max(criteria, key=lambda criterion: criterion.scaled.max()) if all(criteria) else None

    def aliased_components(self, frequencies: np.ndarray) -> None:
        return None

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        lines = {line.frequency: line for line in self.predict(self.problem.lines)}
        parts = (part for joint in self.problem.joints for part in joint.parts().values() if lines)
        for frequency, wander in {(line, part.settings["wander"]) for part in parts for line in part.lines.tolist()}:
            if wander:
                swept, off = np.abs(self.loop.frequencies(self.loop.sweep.angles)).ravel(), frequency * wander / 100
                near = np.r_[frequency + off * np.linspace(-1, 1, 25), swept[np.abs(swept - frequency) < off]]
                worst = max(
                    float(self._worst(near, np.full(near.size, frequency)).max()), lines[frequency].worst_residual
                )
                lines[frequency] = replace(lines[frequency], worst_residual=worst)
        return tuple(lines.values())

    def _counted(self, frequencies: np.ndarray) -> np.ndarray:
        """For each, the joints that are to learn it; or else those that learn at all; or else all."""
        learns = np.array([joint.settings["method"] != "none" for joint in self.problem.joints])
        own = [np.isclose(frequencies[:, None], joint.lines, 1e-9, 0).any(1) for joint in self.problem.joints]
        counted = np.transpose(own) & learns
        return np.where(counted.any(1, keepdims=True), counted, learns | ~learns.any())

    def _worst(self, frequencies: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """`lines` are those that have wandered to these frequencies."""
        return np.max([point.residuals(frequencies, self._counted(lines), worst=True) for point in self._points], 0)

    def residuals(self, frequencies: ArrayLike) -> np.ndarray:
        """For errors of the same size and unrelated phases in all joints."""
        frequencies = np.asarray(frequencies, dtype=float)
        if not frequencies.size:
            return frequencies
        counted = self._counted(frequencies)
        return np.max([point.residuals(frequencies, counted, worst=False) for point in self._points], 0)

    def predict(self, frequencies: np.ndarray) -> tuple[Line, ...]:
        """For the worst way in which an error can be shared among the joints. What is left is that of the learners."""
        frequencies = np.asarray(frequencies, dtype=float)
        if not (self.stable and frequencies.size):
            return ()
        pairs = zip(frequencies.tolist(), self._worst(frequencies, frequencies).tolist(), strict=True)
        return tuple(Line(frequency, residual, None, residual) for frequency, residual in pairs)


def baselines_alone(problem: CoupledProblem) -> CoupledCertificate:
    """Of the loop that is left while corrections are only played."""
    if "baselines" not in problem.worked_out:
        problem.worked_out["baselines"] = CoupledCertificate(problem, None)
    return problem.worked_out["baselines"]
