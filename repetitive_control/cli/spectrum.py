"""find the fundamentals in a recording, and the harmonics that matter"""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..identify.angle import by_angle
from ..identify.drift import SlowPart, slow_part
from ..identify.periods import FEWEST_SAMPLES, Family, dominant_lines_apart, find_families
from ..identify.sinusoids import transform
from ..identify.wandering import HANN_BANDWIDTH
from ..recordings.signals import Recording
from ..settings import SettingsError
from .common import add_json, image_file, percent, print_json, table
from .recording import add_reading_options, recorded

_MOST_ROWS = 12
_WORTH_A_SETTING = 0.01  # of the variance of all families
_WORTH_REMOVING = 1e-4  # of the whole variance


@dataclass(frozen=True, eq=False)
class Findings:
    column: str
    unit: str
    speed: float | None  # revolutions per second, with an angle
    frequencies: np.ndarray
    amplitudes: np.ndarray
    families: list[Family]
    notes: list[str]
    slow: SlowPart | None = None

    @property
    def variance(self) -> float:
        """Under the same window as the amplitudes, so that the shares add up where the signal's strength changes."""
        return float(np.sum(self.amplitudes**2) / (2 * HANN_BANDWIDTH))

    def share(self, variance: float) -> float:
        return min(variance / self.variance, 1.0)

    def in_hz(self, frequency: float) -> float:
        return frequency * (self.speed or 1.0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a recording")
    parser.add_argument("--column", metavar="NAME", help="the signal, where the file has several")
    parser.add_argument("--angle", metavar="NAME", help="a shaft's angle, to work in cycles per revolution")
    parser.add_argument("--plot", type=image_file, metavar="FILE", help="draw the spectrum and the cumulative spectrum")
    add_reading_options(parser)
    add_json(parser)


def _only_column(recording: Recording, angle: str | None) -> str:
    names = [name for name in recording.columns if name.lower() != (angle or "").lower()]
    if len(names) > 1:  # neither a constant nor the number or time of the row is a signal
        steps = {name: np.diff(recording.columns[name]) for name in names}
        names = [name for name in names if np.ptp(steps[name]) > 1e-3 * abs(steps[name].mean())]
    if len(names) != 1:
        raise SettingsError(f"--column: is required, since the file has the columns {', '.join(recording.columns)}")
    return names[0]


def examine(recording: Recording, column: str | None, angle: str | None, turn: float | None = None) -> Findings:
    column = column or _only_column(recording, angle)
    values, remarks = recording.continuous(column, turn)
    rate, notes = recording.rate, [*recording.notes, *remarks]
    if values.size < FEWEST_SAMPLES:
        raise SettingsError(f"{column}: has {values.size} samples, and a spectrum needs at least {FEWEST_SAMPLES}")
    if not np.isfinite(values).all():
        raise SettingsError(f"{column}: has values that are not finite")
    unit, speed = "Hz", None
    if angle:
        turned = by_angle(values, recording.signal(angle, angle=True), rate)
        values, rate, unit, speed = turned.values, turned.rate, "cycles per revolution", turned.speed
        notes.append(
            f"Frequencies in Hz, and the settings, hold at the mean speed of {speed:.6g} revolutions a second."
        )
        if turned.used < 0.99:
            notes.append(f"{percent(1 - turned.used)} of the record is left out, where the shaft stands or turns back.")
    families = dominant_lines_apart(find_families(values, rate))
    spectrum, step = transform(values), rate / values.size
    lowest = min((family.fundamental * family.harmonics[0] / step for family in families), default=np.inf)
    if (slow := slow_part(values, spectrum, lowest)) and slow.is_wave:
        length = f"{20 / (slow.cycles * step):.2g} {'revolutions' if angle else 's'}"
        notes.append(
            f"{percent(slow.share)} of the variance is a wave of about {float(f'{slow.cycles * step:.3g}'):g} {unit}. "
            f"The record is too short to resolve it, with {slow.cycles:.2g} periods; record {length} or more."
        )
    elif slow:
        notes.append(
            f"{percent(slow.share)} of the variance is drift, or a wave that the record is too short to resolve."
        )
    found = Findings(
        column, unit, speed, np.fft.rfftfreq(values.size, 1 / rate), np.abs(spectrum), families, notes, slow
    )
    if not families:
        notes.append("No line stands out of the noise. A line needs about five periods, and more in noise.")
    elif not _worth_settings(found):
        notes.append("No settings are offered, since removing these lines would leave nearly all of the variance.")
    return found


def _worth_settings(found: Findings) -> list[Family]:
    """Without the weak families, and without what may be a harmonic of a wave that is not resolved."""
    families, periodic = found.families, sum(family.variance for family in found.families)
    if found.slow and found.slow.is_wave:
        periodic += found.slow.share * found.variance
        ratios = [family.fundamental / (found.slow.cycles * found.frequencies[1]) for family in families]
        families = [
            family
            for family, ratio in zip(families, ratios, strict=True)
            if ratio > 25 or abs(round(ratio) / ratio - 1) > 0.03
        ]
    least = min(_WORTH_A_SETTING * periodic, families[0].variance if families and not found.slow else np.inf)
    return [family for family in families if family.variance >= max(least, _WORTH_REMOVING * found.variance)]


def _settings(found: Findings, sample_rate: float) -> str:
    """YAML for under `ros__parameters`, with only the lines that the recording's sensor can see."""
    blocks: list[list[str]] = []
    for family in _worth_settings(found):
        fundamental = found.in_hz(family.fundamental)
        harmonics = [harmonic for harmonic in family.harmonics if harmonic * fundamental < sample_rate / 2]
        if harmonics:
            # ROS reads a whole number as an integer, and YAML reads 1e-05 as text.
            number = np.format_float_positional(fundamental, 8, fractional=False, trim="0")
            blocks.append([f"fundamental: {number}", f"harmonics: {harmonics}"])
    if len(blocks) < 2:
        return "\n".join(row for block in blocks for row in block)
    named = (f"  found_{place}:\n    " + "\n    ".join(block) for place, block in enumerate(blocks, 1))
    return "\n".join(["family:", *named])


def _report(found: Findings, sample_rate: float) -> dict[str, Any]:
    def place(name: str, frequency: float) -> dict[str, float]:
        return {name: frequency, f"{name}_hz": found.in_hz(frequency)}

    families = [
        place("fundamental", family.fundamental)
        | {"harmonics": family.harmonics, "amplitudes": family.amplitudes, "share": found.share(family.variance)}
        for family in found.families
    ]
    lines = [
        place("frequency", harmonic * family.fundamental)
        | {"amplitude": amplitude, "share": found.share(amplitude**2 / 2)}
        for family in found.families
        for harmonic, amplitude in zip(family.harmonics, family.amplitudes, strict=True)
    ]
    return {
        "column": found.column,
        "unit": found.unit,
        "fundamentals": [family.fundamental for family in found.families],
        "fundamentals_hz": [found.in_hz(family.fundamental) for family in found.families],
        "families": families,
        "lines": sorted(lines, key=lambda line: -line["amplitude"]),
        "sample_rate": sample_rate,
        "revolutions_per_second": found.speed,
        "settings": _settings(found, sample_rate),
        "notes": found.notes,
    }


def _listed(harmonics: tuple[int, ...]) -> str:
    return ", ".join(map(str, harmonics[:10])) + (f" ... {harmonics[-1]}" if len(harmonics) > 10 else "")


def _describe(report: dict[str, Any]) -> str:
    keys = {"per revolution": "", "Hz": "_hz"} if report["revolutions_per_second"] else {"Hz": ""}

    def rows(kind: str, name: str, last: str, cells: list[str]) -> str:
        body = [
            [*(f"{entry[name + suffix]:.7g}" for suffix in keys.values()), percent(entry["share"]), cell]
            for entry, cell in zip(report[kind][:_MOST_ROWS], cells, strict=False)
        ]
        more = f"\n  and {len(cells) - len(body)} weaker {kind}, which --json lists" if len(cells) > len(body) else ""
        return table([[*(f"{name} ({unit})" for unit in keys), "of the variance", last], *body], "<") + more

    parts = []
    if report["families"]:
        parts += [
            f"  {report['column']}, the strongest first:",
            rows("families", "fundamental", "harmonics", [_listed(each["harmonics"]) for each in report["families"]]),
            rows("lines", "frequency", "amplitude", [f"{line['amplitude']:.4g}" for line in report["lines"]]),
        ]
    if report["settings"]:
        parts += ["  To paste under ros__parameters:", "    " + report["settings"].replace("\n", "\n    ")]
    return "\n\n".join([*parts, *(f"  Note: {note}" for note in report["notes"])])


def execute(arguments: argparse.Namespace) -> int:
    wanted = [arguments.column, *filter(None, [arguments.angle])] if arguments.column else []
    recording = recorded(arguments.file, arguments, wanted)
    found = examine(recording, arguments.column, arguments.angle, arguments.wrap)
    if arguments.plot:
        from .spectrum_plot import plot  # it imports Matplotlib, which is slow

        plot(found.frequencies, found.amplitudes, found.families, found.column, found.unit).savefig(arguments.plot)
    report = _report(found, recording.rate)
    if arguments.json:
        print_json(report)
    else:
        print(_describe(report))
    return 0
