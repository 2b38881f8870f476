"""Writes the settings reference from the declarations: python -m repetitive_control.cli.reference"""

from __future__ import annotations

import json

from ..designing.schema import DECLARATIONS, ESSENTIAL, GROUPS
from ..settings import Setting, is_unset

_KINDS = {"numbers": "list of numbers", "texts": "list of text", "paths": "list of paths", "flag": "true or false"}
_INTRODUCTION = """\
# Settings

`make docs` generates this page from the declarations in the code.

One ROS 2 parameter file drives the node, the command line and the Python API. A dot stands for a level of
nesting: `plant.num` is `num` under `plant`. A name that is not listed here is an error. An empty string, an empty
list or `null` means "unset". Every setting can change while the node runs, unless it is marked *fixed*.

`method`, `fundamental`, `harmonics`, `wander` and the methods' own settings can also be given for each
[family](methods.md#several-fundamentals), as `family.<name>.<setting>`. Most settings can be given for each
[joint](ros.md#several-joints-and-nodes), as `joint.<name>.<setting>`.
"""


def _row(setting: Setting) -> str:
    kind = ", ".join(filter(None, (_KINDS.get(setting.kind, setting.kind), setting.constraint)))
    default = "" if is_unset(setting.default) else f"`{json.dumps(setting.default).strip(chr(34))}`"
    meaning = setting.description + " *Fixed* while configured." * (not setting.live)
    return f"| `{setting.name}` | {kind} | {setting.unit} | {default} | {meaning} |"


def page() -> str:
    parts = [_INTRODUCTION]
    essential = [DECLARATIONS[name] for name in ESSENTIAL]
    for title, settings in {"The dozen that matter most": essential, **GROUPS}.items():
        parts += [f"## {title}\n", "| Name | Type | Unit | Default | Meaning |\n|---|---|---|---|---|"]
        parts += ["\n".join(map(_row, settings)) + "\n"]
    return "\n".join(parts)


if __name__ == "__main__":
    print(page(), end="")
