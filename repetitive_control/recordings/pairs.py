"""Cells that hold both parts of a complex number, as circuit simulators write them."""

from __future__ import annotations

import re

_NUMBER = r"[-+]?\d+\.\d+(?:[eE][-+]?\d+)?"
_POLAR = re.compile(rf'([\t;,])"? *\(({_NUMBER}) ?dB, ?({_NUMBER})[^\d\s()]{{0,3}}\) *"?')
_CARTESIAN = re.compile(rf"(\t)({_NUMBER}),({_NUMBER})(?=\t|$)", re.MULTILINE)


def with_pairs_apart(text: str) -> str:
    """Makes two columns of `(-3.0dB,-45.0°)`, and of `0.5,-0.5` between tabs."""
    for pattern, parts in ((_POLAR, ("magnitude (dB)", "phase (deg)")), (_CARTESIAN, ("real", "imag"))):
        if first := pattern.search(text[:10_000]):
            start, separator = text.rfind("\n", 0, first.start()) + 1, first[1]
            head = [line.replace('"', "").split(separator) for line in text[:start].split("\n")]
            rows = [[cells[0], *(f"{name} {part}" for name in cells[1:] if name for part in parts)] for cells in head]
            return "\n".join(map(separator.join, rows)) + pattern.sub(r"\1\2\1\3", text[start:])
    return text
