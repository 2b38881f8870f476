"""Freezing for a bare controller. A loop of `rc.start` has `freeze` of its own."""

from __future__ import annotations

from ..designing.designer import Design
from ..designing.protections import freeze_refusal
from ..loop.controller import Controller
from ..settings import SettingsError


def prepare(design: Design) -> Design:
    """The same design. It certifies the baseline alone, so that `freeze` need not while a loop waits."""
    freeze_refusal(design)
    return design


def freeze(design: Design, controller: Controller) -> Controller:
    """The controller, which from now on learns nothing. `design` made it."""
    if refusal := freeze_refusal(design):
        raise SettingsError(refusal)
    controller.set_frozen(True)
    return controller


def thaw(design: Design, frozen: Controller) -> Controller:
    """The controller, which learns on from what is being played."""
    frozen.set_frozen(False)
    return frozen
