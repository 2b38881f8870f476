"""The designs of all joints of one loop."""

from __future__ import annotations

from collections.abc import Sequence

from ..loop.coupled_plants import is_coupled
from ..loop.problem import has_plant
from ..settings import Settings, SettingsError
from ..vision.settings import check_camera
from .designer import Design, design, design_joint, redesign, same_controller


def design_joints(settings: Settings, known: Sequence[Design] = ()) -> list[Design]:
    """A certified design for each joint. Joints with the same settings share one, also with those `known`."""
    designs: list[Design] = []
    joints = settings.require("joints")
    if len(known) == len(joints) and all(each.coupled for each in known):
        views = [settings.for_joint(joint) for joint in joints]
        if all(map(same_controller, known, views)):
            return _checked(list(map(redesign, known, views)))
    if is_coupled(settings):
        return _checked(design(settings).joints)
    for position, joint in enumerate(joints):
        try:
            own = settings.for_joint(joint)
            check_camera(own)
            if own["method"] == "auto" and not has_plant(own):  # until autotune has found one
                own = own.changed({"method": "none"})
            # The joint's own old design comes first, because sharing its network is what keeps its controller.
            twins = (other for other in (*known[position : position + 1], *designs) if same_controller(other, own))
            twin = next(twins, None)
            designs.append(redesign(twin, own) if twin else design_joint(own, len(joints) > 1))
            designs[-1].require_certified()
        except SettingsError as error:
            raise SettingsError(f"joint {joint}: {error}" if settings.members("joint") else str(error)) from None
    return designs


def _checked(coupled: Sequence[Design]) -> list[Design]:
    for each in coupled:
        check_camera(each.settings)
        each.require_certified()
    return list(coupled)
