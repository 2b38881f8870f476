"""The arguments of the verbs that read a recording."""

from __future__ import annotations

import argparse

from ..files.recordings import Recording, read_recording


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rate", type=float, metavar="HZ", help="the sample rate, for a file with no time column")


def recorded(path: str, arguments: argparse.Namespace) -> Recording:
    return read_recording(path, rate=arguments.rate)
