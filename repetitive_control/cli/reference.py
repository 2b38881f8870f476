"""Prints the settings page from the declarations or, given names or groups, those settings."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from ..designing.schema import DECLARATIONS, ESSENTIAL, GROUPS
from ..settings import Setting, is_unset, suggestion

_KINDS = {"number": "", "texts": "names"}
_INTRODUCTION = """\
# Settings

The node, the command line and Python read the same ROS 2 parameter file, with or without a node's name. Of several
nodes' sections, the command line takes `/**` and `repetitive_controller`.

- `plant.num` is `num` under `plant`. An unknown name is an error.
- An empty string, an empty list or `null` means unset.
- A value is one number unless stated. *Fixed* ones cannot change while the node is configured.
- Most can be given for each [joint](ros.md#several-joints-and-nodes), as `joint.<name>.<setting>`.

## The dozen that matter most

{}
"""
_LOOKED_UP = ("Method", "Simulation")  # the groups that few users need, and then one at a time
_LOOKING_UP = """\
## Methods and simulated machines

Their settings are under the [method's](methods.md) name, `simulation` and `simulation.<machine>`.
This prints any group:

```sh
python3 -m repetitive_control.cli.reference harmonic simulation.motor
```

`make docs` generates this page.
"""


def _text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{','.join(map(_text, value))}]"
    return str(value).lower() if isinstance(value, bool | str) else f"{value:.7g}"


def _listed(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _range(setting: Setting) -> str:
    low = setting.at_least if setting.above is None else setting.above
    high = setting.at_most if setting.below is None else setting.below
    if low is not None and high is not None:
        return f"`{'[('[setting.above is not None]}{low:g},{high:g}{'])'[setting.below is not None]}`"
    bounds = {">": setting.above, "≥": setting.at_least, "<": setting.below, "≤": setting.at_most}
    return "".join(f"`{sign}{bound:g}`" for sign, bound in bounds.items() if bound is not None)


def _values(setting: Setting) -> str:
    """Without what the row's other cells show."""
    kind = _KINDS.get(setting.kind, setting.kind)
    if setting.name == "method":
        kind = "[a method](methods.md)"
    elif setting.choices:
        kind = "" if all(f"`{each}`" in setting.description for each in setting.choices) else _listed(setting.choices)
    elif setting.kind == "flag":
        kind = _listed(("true", "false")) if is_unset(setting.default) else ""
    return " ".join(filter(None, (kind, _range(setting), setting.unit, "*fixed*" * (not setting.live))))


def _row(setting: Setting) -> str:
    default = "" if is_unset(setting.default) else f"`{_text(setting.default)}`"
    cells = (default, _values(setting), setting.description)
    return f"`{setting.name}`" + "".join(f"| {cell}" if cell else "|" for cell in cells)


def page() -> str:
    parts = [_INTRODUCTION.format(_listed(ESSENTIAL))]
    for title, settings in GROUPS.items():
        if not title.startswith(_LOOKED_UP):
            parts += [f"## {title}\n", "Name| Default| Values| Meaning\n---|---|---|---", *map(_row, settings), ""]
    return "\n".join([*parts, _LOOKING_UP])


def _entry(setting: Setting) -> str:
    default = "unset" if is_unset(setting.default) else _text(setting.default)
    facts = filter(None, (setting.kind, setting.constraint, setting.unit, "fixed" * (not setting.live)))
    meaning = textwrap.fill(setting.description, 100, initial_indent="    ", subsequent_indent="    ")
    return f"{setting.name}: {default}  ({'; '.join(facts)})\n{meaning}\n"


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python3 -m repetitive_control.cli.reference", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="a setting, or a group such as classic or simulation")
    entries: list[str] = []
    for name in parser.parse_args(words).names:
        found = [setting for known, setting in DECLARATIONS.items() if f"{known}.".startswith(f"{name}.")]
        if not found:
            groups = {known.rpartition(".")[0] for known in DECLARATIONS if "." in known}
            parser.error(f"there are no settings under {name!r}{suggestion(name, [*groups, *DECLARATIONS])}")
        entries += map(_entry, found)
    print("".join(entries) or page(), end="")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
