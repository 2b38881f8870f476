"""The arguments of the verbs that read a recording."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from ..recordings.signals import Recording, read_recording


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text}: expected COLUMN=VALUE, such as joint=elbow")
    return column.strip(), value.strip()


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the recording").add_argument
    add("--rate", type=float, metavar="HZ", help="the sample rate, for a file with no time column")
    add("--time", metavar="COLUMN", help="the time column, or 'none' to ignore it and use --rate")
    add("--time-unit", choices=("s", "ms", "us", "ns", "min", "h"), help="if the header does not give it")
    add("--angle-unit", choices=("rad", "deg", "rev"), help="if the header does not give it (default: rad)")
    add("--topic", action="append", default=[], metavar="NAME", help="read only this topic of a bag; may be repeated")
    add(
        "--where",
        type=_condition,
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="read only these rows, where a table has several joints or publishers; may be repeated",
    )
    add("--part", type=int, metavar="NUMBER", help="which run, from 1, where the time starts again")
    add("--sheet", metavar="NAME", help="of a workbook (default: the one with the most numbers)")
    add("--wrap", type=float, metavar="TURN", help="the turn at which a position wraps, or 0 to leave it as it is")
    add(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ',', if the file leaves it open"
    )
    add("--encoding", metavar="NAME", help="the code page, such as cp1251, of text that is not Unicode or Windows-1252")


def recorded(
    path: str, arguments: argparse.Namespace, columns: Sequence[str] = (), commands: Sequence[str] = ()
) -> Recording:
    return read_recording(
        path,
        columns=columns,
        commands=commands,
        where=dict(arguments.where),
        part=arguments.part,
        sheet=arguments.sheet,
        rate=arguments.rate,
        time=arguments.time,
        time_unit=arguments.time_unit,
        angle_unit=arguments.angle_unit,
        topics=arguments.topic,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
    )
