"""The fixed parts of exported C: the templates, and the runtime in one piece."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from importlib import resources
from string import Template

NAME = "@name@"  # stands for the export's own, until the text is `named`

_INLINE_FUNCTION = re.compile(r"^(static inline [^{;]*\))\n\{\n.*?^\}\n", re.MULTILINE | re.DOTALL)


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


def named(texts: Mapping[str, str], name: str) -> dict[str, str]:
    """The files, from their texts by suffix.

    The runtime gives up each name that the export has too, since `rc_loop_step` or `read_angle` cannot be both.
    """

    def spelled(text: str) -> str:
        return text.replace(NAME, name).replace(NAME.upper(), name.upper())

    public = {spelled(word) for text in texts.values() for word in re.findall(rf"(?i){NAME}_\w+", text)}
    taken = re.compile(rf"\b({'|'.join(sorted(public))})\b")
    return {f"{name}.{suffix}": spelled(taken.sub(r"\1_", text)) for suffix, text in texts.items()}


def runtime_text(files: Iterable[str], constants: Mapping[str, str]) -> tuple[str, str]:
    """What comes before an export's tables and its state, and what comes after them.

    Every function is static, so that several exports link together, and nothing of the interpreter is there.
    Where the runtime reads a field that is among the `constants`, it has that expression instead.
    """
    folder, seen = resources.files("repetitive_control.kernel"), set()
    headers: list[str] = []
    functions: list[str] = []

    def put_off(function: re.Match[str]) -> str:
        if (folded := _folded(function[0], constants)) == function[0]:
            return folded
        functions.append(folded)
        return f"{function[1]};\n"

    def add(name: str) -> str:
        if name not in seen:
            seen.add(name)
            own = re.sub(
                r'#include "(.*)"\n', lambda match: add(match[1]), _private((folder / name).read_text("utf-8"))
            )
            if name.endswith(".h"):
                headers.append(_INLINE_FUNCTION.sub(put_off, own))
            else:
                functions.append(_folded(own, constants))
        return ""

    for file in files:
        add(file)
    return "\n".join(headers), "\n".join(functions)


def _private(text: str) -> str:
    text = re.sub(r'#ifdef __cplusplus\n(extern "C" \{|\})\n#endif\n', "", text)
    text = re.sub(r"^#ifndef RC_STRAIGHT\n.*?^#endif\n", "", text, flags=re.MULTILINE | re.DOTALL)
    text = re.sub(r"^extern const .*\n", "", text, flags=re.MULTILINE)
    text = re.sub(r"^(?=const rc_follower_kind rc_by)", "static ", text, flags=re.MULTILINE)
    return re.sub(r"^(?!static|typedef|RC_INLINE)(?=\w[\w ]*[ *]rc_\w+\()", "static ", text, flags=re.MULTILINE)


def _folded(text: str, constants: Mapping[str, str]) -> str:
    """The way to a field goes with it. Assignments stay, and any other write to one would not compile."""
    lines = text.split("\n")
    for field, value in constants.items():
        way = re.compile(rf"(?:\w+(?:\[\w+\])?->)*\b{re.escape(field)}\b(?! = )")
        lines = [way.sub(value, line) if field in line else line for line in lines]  # the pattern is slow to fail
    return "\n".join(lines)
