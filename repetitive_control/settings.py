"""How a setting is declared, and how a value is checked against its declaration."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

Kind = Literal["number", "integer", "flag", "text", "numbers", "texts", "path", "paths", "matrix"]

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class SettingsError(ValueError):
    """A setting that cannot be used. The message names the setting and the cause."""


class Matrix(tuple[float, ...]):
    """Checked entries, row after row, because ROS has no nested lists."""

    columns: int | None = None  # if it was given in rows


def is_unset(value: Any) -> bool:
    """ROS has no null and no empty list of known type, so its tools write "no value" in all these ways."""
    if isinstance(value, str):
        return value.strip() in ("", "null", "~", "[]")
    return value is None or (isinstance(value, list | tuple) and not value)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about a word that is not known."""
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, 1, 0.7)
    close = close or [name for name in names if name.endswith("." + word)]
    return f"; did you mean {' or '.join(map(repr, close[:4]))}?" if close else ""


@dataclass(frozen=True)
class Setting:
    """The one declaration behind a setting's validation, its ROS descriptor and its row in the reference."""

    name: str
    kind: Kind
    default: Any
    description: str
    unit: str = ""
    choices: tuple[str, ...] = ()
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    infinite: bool = False  # whether ±infinity is a value
    live: bool = True  # whether it may change while the node is configured
    scopes: tuple[str, ...] = ()  # with "joint" it may also be given as joint.<name>.<this>; so with "family"
    most: int | None = None  # entries of a list or a matrix
    numbered: bool = False  # whether <group>.<rest> may also be given for each of a list, as <group>.<number>.<rest>
    defines: bool = False  # whether it gives what such a list would, so that one takes the place of the other
    or_number: bool = False  # whether a whole number will do for text

    @property
    def constraint(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        bounds = {"above": self.above, "at least": self.at_least, "below": self.below, "at most": self.at_most}
        return " and ".join(f"{words} {bound:g}" for words, bound in bounds.items() if bound is not None)

    def parse(self, value: Any) -> Any:
        """The value in its declared type, from the ways in which people and ROS tools write it."""
        if isinstance(value, np.ndarray | range):
            value = np.asarray(value).tolist()
        if is_unset(value):
            return self.default
        if self.kind == "matrix":
            return value if isinstance(value, Matrix) else self._matrix(value)
        if self.kind in ("numbers", "texts", "paths"):
            if isinstance(value, str) and value.strip().startswith("[") and value.strip().endswith("]"):
                value = value.strip()[1:-1].split(",")
            items = value if isinstance(value, list | tuple) else [value]
            self._check_length(len(items))
            return tuple(self._number(item) if self.kind == "numbers" else self._text(item) for item in items)
        return {"number": self._number, "integer": self._integer, "flag": self._flag}.get(self.kind, self._text)(value)

    def map_paths(self, value: Any, change: Callable[[Path], Path]) -> Any:
        """The value with `change` applied to each path in it."""
        if self.kind not in ("path", "paths") or is_unset(value):
            return value
        parsed = self.parse(value)
        return str(change(Path(parsed))) if self.kind == "path" else [str(change(Path(path))) for path in parsed]

    def _refuse(self, value: Any, expected: str) -> SettingsError:
        shown = repr(value) if isinstance(value, str | numbers.Number | None) else f"a {type(value).__name__}"
        return SettingsError(f"{self.name}: must be {expected}, not {shown[:80]}")

    def _check_length(self, count: int) -> None:
        if self.most is not None and count > self.most:
            raise SettingsError(f"{self.name}: has {count} entries; the most is {self.most}")

    def _matrix(self, value: Any) -> Matrix:
        """From rows, from one row of all entries, or from text such as "[[0, 1], [2, 3]]" and "[0 1; 2 3]"."""
        if isinstance(value, str):
            rows = [re.findall(r"[^\s,\[\]]+", row) for row in re.split(r"[;\]]", value)]
        elif isinstance(value, list | tuple):
            rows = [row.tolist() if isinstance(row, np.ndarray) else row for row in value]
            rows = rows if all(isinstance(row, list | tuple) for row in rows) else [rows]
        else:
            rows = [[value]]
        rows = [row for row in rows if row]
        self._check_length(sum(map(len, rows)))
        if odd := next((row for row in rows if len(row) != len(rows[0])), None):
            raise SettingsError(f"{self.name}: has a row of {len(rows[0])} entries and one of {len(odd)}")
        matrix = Matrix(self._number(entry) for row in rows for entry in row)
        matrix.columns = len(rows[0]) if len(rows) > 1 else None
        return matrix

    def _number(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
            raise self._refuse(value, "a number")
        try:
            number = float(value.lower().replace(".inf", "inf") if isinstance(value, str) else value)
        except (ValueError, OverflowError):
            raise self._refuse(value, "a number" + " with a decimal point" * ("," in str(value))) from None
        if math.isnan(number) or (math.isinf(number) and not self.infinite):
            raise self._refuse(value, "a finite number")
        if (
            (self.above is not None and number <= self.above)
            or (self.at_least is not None and number < self.at_least)
            or (self.below is not None and number >= self.below)
            or (self.at_most is not None and number > self.at_most)
        ):
            raise self._refuse(value, self.constraint)
        return number

    def _integer(self, value: Any) -> int:
        number = self._number(value)
        if not number.is_integer():
            raise self._refuse(value, "a whole number")
        return int(number)

    def _flag(self, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_ | str) or str(value).strip().lower() not in _FLAGS:
            raise self._refuse(value, "true or false")
        return _FLAGS[str(value).strip().lower()]

    def _text(self, value: Any) -> str:
        if self.or_number and isinstance(value, numbers.Integral) and not isinstance(value, bool):
            value = str(value)
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if not isinstance(value, str) or not value.strip():
            raise self._refuse(value, "text")
        text = value.strip()
        if self.choices and text.lower() not in self.choices:
            raise SettingsError(f"{self._refuse(value, self.constraint)}{suggestion(text, self.choices)}")
        return text.lower() if self.choices else text


class Settings(Mapping[str, Any]):
    """Checked values by dotted name. One that is unset and has no default is None."""

    def __init__(self, declarations: Mapping[str, Setting], given: Mapping[str, Any]) -> None:
        self.declarations = declarations
        self.given: dict[str, Any] = {}  # only what differs from a default
        for name, value in given.items():
            if not is_unset(value):
                declaration = self.declaration(name)
                parsed = declaration.parse(value)
                if parsed != declaration.default:
                    self.given[name] = parsed

    def declaration(self, name: str, within: str = "") -> Setting:
        if name in self.declarations:
            return self.declarations[name]
        scope, member, rest = [*name.split(".", 2), "", ""][:3]
        if member.isdecimal() and rest and any(s.numbered for n, s in self.declarations.items() if n.startswith(scope)):
            inner = self.declaration(f"{scope}.{rest}", within)
            if not inner.numbered:
                raise SettingsError(f"{within}{name}: cannot be set for each of a list; set {inner.name}")
            return replace(inner, name=name, default=None)
        if any(scope in setting.scopes for setting in self.declarations.values()):
            if not rest:
                raise SettingsError(f"{within}{name}: takes no value; its settings are {scope}.<name>.<setting>")
            inner = self.declaration(rest, f"{within}{scope}.{member}.")
            if scope not in inner.scopes:
                raise SettingsError(f"{within}{name}: {rest} cannot be set for each {scope}")
            return replace(inner, name=name, default=None, scopes=inner.scopes[inner.scopes.index(scope) + 1 :])
        members = [known for known in self.declarations if known.startswith(name + ".")]
        if members:
            raise SettingsError(f"{within}{name}: is a group and takes no value; set {', '.join(members[:4])}")
        scopes = {each for setting in self.declarations.values() for each in setting.scopes}
        hint = suggestion(name, self.declarations) or suggestion(scope, scopes)
        raise SettingsError(f"{within}{name}: there is no such setting{hint}")

    def __getitem__(self, name: str) -> Any:
        return self.given[name] if name in self.given else self.declarations[name].default

    def __iter__(self) -> Iterator[str]:
        return iter({**self.declarations, **self.given})

    def __len__(self) -> int:
        return len({**self.declarations, **self.given})

    def differences(self, other: Settings) -> list[str]:
        return [name for name in {**self.given, **other.given} if self.given.get(name) != other.given.get(name)]

    def members(self, scope: str) -> list[str]:
        """The names under a scope, such as the families."""
        return list(dict.fromkeys(name.split(".")[1] for name in self.given if name.startswith(scope + ".")))

    def of(self, scope: str, member: str, without: Iterable[str] = ()) -> Settings:
        """The settings as one member sees them: its own, on top of the common ones other than `without`."""
        prefix = f"{scope}.{member}."
        common = {n: value for n, value in self.given.items() if not n.startswith(scope + ".") and n not in without}
        own = {name.removeprefix(prefix): value for name, value in self.given.items() if name.startswith(prefix)}
        for group in {name.split(".")[0] for name, setting in self.declarations.items() if setting.numbered}:
            listed = re.compile(rf"{group}\.\d+\.").match
            single = {name for name, each in self.declarations.items() if each.defines and name.startswith(group + ".")}
            if any(map(listed, own)):
                common = {name: value for name, value in common.items() if not (listed(name) or name in single)}
            elif single & own.keys():
                common = {name: value for name, value in common.items() if not listed(name)}
        return Settings(self.declarations, common | own)

    def for_joint(self, joint: str) -> Settings:
        """As that joint alone sees them."""
        joints = self["joints"] or ()
        for name in (joint, *self.members("joint")):
            if name not in joints:
                raise SettingsError(f"joint.{name}: is not one of joints, {list(joints)}{suggestion(name, joints)}")
        if len(set(joints)) < len(joints):
            raise SettingsError(f"joints: names a joint twice, in {list(joints)}")
        return self.of("joint", joint).changed({"joints": [joint]})

    def require(self, name: str) -> Any:
        if self[name] is None:
            raise SettingsError(f"{name}: is required. {self.declarations[name].description}")
        return self[name]

    def changed(self, changes: Mapping[str, Any]) -> Settings:
        return Settings(self.declarations, self.given | dict(changes))
