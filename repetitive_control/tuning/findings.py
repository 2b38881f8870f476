"""What was heard and measured, as settings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..designing.designer import Design
from ..identify.arx import fit_arx
from ..identify.local_fit import Points
from ..identify.opening import LEAST_DAMPING, USABLE, Plant, as_estimate, open_loop
from ..kernel.plan import SOURCES
from ..loop.phase import CYCLES
from ..recordings.response_writer import write_response
from ..settings import Settings
from .listening import Heard
from .patterns import Pattern, worth_removing
from .rig import AutotuneError
from .session import Session

_FITS = 2.0  # deviations
_LEARNING = re.compile(r"(joint\.[^.]+\.)?(family\.|method$)")
_REPLACED = re.compile(
    r"(joint\.[^.]+\.)?((plant|family|harmonic|classic)\.|phase\.(source|range|tones)$|"
    r"(method|fundamental|harmonics|wander|error_recording)$)"
)


def without_learning(settings: Settings) -> Settings:
    """The same feedforward, baseline and reference."""
    kept = {name: value for name, value in settings.given.items() if not _LEARNING.match(name)}
    return Settings(settings.declarations, kept | {"method": "none"})


def kept_settings(session: Session) -> dict[str, Any]:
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


def found_settings(session: Session, heard: Heard, joints: list[int], points: Points) -> dict[str, Any]:
    """Of one joint, or of all that are coupled. It writes the response that they name."""
    plains = [session.plain[joint] for joint in joints]
    to_zero = not all(design.assembly.integrates for design in plains)
    plant = open_loop(points, partial(_baselines, plains), to_zero=to_zero)
    return {
        "plant.response_files": [_written(session, joints, plant)],
        # The loop has just been seen to run, so the baseline holds the plant.
        "plant.stable_under_baseline": any(design.problem.baseline for design in plains),
        "plant.least_damping": LEAST_DAMPING if plant.is_resolved else None,
        **_lines(session, [pattern for joint in joints if (pattern := heard.patterns[joint])], plant),
    }


def modelled_settings(session: Session, heard: Heard, joints: list[int], points: Points) -> dict[str, Any]:
    """Of one joint. A load that is locked to the shaft blurs the response round its lines, and a model bridges that."""
    estimate = as_estimate(points, partial(_baselines, [session.plain[joint] for joint in joints]))
    model = fit_arx(estimate, session.rate)
    if model.misfit(estimate) > _FITS:
        raise AutotuneError("no model fits the measured response")
    lines = _lines(session, [pattern for joint in joints if (pattern := heard.patterns[joint])], None)
    return {f"plant.{name}": value for name, value in model.settings().items()} | lines | {"method": "harmonic"}


def _baselines(plains: Sequence[Design], frequencies: np.ndarray) -> np.ndarray:
    z = np.exp(2j * np.pi * frequencies / plains[0].sample_rate)
    return np.column_stack([each.at(z) if (each := design.problem.baseline) else 0 * z for design in plains])


def _written(session: Session, joints: list[int], plant: Plant) -> Path:
    count = len(session.names)
    if len(joints) > 1:  # a joint that was not seen to respond has zeros
        responses = np.zeros((plant.frequencies.size, count, count), complex)
        responses[:, np.array(joints)[:, None], joints] = plant.responses
        write_response(path := session.folder / "response.csv", plant.frequencies, responses, joints=session.names)
        return path
    plain_names = [re.sub(r"[^A-Za-z0-9_-]", "_", name) for name in session.names]
    own = plain_names[joints[0]] if len({name.lower() for name in plain_names}) == count else joints[0] + 1
    path = session.folder / ("response.csv" if count == 1 else f"response_{own}.csv")
    write_response(path, plant.frequencies, plant.responses[:, 0, 0])
    return path


def _is_known(lines: np.ndarray, plant: Plant) -> np.ndarray:
    after = np.searchsorted(plant.frequencies, lines).clip(1, plant.frequencies.size - 1)
    in_a_gap = (np.diff(plant.frequencies)[after - 1] > 0.05 * lines) & (plant.frequencies.size > 2)
    return ~in_a_gap & (np.interp(lines, plant.frequencies, plant.doubts, np.inf, np.inf) < USABLE)


def _lines(session: Session, patterns: Sequence[Pattern], plant: Plant | None) -> dict[str, Any]:
    """Those at which the `plant` is known. A model is known everywhere."""
    first = min(patterns, key=lambda pattern: (pattern.source == "clock", SOURCES.index(pattern.source)))
    alike = [pattern for pattern in patterns if pattern.source == first.source]
    if plant and first.source in CYCLES:
        highest = min(max(pattern.frequencies[-1] for pattern in alike), 0.7 * plant.frequencies[-1])
        return {**first.settings, "harmonics": np.arange(1, max(highest / first.settings["fundamental"], 1) + 0.01)}
    if first.source != "clock":
        return {
            **first.settings,
            "harmonics": np.unique(np.concatenate([each.settings["harmonics"] for each in alike])),
        }

    # All lines go into one family, so that their margins are tuned together.
    lines, powers = _merged(alike, session.rate)
    known = _is_known(lines, plant) if plant else lines > 0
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
