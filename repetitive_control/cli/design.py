"""design a controller and print its certificate"""

from __future__ import annotations

import argparse

from .common import add_settings, designed, output_file, print_json, table
from .summary import as_dict, remarks, tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)
    parser.add_argument("--report", type=output_file, metavar="FILE", help="write a self-contained HTML page")


def execute(arguments: argparse.Namespace) -> int:
    design = designed(arguments)
    if arguments.json:
        print_json(as_dict(design))
    else:
        parts = [table(rows, "<" if position == 0 else ">") for position, rows in enumerate(tables(design).values())]
        print("\n\n".join([*parts, *(f"  {remark}" for remark in remarks(design))]))
    if arguments.report:
        from .report import page  # it imports Matplotlib, which is slow

        arguments.report.write_text(page(design, arguments.settings), encoding="utf-8")
    return 0 if design.certificate.stable else 1
