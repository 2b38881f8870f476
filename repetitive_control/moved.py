"""Module paths of earlier releases, each of which imports as the module that took its place."""

from __future__ import annotations

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "assembly": "loop.assembly",
    "blocks": "loop.sections",
    "controller": "loop.controller",
    "designer": "designing.designer",
    "files": "",
    "files.arrays": "recordings.arrays",
    "files.bags": "recordings.bags",
    "files.c_source": "export.c_source",
    "files.cells": "recordings.cells",
    "files.controller_manager": "export.controller_manager",
    "files.delimited": "recordings.delimited",
    "files.examples": "designing.examples",
    "files.formats": "recordings.formats",
    "files.grid": "recordings.grid",
    "files.layout": "recordings.layout",
    "files.names": "recordings.names",
    "files.program": "export.program",
    "files.program_json": "export.program_json",
    "files.raw_arrays": "recordings.raw_arrays",
    "files.recordings": "recordings.signals",
    "files.response_writer": "recordings.response_writer",
    "files.responses": "recordings.responses",
    "files.settings": "designing.settings_files",
    "files.single_precision": "export.single_precision",
    "files.state": "running.state",
    "files.systems": "designing.systems",
    "files.table": "recordings.table",
    "files.text": "recordings.text",
    "files.writing": "recordings.writing",
    "methods.buffer": "methods.parts.buffer",
    "methods.compensator": "methods.parts.compensator",
    "methods.diophantine": "methods.parts.diophantine",
    "methods.forward_model": "methods.parts.forward_model",
    "methods.fundamental_search": "methods.parts.fundamental_search",
    "methods.internal_model": "methods.parts.internal_model",
    "methods.lines": "methods.parts.lines",
    "methods.mismatch": "methods.parts.mismatch",
    "methods.perceptron": "methods.parts.perceptron",
    "methods.prediction_filter": "methods.parts.prediction_filter",
    "methods.scheduled_controller": "methods.parts.scheduled_controller",
    "methods.slow_buffer": "methods.parts.slow_buffer",
    "methods.speed_schedule": "methods.parts.speed_schedule",
    "methods.supervised": "methods.parts.supervised",
    "methods.tap_table": "methods.parts.tap_table",
    "problem": "loop.problem",
    "reference": "loop.reference",
    "running.guard": "running.axis",
    "running.jump_filter": "kernel._binding",
    "running.sample_clock": "kernel._binding",
    "schema": "designing.schema",
    "selection": "designing.selection",
    "streaming": "loop.block_mode",
    "tuning.settings": "designing.tuning_settings",
}


class MovedModules(MetaPathFinder, Loader):
    """A folder that was split up maps to "", and imports as an empty package."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != __package__ or old not in MOVED:
            return None
        return ModuleSpec(name, self, loader_state=MOVED[old], is_package=not MOVED[old])

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        if new := module.__spec__.loader_state:
            sys.modules[module.__name__] = importlib.import_module(f".{new}", __package__)
