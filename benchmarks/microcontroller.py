"""Exports in float on an emulated Cortex-M4F: their instructions, their memory, and their commands beside Python's."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from repetitive_control import Design, design
from repetitive_control.export.c_source import CSource
from repetitive_control.export.program import Program
from repetitive_control.export.single_precision import rounded

from .emulator import CORTEX_M4F, Firmware, Record
from .measuring import BenchmarkError, Result, example
from .scenario import Scenario

BUDGET = 4000  # instructions, for the inverter's worst step
TOLERANCE = 1e-4  # of the largest command


@dataclass(frozen=True)
class Case:
    example: str
    periods: int
    size: float
    drift: float = 0.0
    changes: dict[str, Any] = field(default_factory=dict)

    def design(self) -> Design:
        """With a timeout that the scenario's silence outlasts."""
        return design(example(self.example), {"sensor_timeout": 0.01, **self.changes})

    def scenario(self, made: Design) -> Scenario:
        return Scenario.steady(made, self.periods, self.size, self.drift).with_faults()


_GRID = {
    "sample_rate": 10_000.0,
    "plant.delay": 1e-4,
    "harmonics": [1, *(6 * k + side for k in range(1, 9) for side in (-1, 1))],
}
INVERTER = Case("inverter_frequency", 150, 1.0, 0.005, _GRID | {"phase.source": "error"})
CASES = {
    "`galvo_harmonic`": Case("galvo_harmonic", 600, 0.004),
    "`galvo_quasi`": Case("galvo_quasi", 600, 0.004),
    "`motor_angle`": Case("motor_angle", 60, 1.0, 0.1),
    "Inverter, told the frequency": Case("inverter_frequency", 150, 1.0, 0.005, _GRID),
    "Inverter, tracking it": INVERTER,
}


@dataclass(frozen=True)
class Figures:
    record: Record
    flash: int
    ram: int
    difference: float  # from Python's commands before the faults, as a share of the largest


def measure(case: Case) -> Figures:
    made = case.design()
    scenario, source = case.scenario(made), CSource(rounded(Program.of_design(made)), "tested", "float")
    with tempfile.TemporaryDirectory() as folder:
        firmware = Firmware(CORTEX_M4F, source.files, Path(folder))
        record, sizes = firmware.run(scenario), firmware.sizes()
    # An unstable loop magnifies rounding.
    found, expected = record.commands[: scenario.calm], scenario.in_python(made)[: scenario.calm]
    difference = np.abs(found - expected).max() / np.abs(expected).max()
    if not difference < TOLERANCE:
        raise BenchmarkError(f"the commands of {case.example} differ from Python's by {difference:.2g} of the largest")
    return Figures(record, *sizes, difference)


def microcontroller() -> Iterator[Result]:
    worst = measure(INVERTER).record.instructions.max()
    what = "Instructions in the tracking inverter's worst step, emulated Cortex-M4F"
    yield Result(what, "its budget", worst, BUDGET, 1, unit="")


def main() -> None:
    print(f"Design|Median step|Worst step|Flash|RAM|Stack|Difference\n{'|'.join(['---'] * 7)}")
    for title, case in CASES.items():
        found = measure(case)
        counts = found.record.instructions
        numbers = (f"{each:,.0f}" for each in (np.median(counts), counts.max(), found.flash, found.ram))
        print(title, *numbers, found.record.stack, f"{found.difference:.0e}", sep="|", flush=True)


if __name__ == "__main__":
    try:
        main()
    except BenchmarkError as error:
        raise SystemExit(str(error)) from None
