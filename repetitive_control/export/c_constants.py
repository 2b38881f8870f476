"""The fields of the runtime that never change in an export. A compiler that is told so drops half of a step."""

from __future__ import annotations

from collections.abc import Sequence

from .c_joint import Joint


def constants_of(joints: Sequence[Joint]) -> dict[str, str]:
    """An expression for each, by the way in which the runtime spells it. Those further along a way come first."""
    outlines = [joint.plan.outline for joint in joints]
    # Only a host or a probe changes these, and an export has neither.
    constants = dict.fromkeys(("loop->by_samples", "axis->aside", "axis->ahead"), "0")
    constants |= {"loop->onlooker": "no_onlooker()", "axis->supervisor": "no_supervisor()"}
    constants["loop->count"] = str(len(joints))
    if all(outline.steps_per_sample == 1 for outline in outlines):
        constants["axis->phase"] = "0"
    if not any(outline.coupling for outline in outlines):
        constants |= dict.fromkeys(("axis->imposed", "axis->across"), "0")
    if not any(joint.protection.continuous for joint in joints):
        constants["axis->turns"] = "0"
    if not any(joint.follower for joint in joints):
        constants["controller->follower"] = "no_follower()"
    if len(joints) > 1:
        return constants
    (joint,) = joints
    if joint.follower:
        constants |= {"follower->kind": f"(&{joint.kind})", "follower->phasing": "(&the_tables.phasing_0)"}
    if len(joint.plan.parts) == 1:
        constants["wave->part"] = "the_tables.parts_0"
    return constants | {
        "controller->plan": "the_tables.plan_0",
        "controller->inputs": "the.storage_0",  # with no fade before them
        "controller->waves": "the.waves_0",
        "controller->state.memory": "the.memory_0",
        "controller->state.cursors": "the.cursors_0",
        "axis->commands": "the.axis_storage_0",
        "axis->controller": "the.controllers",
        "axis->protection": "(&the_tables.protection_0)",
        "loop->axes": "the_axes",
    }
