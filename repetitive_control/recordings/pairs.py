"""Cells that hold both parts of a complex number, as circuit simulators write them."""

from __future__ import annotations

import re

_NUMBER = r"[-+]?\d+\.\d+(?:[eE][-+]?\d+)?"
_FORMS = (
    (re.compile(rf"\t\(({_NUMBER}) ?dB, ?({_NUMBER})[^\d\s()]{{0,3}}\)"), ("magnitude (dB)", "phase (deg)")),
    (re.compile(rf"\t({_NUMBER}),({_NUMBER})(?=\t|$)", re.MULTILINE), ("real", "imag")),
)


def with_pairs_apart(text: str) -> str:
    """Makes two columns of `(-3.0dB,-45.0°)` or of `0.5,-0.5` between tabs."""
    for pattern, parts in _FORMS:
        if first := pattern.search(text[:10_000]):
            start = text.rfind("\n", 0, first.start()) + 1
            head = [line.split("\t") for line in text[:start].split("\n")]
            rows = [[cells[0], *(f"{name} {part}" for name in cells[1:] if name for part in parts)] for cells in head]
            return "\n".join(map("\t".join, rows)) + pattern.sub(r"\t\1\t\2", text[start:])
    return text
