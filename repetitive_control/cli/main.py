"""The verbs and their arguments."""

from __future__ import annotations

import argparse
import io
import sys
from collections.abc import Sequence

from ..recordings.errors import NO_MEMORY
from ..settings import SettingsError
from . import autotune, demo, design, export, identify, run, send, simulate, spectrum, table, watch

VERBS = {
    "demo": demo,
    "design": design,
    "simulate": simulate,
    "run": run,
    "autotune": autotune,
    "watch": watch,
    "spectrum": spectrum,
    "identify": identify,
    "export": export,
    "send": send,
    "table": table,
}

_NO_ROS = (
    "this verb needs ROS 2, but {} cannot be imported. Source your ROS installation, or on a machine without one "
    "install this package with its extra: pip install '.[jazzy]'"
)
_NO_RICH = "this verb needs the library rich. Run rosdep install again, or pip install rich"


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="repetitive-control", description="Removes periodic error from machines.")
    verbs = top.add_subparsers(required=True, metavar="VERB")
    for name, module in VERBS.items():
        verb = verbs.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(verb)
        verb.set_defaults(execute=module.execute)
    return top


def main(words: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 for a design that is not certified or a run that failed, or 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may know no more than ASCII
    arguments = parser().parse_args(words)
    try:
        return arguments.execute(arguments)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 1
    except ModuleNotFoundError as error:
        message, code = _NO_RICH if error.name == "rich" else _NO_ROS.format(error.name), 2
    except (SettingsError, OSError) as error:
        message, code = str(error), 2
    except MemoryError:
        message, code = f"this input {NO_MEMORY}", 2
    except RuntimeError as error:
        message, code = str(error), 1
    print(f"error: {message}", file=sys.stderr)
    return code
