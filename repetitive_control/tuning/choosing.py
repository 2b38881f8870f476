"""From what was heard and measured to settings, and their certified designs."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..designing.designer import Design
from ..designing.joints import design_joints
from ..identify.arx import fit_arx
from ..identify.local_fit import Points, fit_points
from ..identify.opening import LEAST_DAMPING, USABLE, Plant, as_estimate, cleaned, interaction, open_loop
from ..kernel.plan import SOURCES
from ..loop.phase import CYCLES
from ..recordings.response_writer import write_columns, write_response
from ..settings import Settings, SettingsError
from .listening import Heard
from .measuring import Measured
from .patterns import Pattern, worth_removing
from .rig import AutotuneError
from .session import Session

_COUPLED = 0.3  # of `interaction`; a design with a sound margin has a peak of T under 3
_FEWEST_POINTS = 8
_NEARLY_ALL = 0.999  # of the power at the lines
_FITS = 2.0  # deviations
_LEARNING = re.compile(r"(joint\.[^.]+\.)?(family\.|method$)")
_REPLACED = re.compile(
    r"(joint\.[^.]+\.)?((plant|family|harmonic|classic)\.|phase\.(source|range|tones)$|"
    r"(method|fundamental|harmonics|wander|error_recording)$)"
)


@dataclass(frozen=True, eq=False)
class Choice:
    settings: Settings
    designs: Sequence[Design]
    interaction: float
    left_out: Mapping[int, str]  # the joints that learn nothing, and why

    @property
    def is_coupled(self) -> bool:
        return self.interaction > _COUPLED

    def without(self, joints: Mapping[int, str]) -> Choice:
        """The other joints keep their designs."""
        names = self.settings["joints"]
        settings = self.settings.changed({f"joint.{names[joint]}.method": "none" for joint in joints})
        designs = design_joints(settings, self.designs)
        return replace(self, settings=settings, designs=designs, left_out={**self.left_out, **joints})


def without_learning(settings: Settings) -> Settings:
    """The same feedforward, baseline and reference."""
    kept = {name: value for name, value in settings.given.items() if not _LEARNING.match(name)}
    return Settings(settings.declarations, kept | {"method": "none"})


def choose(session: Session, heard: Heard, measured: Measured) -> Choice:
    joints = range(len(session.names))
    own = [_own_points(measured, joint) for joint in joints]
    rows = [fit_points([each], measured.band) for each in measured.spectra]
    live = [joint for joint in joints if np.count_nonzero(rows[joint].doubts < USABLE) >= _FEWEST_POINTS]
    matrix = _matrix(measured, live) if len(live) > 1 else None
    coupling = interaction(matrix) if matrix else 0.0
    left_out = {joint: "nothing in its error repeats" for joint in joints if not heard.patterns[joint]}
    for joint in joints:
        if joint not in live or (coupling <= _COUPLED and np.count_nonzero(cleaned(own[joint])[0]) < _FEWEST_POINTS):
            left_out[joint] = _deaf(measured, joint)
    if len(left_out) == len(joints) or (coupling > _COUPLED and len(live) < len(joints)):
        joint = next(joint for joint in left_out if heard.patterns[joint] or joint not in live)
        raise AutotuneError(session.of_joint(joint, left_out[joint]))

    session.rig.report("designing" + " for coupled joints" * (coupling > _COUPLED))
    write_columns(session.folder / "error.csv", _errors(session, heard))
    if matrix and coupling > _COUPLED:
        found = _for_group(session, heard, list(joints), matrix)
        settings, designs = _certified(session, _kept(session), {"": found})
        return Choice(settings, designs, coupling, {})
    groups = {
        f"joint.{name}." if len(joints) > 1 else "": {"method": "none"}
        if joint in left_out
        else _for_group(session, heard, [joint], own[joint])
        for joint, name in enumerate(session.names)
    }
    return Choice(*_certified(session, _kept(session), groups), coupling, left_out)


def _own_points(measured: Measured, joint: int) -> Points:
    points = fit_points([measured.spectra[joint]], measured.band)
    return replace(points, responses=points.responses[:, :, [joint]], deviations=points.deviations[:, :, [joint]])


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


def _kept(session: Session) -> dict[str, Any]:
    """The user's settings but for those that autotune finds. The feedforward and a built-in wave stay as they are."""
    kept = {name: value for name, value in session.settings.given.items() if not _REPLACED.match(name)}
    each = [
        {
            "plant.static_gain": 1 / gain if (gain := design.problem.feedforward_gain) else None,
            "reference.frequency": design.settings["reference.frequency"]
            or (design.settings["fundamental"] if design.settings["reference.shape"] != "none" else None),
        }
        for design in session.plain
    ]
    for name in each[0]:
        values = {f"joint.{joint}.{name}": own[name] for joint, own in zip(session.names, each, strict=True)}
        kept |= {name: each[0][name]} if len(set(values.values())) == 1 else values
    return kept


def _for_group(session: Session, heard: Heard, joints: list[int], points: Points) -> dict[str, Any]:
    """The settings of one joint, or of all that are coupled."""
    problems, names = [session.plain[joint].problem for joint in joints], [session.names[joint] for joint in joints]

    def baselines(frequencies: np.ndarray) -> np.ndarray:
        z = np.exp(2j * np.pi * frequencies / session.rate)
        return np.column_stack([each.baseline.at(z) if each.baseline else 0 * z for each in problems])

    plant = open_loop(points, baselines, to_zero=not all(session.plain[joint].assembly.integrates for joint in joints))
    own_name = f"_{re.sub(r'[^A-Za-z0-9_-]', '_', names[0])}" if len(joints) < len(session.names) else ""
    path = session.folder / f"response{own_name}.csv"
    if len(joints) > 1:
        write_response(path, plant.frequencies, plant.responses, joints=names)
    else:
        write_response(path, plant.frequencies, plant.responses[:, 0, 0])
    # The loop has just been seen to run, so the baseline holds the plant.
    found = {"plant.response_files": [path], "plant.stable_under_baseline": any(each.baseline for each in problems)}
    found["plant.least_damping"] = LEAST_DAMPING if plant.is_resolved else None
    patterns = [pattern for joint in joints if (pattern := heard.patterns[joint])]
    if len(joints) == 1 and patterns[0].source == "clock" and _known_share(patterns[0], plant) < _NEARLY_ALL:
        # A load that is locked to the shaft blurs the response round its lines. A model bridges that.
        with suppress(SettingsError):
            model = fit_arx(estimate := as_estimate(points, baselines), session.rate)
            if model.misfit(estimate) < _FITS:
                everywhere = replace(plant, frequencies=np.array([0, session.rate / 2]), doubts=np.zeros(2))
                found = {f"plant.{name}": value for name, value in model.settings().items()}
                return found | _lines(session, patterns, everywhere) | {"method": "harmonic"}
    return found | _lines(session, patterns, plant)


def _is_known(lines: np.ndarray, plant: Plant) -> np.ndarray:
    after = np.searchsorted(plant.frequencies, lines).clip(1, plant.frequencies.size - 1)
    in_a_gap = (np.diff(plant.frequencies)[after - 1] > 0.05 * lines) & (plant.frequencies.size > 2)
    return ~in_a_gap & (np.interp(lines, plant.frequencies, plant.doubts, np.inf, np.inf) < USABLE)


def _known_share(pattern: Pattern, plant: Plant) -> float:
    return pattern.powers[_is_known(pattern.frequencies, plant)].sum() / pattern.powers.sum()


def _lines(session: Session, patterns: Sequence[Pattern], plant: Plant) -> dict[str, Any]:
    first = min(patterns, key=lambda pattern: (pattern.source == "clock", SOURCES.index(pattern.source)))
    alike = [pattern for pattern in patterns if pattern.source == first.source]
    if first.source in CYCLES:
        highest = min(max(pattern.frequencies[-1] for pattern in alike), 0.7 * plant.frequencies[-1])
        return {**first.settings, "harmonics": np.arange(1, max(highest / first.settings["fundamental"], 1) + 0.01)}
    if first.source != "clock":
        return {
            **first.settings,
            "harmonics": np.unique(np.concatenate([each.settings["harmonics"] for each in alike])),
        }

    # All lines go into one family, so that their margins are tuned together.
    lines, powers = _merged(alike, session.rate)
    known = _is_known(lines, plant)
    if powers[known].sum() < powers.sum() / 2:
        raise AutotuneError("the response is too faint where most of the error is; raise autotune.amplitude")
    slowest = min(family.fundamental for pattern in alike for family in pattern.families)
    multiples = lines[known] / slowest
    return {
        "fundamental": slowest,
        "harmonics": np.where(np.abs(multiples - multiples.round()) < 1e-9, multiples.round(), multiples),
        "harmonic.settling_periods": session.settings["autotune.settling_periods"],
        "error_recording": session.folder / "error.csv",
    }


def _merged(patterns: Sequence[Pattern], rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Coupled joints hear the same lines, each with its own noise. The joint that hears one best tells its place."""
    lines, powers = (np.concatenate([getattr(each, name) for each in patterns]) for name in ("frequencies", "powers"))
    resolution = rate / (48 * max(each.period for each in patterns))
    kept: list[int] = []
    for place in np.argsort(-powers):
        if len(patterns) == 1 or np.abs(lines[kept] - lines[place]).min(initial=np.inf) > resolution:
            kept.append(place)
    chosen = np.array(kept)[worth_removing(powers[kept])]
    chosen = chosen[np.argsort(lines[chosen])]
    return lines[chosen], powers[chosen]


def _certified(
    session: Session, kept: dict[str, Any], groups: Mapping[str, Mapping[str, Any]]
) -> tuple[Settings, list[Design]]:
    given = kept | {prefix + name: value for prefix, own in groups.items() for name, value in own.items()}
    settings = Settings(session.settings.declarations, given)
    try:
        return settings, design_joints(settings)
    except SettingsError as error:
        raise AutotuneError(f"no design could be certified: {error}") from None
