"""write what was learned by angle as a table, for a drive's own cogging compensation"""

from __future__ import annotations

import argparse

import numpy as np

from ..recordings.writing import write_atomically
from ..running.state import load_state, whole_orders
from ..settings import SettingsError
from .common import output_file

_MOST_POINTS = 1 << 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("state", help="a file that ~/save or loop.save has written")
    parser.add_argument("-o", "--output", required=True, type=output_file, metavar="FILE", help="the CSV file")
    parser.add_argument("--joint", help="which one, if there are several")
    parser.add_argument("--points", type=int, default=1024, metavar="N", help="in one period (default: %(default)s)")


def execute(arguments: argparse.Namespace) -> int:
    saved = load_state(arguments.state)
    learned = {joint: orders for joint, own in saved.joints.items() if (orders := whole_orders(own))}
    if not learned:
        raise SettingsError(f"{arguments.state}: has no whole order that was learned with phase.source angle")
    joint = arguments.joint or (next(iter(learned)) if len(learned) == 1 else None)
    if joint not in learned:
        raise SettingsError(f"--joint: must be one of {', '.join(learned)}")
    orders, points = learned[joint], arguments.points
    if not 2 * max(orders) < points <= _MOST_POINTS:
        raise SettingsError(f"--points: must be {2 * max(orders) + 1} to {_MOST_POINTS}, to hold order {max(orders)}")
    spectrum = np.zeros(points, complex)
    spectrum[list(orders)] = list(orders.values())
    corrections = (np.fft.ifft(spectrum) * points).real
    positions = np.arange(points) * saved.settings.of("joint", joint)["phase.travel"] / points
    rows = (f"{position:.9g},{correction:.9g}\n" for position, correction in zip(positions, corrections, strict=True))
    write_atomically(arguments.output, "".join(["position,correction\n", *rows]).encode())
    span = f"{corrections.min():.3g} to {corrections.max():.3g}"
    print(f"  Wrote {points} points of {joint}, from {span}, to {arguments.output}")
    return 0
