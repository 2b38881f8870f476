"""Between standard messages and plain numbers."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from numpy.typing import ArrayLike
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

_POINT_FIELDS = {"position": "positions", "velocity": "velocities", "effort": "effort"}


def nanoseconds(time: Time | Duration) -> int:
    return time.sec * 1_000_000_000 + time.nanosec


def stamp(time: int) -> Time:
    return Time(sec=time // 1_000_000_000, nanosec=time % 1_000_000_000)


def read_joints(message: Any, joints: Sequence[str], fields: str | Sequence[str]) -> list[float | None] | None:
    """Each joint's value in its field, or None where that is missing. None altogether if it names none of them."""
    places = [message.name.index(joint) if joint in message.name else None for joint in joints]
    if places.count(None) == len(places):
        return None
    columns = [getattr(message, field) for field in ([fields] * len(joints) if isinstance(fields, str) else fields)]
    return [
        column[place] if place is not None and place < len(column) else None
        for place, column in zip(places, columns, strict=True)
    ]


def trajectory(
    start: int, joints: Sequence[str], field: str, commands: Sequence[Sequence[float]], rate: float
) -> JointTrajectory:
    """Commands that are each to be held for 1/rate, from the time `start` in nanoseconds."""
    message = JointTrajectory(joint_names=list(joints))
    message.header.stamp = stamp(start)
    for position, values in enumerate(commands):
        sec, nanosec = divmod(round(position * 1e9 / rate), 1_000_000_000)
        point = JointTrajectoryPoint(time_from_start=Duration(sec=sec, nanosec=nanosec))
        setattr(point, _POINT_FIELDS[field], list(values))
        message.points.append(point)
    return message


def read_trajectory(message: JointTrajectory, field: str) -> list[tuple[int, list[float]]]:
    """Each point's time after the header's stamp, in nanoseconds, and its values."""
    return [(nanoseconds(p.time_from_start), list(getattr(p, _POINT_FIELDS[field]))) for p in message.points]


def block(start: int, joints: Sequence[str], rows: ArrayLike) -> JointState:
    """Samples from the time `start` on, one after the other in `position`, each with a value for each joint."""
    message = JointState(name=list(joints), position=array("d", np.asarray(rows, dtype=float).tobytes()))
    message.header.stamp = stamp(start)
    return message


def read_block(message: JointState, joints: Sequence[str]) -> np.ndarray:
    """A row for each sample, and a column for each of `joints`."""
    names = list(message.name)
    if not set(joints) <= set(names):
        raise ValueError(f"it names {names}, not all of {list(joints)}")
    if not message.position or len(message.position) % len(names):
        raise ValueError(f"its {len(message.position)} values are not whole samples of {len(names)} joints")
    return np.reshape(message.position, (-1, len(names)))[:, [names.index(joint) for joint in joints]]
