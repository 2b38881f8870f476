"""Measures each row beside its comparison, and prints the table of docs/speed.md."""

from __future__ import annotations

import os

# CPU time would count the waiting of BLAS's threads. It reads this when NumPy is imported.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import platform
import re
import sys
from importlib import import_module
from pathlib import Path

from .measuring import BenchmarkError, Result

# Each row is a function of that name. Its module is imported on demand, so that the offline rows need no ROS.
ROWS = {
    **dict.fromkeys(("step", "protected_step", "kernel", "long_period"), "stepping"),
    **dict.fromkeys(("simulate_galvo", "simulate_belt", "certificate", "long_certificate"), "offline"),
    "coupled_design": "coupled",
    "orders": "orders",
    **dict.fromkeys(("round_trip", "hold_up", "joints", "frame"), "nodes"),
    "microcontroller": "microcontroller",
}
_PREFIXES = ((1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))


def _quantity(value: float, unit: str) -> str:
    if not unit:
        return f"{value:,.0f}"
    value = float(f"{value:.3g}")
    scale, prefix = next((pair for pair in _PREFIXES if value >= pair[0]), _PREFIXES[-1])
    return f"{value / scale:.3g} {prefix}{unit}"


def _line(row: str, result: Result) -> str:
    bound, times = ("≥", "× faster") if result.faster else ("≤", "×")
    cells = (
        *(f"`{row}`", result.what, result.compared_with),
        *(_quantity(value, result.unit) for value in (result.ours, result.theirs)),
        *(f"{float(f'{result.ratio:.3g}'):g}{times}", f"{bound}{result.target:g}", "yes" if result.met else "**no**"),
    )
    return "|".join(cells)


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    libraries = ", ".join(f"{name} {import_module(name.lower()).__version__}" for name in ("NumPy", "SciPy"))
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}; "
        f"{platform.system()}, Python {platform.python_version()}, {libraries}."
    )


def main() -> int:
    """Fails for a row that could not be measured, but not for one that misses its target."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"all if none is given: {', '.join(ROWS)}")
    rows = parser.parse_args().rows or list(ROWS)
    if unknown := [row for row in rows if row not in ROWS]:
        parser.error(f"there is no row {unknown[0]}; choose from {', '.join(ROWS)}")
    print(f"{_hardware()}\n\nRow|What|Compared with|Ours|Theirs|Ratio|Target|Met\n{'|'.join(['---'] * 8)}")
    failures = []
    for row in rows:
        try:
            for result in getattr(import_module(f".{ROWS[row]}", __package__), row)():
                print(_line(row, result), flush=True)
        except (BenchmarkError, ModuleNotFoundError) as error:
            failures.append(f"{row} was not measured: {error}")
    for failure in failures:
        print(failure, file=sys.stderr)
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
