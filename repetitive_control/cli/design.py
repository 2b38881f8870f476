"""design a controller and print its certificate"""

from __future__ import annotations

import argparse
from dataclasses import asdict
from typing import Any

from ..designer import Design
from .common import add_settings, designed, percent, print_json, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)


def summary(design: Design) -> dict[str, Any]:
    certificate = design.certificate
    figures = ("stable", "verdict", "reason", "peak_sensitivity", "baseline_peak_sensitivity")
    return {
        "method": design.method,
        "sample_rate": design.sample_rate,
        "command_rate": design.command_rate,
        **{name: getattr(certificate, name) for name in (*figures, "gain_range", "delay_range", "settling_time")},
        "lines": [{**asdict(line), "rejection": line.rejection} for line in certificate.lines],
        "details": dict(design.details),
        "notes": list(design.notes),
    }


def describe(design: Design) -> str:
    certificate = design.certificate
    details = ", ".join(f"{name.replace('_', ' ')} {value:.6g}" for name, value in design.details.items())
    rows = [
        ("method", design.method + (f" ({details})" if details else "")),
        ("rates", f"{design.sample_rate:g} samples and {design.command_rate:g} commands a second"),
        ("verdict", f"{certificate.verdict.upper()}: {certificate.reason}"),
    ]
    if certificate.gain_range and certificate.delay_range:
        peaks = certificate.peak_sensitivity, certificate.baseline_peak_sensitivity
        rows += [
            ("peak sensitivity", "{:.3g} (baseline alone {:.3g})".format(*peaks)),
            ("gain range", "{:.3g} to {:.3g} times the model's".format(*certificate.gain_range)),
            ("delay range", "{:+.3g} to {:+.3g} s from the model's".format(*certificate.delay_range)),
        ]
    if certificate.settling_time is not None:
        rows.append(("settling time", f"{certificate.settling_time:.3g} s".replace("inf s", "too long to simulate")))
    parts = [table(rows, "<")]
    if certificate.lines:
        lines = [["line", "left of the baseline's error", "continuous output / disturbance"]]
        for line in certificate.lines:
            lines.append([f"{line.frequency:g} Hz", percent(line.residual), percent(line.between_samples or 0)])
        parts.append(table([row[: 2 + (certificate.lines[0].between_samples is not None)] for row in lines]))
    return "\n\n".join([*parts, *(f"  Note: {note}" for note in design.notes)])


def execute(arguments: argparse.Namespace) -> int:
    design = designed(arguments)
    if arguments.json:
        print_json(summary(design))
    else:
        print(describe(design))
    return 0 if design.certificate.stable else 1
