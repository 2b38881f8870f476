"""The manual's pages, and the code in them."""

import re
import shlex
from typing import NamedTuple

from common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```\n", re.S | re.M)
_INDENTED = re.compile(r"(?<=\n\n)(?: {4}.*\n)+")


class Block(NamedTuple):
    language: str
    text: str


def page(name):
    return next(path for path in PAGES if path.name == name)


def prose(path):
    return _FENCED.sub("", path.read_text())


def blocks(path):
    """An indented block counts as shell commands."""
    fenced = [Block(*found) for found in _FENCED.findall(path.read_text())]
    return fenced + [Block("sh", text) for text in _INDENTED.findall(prose(path))]


def code(path, language):
    return [block.text for block in blocks(path) if block.language == language]


def commands(path):
    """Each as its words."""
    lines = "".join(code(path, "sh")).replace("\\\n", " ").replace(" && ", "\n").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def arguments(words):
    """Those of our own command, or None for another program."""
    for start in (["repetitive-control"], [words[0], "-m", "repetitive_control"]):
        if words[: len(start)] == start:
            return words[len(start) :]
    return None


def verbs(name):
    return [found for words in commands(page(name)) if (found := arguments(words))]


def anchors(path):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
