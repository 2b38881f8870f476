"""Settings from a ROS 2 parameter file or a nested dict."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from ..recordings.text import decode
from ..settings import Settings, SettingsError
from .schema import DECLARATIONS, FORMAT_VERSION
from .systems import expand_systems

Source = str | os.PathLike[str] | Mapping[str, Any]

DEFAULT_NODE = "repetitive_controller"
_SECTION = "ros__parameters"
_MAX_BYTES = 4_000_000
_MAX_DEPTH = 12
_MAX_REPEATED = 100_000  # values that aliases may add; ten characters of text count as one more
_OF_EVERY_NODE = re.compile(r"use_sim_time|start_type_description_service|settings_file|qos_overrides\..*")


def belongs_to_ros(name: str) -> bool:
    """Whether a parameter is one that a node has besides its settings."""
    return bool(_OF_EVERY_NODE.fullmatch(name))


def load_settings(source: Source, changes: Mapping[str, Any] | None = None, *, node: str | None = None) -> Settings:
    """`changes` override the source. `node` is a full node name, and picks that node's sections of a file."""
    values = read_values(source, node) | dict(_flatten(changes or {}))
    version = DECLARATIONS["format_version"].parse(values.get("format_version"))
    if version > FORMAT_VERSION:
        raise SettingsError(f"format_version: is {version}, but this release reads up to {FORMAT_VERSION}; upgrade it")
    return Settings(DECLARATIONS, expand_systems(values))


def read_values(source: Source, node: str | None = None) -> dict[str, Any]:
    """The values by dotted name, not yet checked."""
    if isinstance(source, Settings):
        return dict(source.given)
    if isinstance(source, str | os.PathLike):
        return anchored(read_values(_read_yaml(Path(source)), node), Path(source).expanduser().absolute().parent)
    if not isinstance(source, Mapping):
        raise SettingsError(f"settings: must be a path or a dict, not a {type(source).__name__}")
    sections: dict[str, dict[str, Any]] = {}
    bare: dict[str, Any] = {}
    for name, value in _flatten(source):
        owner, found, setting = name.partition(_SECTION + ".")
        if found:
            sections.setdefault("/" + owner.replace(".", "/").strip("/").replace("//", "/"), {})[setting] = value
        elif name.startswith("/") and not name.endswith(_SECTION):
            raise SettingsError(f"{name}: settings under a node's name must be inside '{_SECTION}'")
        elif not name.endswith(_SECTION):
            bare[name] = value
    if sections and bare:
        raise SettingsError(f"{next(iter(bare))}: is outside '{_SECTION}'; check its indentation")
    for section in _sections_for(sections, node):
        bare |= sections[section]
    return {name: value for name, value in bare.items() if not belongs_to_ros(name)}


def anchored(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The values, with relative paths taken from `folder`."""
    paths = {
        name: setting.map_paths(value, lambda path: folder / path.expanduser())
        for setting in DECLARATIONS.values()
        if setting.kind in ("path", "paths")
        for name, value in values.items()
        if re.sub(r"\.\d+\.", ".", f".{name}").endswith(f".{setting.name}")
    }
    lists = {
        name: [_anchored_plant(plant, folder) for plant in value]
        for name, value in values.items()
        if f".{name}".endswith(".plant") and isinstance(value, list)
    }
    return {**values, **paths, **lists}


def _anchored_plant(plant: Any, folder: Path) -> Any:
    if not isinstance(plant, Mapping):
        return plant
    values = anchored({f"plant.{name}": value for name, value in plant.items()}, folder)
    return {name.removeprefix("plant."): value for name, value in values.items()}


def _matches(pattern: str, node: str) -> bool:
    parts = [{"**": "(/[^/]+)*", "*": "/[^/]+"}.get(part, "/" + re.escape(part)) for part in pattern.split("/") if part]
    return not parts or bool(re.fullmatch("".join(parts), node))


def _sections_for(sections: Mapping[str, Any], node: str | None) -> list[str]:
    """Those for the node, in the file's order. A file that names just one node serves under any name."""
    named = [pattern for pattern in sections if pattern not in ("/", "/**")]
    ours = [pattern for pattern in named if _matches(pattern, node or "/" + DEFAULT_NODE)]
    ours = ours or [pattern for pattern in named if pattern.endswith("/" + DEFAULT_NODE)]
    if not ours and "/**" in sections:  # the named sections may be those of other programs
        named = [pattern for pattern in named if sections[pattern].keys() & DECLARATIONS.keys() - {"joints"}]
    if not ours and len(named) > 1:
        raise SettingsError(f"settings: there are sections for {', '.join(named)}, but none for {node or DEFAULT_NODE}")
    return [pattern for pattern in sections if pattern in ("/", "/**", *(ours or named))]


def _flatten(values: Mapping[Any, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    if depth > _MAX_DEPTH:
        raise SettingsError(f"{prefix[:60]}: is nested too deeply")
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


def _check_aliases(root: yaml.Node) -> None:
    """Aliases of aliases let a few lines stand for billions of values."""
    sizes: dict[yaml.Node, float] = {}
    repeated = 0.0

    def size(node: yaml.Node) -> float:
        nonlocal repeated
        if node in sizes:
            repeated += sizes[node]
            if repeated > _MAX_REPEATED:
                problem = f"aliases repeat over {_MAX_REPEATED:,} values, the limit; write the settings out"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        elif isinstance(node, yaml.ScalarNode):
            sizes[node] = 1 + len(node.value) // 10
        else:
            sizes[node] = math.inf  # if it contains itself
            parts = chain.from_iterable(node.value) if isinstance(node, yaml.MappingNode) else node.value
            sizes[node] = 1 + sum(map(size, parts))
        return sizes[node]

    size(root)


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would let overwrite the first in silence."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        # libyaml's parser is many times faster. Its composer is not used, since deep nesting overflows the C stack.
        if yaml.__with_libyaml__:
            parser = yaml.CBaseLoader(text)
            vars(self).update({name: getattr(parser, name) for name in ("check_event", "peek_event", "get_event")})

    def construct_document(self, node: yaml.Node) -> Any:
        _check_aliases(node)
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 010 as 8 and 1:30 as 90. As text they reach the declaration, which knows what a number is.
for _tag in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda loader, node: node.value)


def _parse_yaml(text: str, origin: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        hint = "; indent with spaces, not tabs" if mark and text[mark.index : mark.index + 1] == "\t" else ""
        raise SettingsError(f"{origin}{place}: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise SettingsError(f"{origin}: is not YAML text: {str(error).splitlines()[0]}") from None


def _read_yaml(path: Path) -> Mapping[str, Any]:
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise SettingsError(f"{path}: is over {_MAX_BYTES // 1_000_000} MB, too large for a settings file")
    # Text pasted from a web page is often indented with no-break spaces.
    content = _parse_yaml(decode(data).replace("\u00a0", " "), str(path))
    if not isinstance(content, Mapping):
        raise SettingsError(f"{path}: holds no settings; expected lines such as 'sample_rate: 500.0'")
    return content
