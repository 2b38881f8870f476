"""An arm with three joints in MuJoCo, whose position drives lag, sag under gravity and shake each other.

It is no model of a real one. Each drive is tuned to the same response at the home pose. Joints that are not commanded
follow the program uncorrected.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernel import Network
from ..settings import Settings, SettingsError
from .cues import Cues
from .machine import Machine, Physics, commanded_joints
from .pick_and_place import HOME, JOINTS, PickAndPlace

_BANDWIDTH, _DAMPING, _DELAY = 2 * math.pi * 4.0, 0.8, 0.01  # rad/s, and s
_LONGEST_STEP = 0.002  # s
_MODEL = """
<mujoco>
  <compiler angle="radian"/>
  <option integrator="implicitfast"><flag contact="disable"/></option>
  <default><geom type="capsule" size="0.035"/></default>
  <worldbody>
    <body>
      <joint name="base" axis="0 0 1" armature="0.9"/>
      <geom fromto="0 0 0 0 0 0.25" mass="3"/>
      <body pos="0 0 0.25">
        <joint name="shoulder" axis="0 1 0" armature="0.9"/>
        <geom fromto="0 0 0 0.35 0 0" mass="2"/>
        <body pos="0.35 0 0">
          <joint name="elbow" axis="0 1 0" armature="0.4"/>
          <geom fromto="0 0 0 0.3 0 0" mass="1.2"/>
          <body name="hand" pos="0.3 0 0"><geom type="sphere" mass="0.4"/></body>
        </body>
      </body>
    </body>
  </worldbody>
  <actuator><position joint="shoulder"/><position joint="elbow"/><position joint="base"/></actuator>
</mujoco>
"""


def build(settings: Settings, commands_per_sample: int) -> Machine:
    joints = commanded_joints(settings, *JOINTS)
    places, program = [JOINTS.index(joint) for joint in joints], PickAndPlace(settings)
    return Machine(
        Network(*joints),
        commands_per_sample,
        {joint: {"position": joint} for joint in JOINTS},
        cues=lambda sample: Cues(tuple(program.pose(sample)[places].tolist()), late=program.late(sample)),
        cycles=True,
        rest=tuple(HOME[place] for place in places),
        physics=_Arm(settings, commands_per_sample, places, program),
    )


def _mujoco() -> Any:
    try:
        import mujoco
    except ImportError:
        raise SettingsError(
            "simulation.hardware: the arm needs MuJoCo. Install the extra `arm`, or run: pip install mujoco"
        ) from None
    return mujoco


class _Arm:
    def __init__(self, settings: Settings, ticks: int, places: list[int], program: PickAndPlace) -> None:
        mujoco, tick = _mujoco(), 1 / (settings["sample_rate"] * ticks)
        self._ticks, self._places, self._program, self._step = ticks, places, program, mujoco.mj_step
        self._model = model = mujoco.MjModel.from_xml_string(_MODEL)
        self._data = data = mujoco.MjData(model)
        self._steps = math.ceil(tick / _LONGEST_STEP - 1e-9)
        model.opt.timestep = tick / self._steps
        self._dofs = {joint: model.joint(joint).id for joint in JOINTS}
        self._hand = model.body("hand").id
        self._masses = model.body_mass[self._hand] + np.array([0.0, settings["simulation.arm.payload"]])
        self._sample = 0

        delay, gain = _DELAY + settings["simulation.extra_delay"], settings["simulation.gain_factor"]
        if delay < -1e-12:
            raise SettingsError("simulation.extra_delay: takes away more delay than the plant has")
        if not 0.1 <= gain <= 10:
            raise SettingsError("simulation.gain_factor: scales the stiffness of the arm's drives, by 0.1 to 10")
        waiting = round(delay / model.opt.timestep) + 1
        self._targets = deque([np.array(HOME)] * waiting, waiting)

        dofs, inertias = list(self._dofs.values()), np.empty(len(JOINTS))
        data.qpos[dofs] = data.ctrl[:] = HOME
        mujoco.mj_forward(model, data)
        for drive, dof in enumerate(dofs):
            mujoco.mj_mulM(model, data, inertias, np.eye(len(JOINTS))[dof])
            model.actuator_gainprm[drive, 0] = stiffness = gain * inertias[dof] * _BANDWIDTH**2
            model.actuator_biasprm[drive, 1:3] = -stiffness, -2 * _DAMPING * _BANDWIDTH * inertias[dof]
        mujoco.mj_step(model, data, min(round(2 / model.opt.timestep), 4000))  # until it has sagged

    def go_on_from(self, old: Physics) -> None:
        assert isinstance(old, _Arm)
        self._sample = old._sample
        self._data.qpos[:], self._data.qvel[:] = old._data.qpos, old._data.qvel
        self._targets.extend([old._targets[0]] * len(self._targets) + list(old._targets))

    def value(self, name: str) -> float:
        return float(self._data.qpos[self._dofs[name]])

    def run(self, inputs: ArrayLike, watch: Sequence[str]) -> np.ndarray:
        """For whole samples."""
        rows, watched = np.asarray(inputs), [self._dofs[name] for name in watch]
        record = np.empty((len(rows), len(watch)))
        for tick, commands in enumerate(rows):
            sample = self._sample + tick // self._ticks
            self._model.body_mass[self._hand] = self._masses[int(self._program.carries(sample))]
            target = self._program.pose(sample).copy()
            # The joints' travel. Beyond it, MuJoCo would answer a loop that runs away by starting afresh.
            target[self._places] = commands.clip(-2 * math.pi, 2 * math.pi)
            for _ in range(self._steps):
                self._targets.append(target)
                self._data.ctrl[:] = self._targets[0]
                self._step(self._model, self._data)
            record[tick] = self._data.qpos[watched]
        self._sample += len(rows) // self._ticks
        return record
