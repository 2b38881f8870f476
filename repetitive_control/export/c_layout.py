"""The size of a C structure on each kind of processor, from the text that declares it.

It reads only the plain declarations that the runtime has. So the report needs no compiler, and no figure kept by hand.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    title: str
    pointer: int  # bytes, and those of a size_t
    double: int
    alignment: int  # the most that any type asks for
    tables_in_ram: bool = False  # its C compiler copies constants there


TARGETS = {
    "64-bit": Target("a 64-bit computer", 8, 8, 8),
    "32-bit": Target("a 32-bit Arm or RISC-V", 4, 8, 8),
    "avr": Target("an AVR", 2, 4, 1, tables_in_ram=True),
}


class Layout:
    def __init__(self, source: str, real: str, target: Target) -> None:
        text = re.sub(r"/\*.*?\*/", "", source, flags=re.DOTALL)
        self._target = target
        self._structures = {
            tag or name: body for tag, body, name in re.findall(r"\bstruct (\w*) ?\{([^{}]*)\} ?(\w*)", text)
        }
        self._constants = dict(re.findall(r"^#define (\w+) (.+)", text, re.MULTILINE))
        for body in re.findall(r"\benum \{([^{}=]*)\}", text):
            self._constants |= {name: str(place) for place, name in enumerate(re.findall(r"\w+", body))}
        self._scalars = {f"{sign}int{8 * size}_t": size for sign in ("", "u") for size in (1, 2, 4, 8)}
        self._scalars |= {"float": 4, "double": target.double, "size_t": target.pointer}
        self._scalars["rc_real"] = self._scalars[real]
        self._scalars |= dict.fromkeys(re.findall(r"^typedef [^;{(]*\(\*(\w+)\)", text, re.MULTILINE), target.pointer)

    def size(self, name: str) -> int:
        return self._measure(name)[0]

    def _measure(self, name: str) -> tuple[int, int]:
        """The size and the alignment."""
        if name in self._scalars:
            return self._scalars[name], min(self._scalars[name], self._target.alignment)
        end, most = 0, 1
        for declaration in self._structures[name].split(";")[:-1]:
            kind, members = re.sub(r"\bconst\b", "", declaration).split(None, 1)
            for member in ["*"] if "(*" in members else members.split(","):
                size, alignment = self._measure("size_t" if "*" in member.partition("[")[0] else kind)
                count = math.prod(map(self._number, re.findall(r"\[(.*?)\]", member)))
                end, most = end + -end % alignment + size * count, max(most, alignment)
        return end + -end % most, most

    def _number(self, text: str) -> int:
        """A sum of products of whole numbers and constants."""
        return sum(
            math.prod(int(word) if word.isdigit() else self._number(self._constants[word]) for word in words)
            for words in (re.findall(r"\w+", part) for part in text.split("+"))
        )
