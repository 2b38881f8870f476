"""Writes the settings reference from the declarations: python -m repetitive_control.cli.reference"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from ..designing.schema import ESSENTIAL, GROUPS
from ..methods import METHODS
from ..settings import Setting, is_unset

Rows = dict[Setting, list[str]]  # the names that share a declaration

_KINDS = {"number": "", "texts": "names"}
_INTRODUCTION = """\
# Settings

`make docs` generates this page from the declarations in the code.

One file drives the node, the command line and Python. It is a ROS 2 parameter file, or the same keys with no node name
round them. Of several nodes' sections, the command line takes `/**` and `repetitive_controller`.

- `plant.num` is `num` under `plant`. A name that is not listed is an error, which suggests the right one.
- An empty string, an empty list or `null` means unset.
- A value is one number unless the table says otherwise. `(0,1]` means above 0 and at most 1.
- Only the settings marked *fixed* cannot change while the node is configured.
- Most can be given for each [joint](ros.md#several-joints-and-nodes), as `joint.<name>.<setting>`.

## The dozen that matter most

These are {}.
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
    if setting.choices:
        kind = "" if all(f"`{each}`" in setting.description for each in setting.choices) else _listed(setting.choices)
    elif setting.kind == "flag":
        kind = _listed(("true", "false")) if is_unset(setting.default) else ""
    return " ".join(filter(None, (kind, _range(setting), setting.unit, "*fixed*" * (not setting.live))))


def _row(setting: Setting, names: list[str]) -> str:
    default = "" if is_unset(setting.default) else f"`{_text(setting.default)}`"
    return _listed(names) + "".join(
        f"| {cell}" if cell else "|" for cell in (default, _values(setting), setting.description)
    )


def _rows(settings: Iterable[Setting], method: str = "") -> Rows:
    return {replace(setting, name=setting.name.removeprefix(method)): [setting.name] for setting in settings}


def _methods() -> Iterator[tuple[str, Rows]]:
    """Neighbours that declare a setting alike share a table, and that row."""
    tables: list[tuple[list[str], Rows]] = []
    for name, method in METHODS.items():
        if not (own := _rows(method.settings, name)):
            continue
        if not tables or not own.keys() & tables[-1][1].keys():
            tables.append(([], {}))
        names, rows = tables[-1]
        names.append(name)
        for setting, (full_name,) in own.items():
            rows.setdefault(setting, []).append(full_name)
    return ((_listed(names), rows) for names, rows in tables)


def page() -> str:
    tables = [(title, _rows(settings)) for title, settings in GROUPS.items() if not title.startswith("Method")]
    tables[-1:-1] = _methods()  # before the simulation's
    parts = [_INTRODUCTION.format(_listed(ESSENTIAL))]
    for title, rows in tables:
        parts += [f"## {title}\n", "Name| Default| Values| Meaning\n---|---|---|---"]
        parts += ["".join(f"{_row(*row)}\n" for row in rows.items())]
    return "\n".join(parts)


if __name__ == "__main__":
    print(page(), end="")
