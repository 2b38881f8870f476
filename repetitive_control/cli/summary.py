"""A design's certificate in words, tables and JSON."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from ..designing.designer import Design
from .common import percent

Rows = list[list[str]]

_FIGURES = (
    *("stable", "verdict", "reason", "covers", "peak_sensitivity", "baseline_peak_sensitivity"),
    *("gain_range", "delay_range", "model_error_bound", "model_error_frequency", "settling_time"),
    "resolved_damping",
)


def _criterion(design: Design) -> dict[str, float] | None:
    criterion = design.certificate.criterion
    return {"unscaled": float(criterion.unscaled.max()), "scaled": float(criterion.scaled.max())} if criterion else None


def _aliased_dips(design: Design) -> list[dict[str, float]]:
    """Where each aliased component is smallest: at which frequency it is seen, and from which it comes."""
    rate = design.sample_rate
    frequencies = np.linspace(0, rate / 2, 4001)[1:]
    components = design.certificate.aliased_components(frequencies)
    if components is None:
        return []
    fast = rate * components.shape[1]
    return [
        {
            "component": k,
            "least": float(sizes.min()),
            "frequency": float(seen := frequencies[sizes.argmin()]),
            "fast_frequency": float(abs((seen - k * rate + fast / 2) % fast - fast / 2)),
        }
        for k, sizes in enumerate(np.abs(components).T)
    ]


def as_dict(design: Design) -> dict[str, Any]:
    certificate, notes = design.certificate, notes_of(design)
    joints = {each.joint: {"method": each.method, "details": each.details} for each in design.joints}
    return {
        "method": design.method,
        "sample_rate": design.sample_rate,
        "command_rate": design.command_rate,
        **{name: getattr(certificate, name) for name in _FIGURES},
        "criterion": _criterion(design),
        "lines": [{**asdict(line), "rejection": line.rejection} for line in certificate.lines],
        "aliased_components": _aliased_dips(design),
        "choices": [{"family": family or None, **asdict(choice)} for family, choice in design.choices.items()],
        "details": design.details,
        **({"joints": joints} if design.coupled else {}),
        "notes": list(notes),
        "warnings": [note for note, warns in notes.items() if warns],
    }


def notes_of(design: Design) -> dict[str, bool]:
    """Those of all coupled joints, each once; and whether it is a warning."""
    found = {}
    for joint in design.joints:
        for note in joint.notes:
            whose = [each.joint for each in design.joints if note in each.notes]
            found[f"For {', '.join(whose)}: " * (len(whose) < len(design.joints)) + note] = note in joint.warnings
    return dict(sorted(found.items(), key=lambda entry: entry[1]))


def _methods(design: Design) -> Rows:
    rows = []
    for family, (method, learner) in design.learners.items():
        details = ", ".join(
            f"{name.replace('_', ' ')} {format(value, '.6g') if isinstance(value, float) else value}"
            for name, value in learner.details.items()
        )
        rows.append([f"family {family}" if family else "method", method + (f" ({details})" if details else "")])
    return rows


def _facts(design: Design) -> Rows:
    certificate, rows = design.certificate, _methods(design)
    if any(_methods(each) != rows for each in design.joints):
        rows = [[f"{title} of {each.joint}", text] for each in design.joints for title, text in _methods(each)]
    rows += [["coupled joints", ", ".join(each.joint for each in design.joints)]] * bool(design.coupled)
    rows += [
        ["rates", f"{design.sample_rate:g} samples and {design.command_rate:g} commands a second"],
        ["verdict", f"{certificate.verdict.upper()}: {certificate.reason}"],
        ["covers", certificate.covers],
    ]
    if certificate.gain_range and certificate.delay_range:
        peaks = certificate.peak_sensitivity, certificate.baseline_peak_sensitivity
        bound = f"{certificate.model_error_bound:.0%} of the response, at {certificate.model_error_frequency:.4g} Hz"
        rows += [
            ["peak sensitivity", "{:.3g} (baseline alone {:.3g})".format(*peaks)],
            ["gain range", "{:.3g} to {:.3g} times the model's".format(*certificate.gain_range)],
            ["delay range", "{:+.3g} to {:+.3g} s from the model's".format(*certificate.delay_range)],
            ["model error bound", "none" if certificate.model_error_bound == np.inf else bound],
        ]
    if certificate.settling_time is not None:
        rows.append(["settling time", f"{certificate.settling_time:.3g} s"])
    if criterion := _criterion(design):
        unscaled = f" ({criterion['unscaled']:.3f} before scaling)" * (
            criterion["unscaled"] > criterion["scaled"] + 1e-3
        )
        rows.append(["gain round the memory", f"{criterion['scaled']:.3f}{unscaled}; under 1 suffices for any period"])
    return rows


def _lines(design: Design) -> Rows:
    lines = design.certificate.lines
    columns = {"line": [f"{line.frequency:g} Hz" for line in lines]}
    columns["left of the baseline's error"] = [percent(line.residual) for line in lines]
    if any(line.worst_residual != line.residual for line in lines):
        columns["at the worst wander"] = [percent(line.worst_residual) for line in lines]
    if lines[0].between_samples is not None:
        columns["continuous output / disturbance"] = [percent(line.between_samples or 0) for line in lines]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def tables(design: Design) -> dict[str, Rows]:
    """By title. All but the first begin with a row of headings."""
    found = {"Certificate": _facts(design)}
    if design.certificate.lines:
        found["Lines"] = _lines(design)
    if dips := _aliased_dips(design):
        found["Aliased components"] = [["aliased component", "least size", "seen at", "comes from"]] + [
            [f"G{dip['component']}", f"{dip['least']:.3g}", f"{dip['frequency']:g} Hz", f"{dip['fast_frequency']:g} Hz"]
            for dip in dips
        ]
    for family, choice in design.choices.items():
        rows = [[f"candidate for {family}" if family else "candidate", "predicted error", "peak sensitivity", ""]]
        for each in choice.candidates:
            figures = (
                [percent(each.predicted_error), f"{each.peak_sensitivity:.3g}"]
                if each.peak_sensitivity < np.inf
                else ["-", "-"]
            )
            rows.append([each.method, *figures, "chosen" if each.method == choice.method else each.remark])
        found[f"Candidates for {family}" if family else "Candidates"] = rows
    return found


def remarks(design: Design) -> list[str]:
    found = []
    for name, choice in design.choices.items():
        tuned = next(each.settings for each in choice.candidates if each.method == choice.method)
        given = ", ".join(f"{setting} {_written(value)}" for setting, value in tuned.items())
        found.append(f"Choice{f' for {name}' if name else ''}: {choice.reason}." + f" It has {given}." * bool(given))
    return found + [f"{'Warning' if warns else 'Note'}: {note}" for note, warns in notes_of(design).items()]


def _written(value: float | bool | tuple[float, ...]) -> str:
    """As in a settings file."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    return str(value).lower() if isinstance(value, bool) else f"{value:.6g}"
