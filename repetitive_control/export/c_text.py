"""The fixed parts of exported C: the templates, and the runtime in one piece."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from importlib import resources
from string import Template


def filled(template: str, tags: Collection[str], fields: Mapping[str, object]) -> str:
    """Lines between `@if` and `@end` are kept if all the words after `@if` are among the tags."""
    text = resources.files("repetitive_control.export").joinpath(template).read_text("utf-8")
    kept, lines = [True], []
    for line in text.splitlines(keepends=True):
        if line.startswith("@if"):
            kept.append(all(tag in tags for tag in line.split()[1:]))
        elif line.startswith("@end"):
            kept.pop()
        elif all(kept):
            lines.append(line)
    return Template("".join(lines)).substitute(fields)


def runtime_text(files: Iterable[str]) -> str:
    """With every function static, so that several exports link together, and with nothing of the interpreter."""
    folder, seen = resources.files("repetitive_control.kernel"), set()

    def text(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        own = (folder / name).read_text("utf-8")
        own = re.sub(r'#ifdef __cplusplus\n(extern "C" \{|\})\n#endif\n', "", own)
        own = re.sub(r"^#ifndef RC_STRAIGHT\n.*?^#endif\n", "", own, flags=re.MULTILINE | re.DOTALL)
        own = re.sub(r"^extern const .*\n", "", own, flags=re.MULTILINE)
        own = re.sub(r"^(?=const rc_follower_kind rc_by)", "static ", own, flags=re.MULTILINE)
        own = re.sub(r"^(?!static|typedef|RC_INLINE)(?=\w[\w ]*[ *]rc_\w+\()", "static ", own, flags=re.MULTILINE)
        return re.sub(r'#include "(.*)"\n', lambda match: text(match[1]), own)

    return "\n".join(map(text, files))
