"""Certified designs from what was found: for each joint apart where that is safe, or else for all together."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..analysis import margins
from ..analysis.loop import Loop
from ..designing.designer import Design
from ..designing.joints import design_joints
from ..identify.local_fit import Points, fit_points
from ..identify.opening import USABLE, cleaned, interaction
from ..loop.phase import CYCLES
from ..recordings.response_writer import write_columns
from ..settings import Settings, SettingsError
from .findings import found_settings, kept_settings, modelled_settings
from .listening import Heard
from .measuring import FEWEST_POINTS, Measured
from .rig import AutotuneError
from .session import Session

_SPARE = 1.5  # times the interaction that was measured, which joints that learn apart must bear
_GENTLER = 2.5
_LITTLE = 0.03  # of the RMS at the lines


@dataclass(frozen=True, eq=False)
class Choice:
    settings: Settings
    designs: Sequence[Design]
    interaction: float
    left_out: Mapping[int, str]  # the joints that learn nothing, and why
    slowed: frozenset[int] = frozenset()

    @property
    def is_coupled(self) -> bool:
        return bool(self.designs[0].coupled)

    def without(self, joints: Mapping[int, str]) -> Choice:
        """The other joints keep their designs."""
        changes = {f"{_prefix(self.settings, joint)}method": "none" for joint in joints}
        return replace(self._changed(changes), left_out={**self.left_out, **joints})

    def gentler(self, joints: Collection[int]) -> Choice:
        """For joints whose response is not quite what was measured. Those that are coupled slow down together."""
        joints = set(range(len(self.designs))) - set(self.left_out) if self.is_coupled else set(joints)
        changes = {
            ("" if self.is_coupled else _prefix(self.settings, joint)) + name: value
            for joint in joints
            for name, value in _gentler(self.designs[joint]).items()
        }
        return replace(self._changed(changes), slowed=self.slowed | joints)

    def _changed(self, changes: Mapping[str, Any]) -> Choice:
        settings = self.settings.changed(changes)
        return replace(self, settings=settings, designs=design_joints(settings, self.designs))


def _gentler(design: Design) -> dict[str, Any]:
    settings, harmonics = design.settings, design.settings["harmonics"]
    if settings["phase.source"] in CYCLES:
        return {"classic.gain": 1 / _GENTLER, "harmonics": harmonics[: (len(harmonics) + 1) // 2]}
    return {"method": "harmonic", "harmonic.settling_periods": _GENTLER * settings["harmonic.settling_periods"]}


def choose(session: Session, heard: Heard, measured: Measured) -> Choice:
    joints = range(len(session.names))
    rows = [fit_points([each], measured.band) for each in measured.spectra]
    live = [joint for joint in joints if np.count_nonzero(rows[joint].doubts < USABLE) >= FEWEST_POINTS]
    deaf = {joint: _deaf(measured, joint) for joint in joints if joint not in live}
    _require_one(session, heard, deaf)
    matrix = _matrix(measured, live) if len(live) > 1 else None
    coupling = interaction(matrix) if matrix else 0.0
    write_columns(session.folder / "error.csv", _errors(session, heard))
    if _SPARE * coupling < 1:  # no learning bears more
        session.rig.report("designing")
        apart = _apart(session, heard, measured, rows, deaf, coupling)
        if not matrix or _SPARE * coupling * max(map(_peak_of_learning, apart.designs)) < 1:
            return apart
    assert matrix
    session.rig.report("designing for coupled joints")
    groups = {_prefix(session.settings, joint): {"method": "none"} for joint in deaf}
    return Choice(*_certified(session, groups | {"": found_settings(session, heard, live, matrix)}), coupling, deaf)


def _apart(
    session: Session, heard: Heard, measured: Measured, rows: list[Points], deaf: dict[int, str], coupling: float
) -> Choice:
    left_out, groups, known = dict(deaf), {}, list(session.plain)
    for joint, row in enumerate(rows):
        own = replace(row, responses=row.responses[:, :, [joint]], deviations=row.deviations[:, :, [joint]])
        prefix = _prefix(session.settings, joint)
        groups[prefix] = {"method": "none"}
        if not heard.patterns[joint]:
            left_out[joint] = "nothing in its error repeats"
        elif joint in deaf or np.count_nonzero(cleaned(own)[0]) < FEWEST_POINTS:
            left_out[joint] = _deaf(measured, joint)
        else:
            try:
                groups[prefix], known[joint] = _alone(session, heard, joint, own)
            except AutotuneError as error:
                left_out[joint] = str(error)
    _require_one(session, heard, left_out)
    return Choice(*_certified(session, groups, known), coupling, left_out)


def _alone(session: Session, heard: Heard, joint: int, points: Points) -> tuple[dict[str, Any], Design]:
    """On the measured response, unless a model of it promises much more."""
    pattern, causes = heard.patterns[joint], []
    assert pattern
    idle = {_prefix(session.settings, other): {"method": "none"} for other in range(len(session.names))}
    best, least = None, math.inf
    for finder in (found_settings, modelled_settings) if pattern.source == "clock" else (found_settings,):
        try:
            found = finder(session, heard, [joint], points)
            design = _certified(session, idle | {_prefix(session.settings, joint): found})[1][joint]
        except (AutotuneError, SettingsError) as error:
            causes.append(str(error))
            continue
        if not design.assembly.learns:
            causes.append("no design gains anything on the measured response; raise autotune.amplitude")
            continue
        residuals = design.certificate.residuals(pattern.frequencies) if pattern.source == "clock" else 0
        if (left := math.sqrt(np.sum(pattern.powers * residuals**2) / pattern.powers.sum())) < least / 2:
            best, least = (found, design), left
        if least < _LITTLE:
            break
    if not best:
        raise AutotuneError(causes[0])
    return best


def _prefix(settings: Settings, joint: int) -> str:
    return f"joint.{settings['joints'][joint]}." * (len(settings["joints"]) > 1)


def _require_one(session: Session, heard: Heard, left_out: Mapping[int, str]) -> None:
    wanting = [joint for joint, pattern in enumerate(heard.patterns) if pattern]
    if set(wanting) <= set(left_out):
        raise AutotuneError(session.of_joint(wanting[0], left_out[wanting[0]]))


def _peak_of_learning(design: Design) -> float:
    """The largest |T| of the learning alone, round the loop that the baseline has closed and that was measured."""

    def gains(baseline: Loop, angles: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
        return np.abs(1 - sensitivity[:, 0, 0] / (baseline.sensitivity(np.maximum(angles, 1e-9))[:, 0, 0] + 1e-300))

    if not design.assembly.learns:
        return 0.0
    if design.certificate.loop.samples > 1:
        return 1 + float(design.certificate.residuals(np.linspace(0, design.problem.sample_rate / 2, 4097)[1:]).max())
    return max(margins.peak(loop, partial(gains, baseline))[0] for loop, baseline in design.certificate.loops)


def _matrix(measured: Measured, joints: list[int]) -> Points:
    spectra = [replace(measured.spectra[joint], inputs=measured.spectra[joint].inputs[:, joints]) for joint in joints]
    return fit_points(spectra, measured.band)


def _deaf(measured: Measured, joint: int) -> str:
    held = f", which stopped growing since {why}" if (why := measured.held_back.get(joint)) else ""
    return (
        f"the measurement does not respond clearly to an excitation of {measured.peaks[joint]:.3g}{held}. The actuator "
        "may be disconnected, stuck or at a limit; if not, raise autotune.amplitude"
    )


def _errors(session: Session, heard: Heard) -> dict[str, np.ndarray]:
    names = session.names if len(session.names) > 1 else ["error"]
    return {"time": np.arange(len(heard.record)) / session.rate} | dict(zip(names, heard.record.errors.T, strict=True))


def _certified(
    session: Session, groups: Mapping[str, Mapping[str, Any]], known: Sequence[Design] = ()
) -> tuple[Settings, list[Design]]:
    found = {prefix + name: value for prefix, own in groups.items() for name, value in own.items()}
    settings = Settings(session.settings.declarations, kept_settings(session) | found)
    try:
        return settings, design_joints(settings, known)
    except SettingsError as error:
        raise AutotuneError(f"no design could be certified: {error}") from None
