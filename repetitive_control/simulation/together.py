"""Steps coupled joints against a simulated machine. They hear each other through the runtime's loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..designing.designer import Design
from ..designing.protections import protection_of
from ..kernel import _binding
from ..kernel.plan import LONGEST_WAIT, Protection, table_of
from ..loop.block_mode import lead_samples
from .live import LiveMachine


def step_together(
    designs: Sequence[Design], machine: LiveMachine, samples: int, shaft: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's references, measurements and commands, and each tick's true outputs. The last axis is the joint.

    `shaft` is the place of the machine's joint that has the angle, if one does.
    """
    controllers, loop = [each.unchecked_controller() for each in designs], _binding.Loop()
    # As in the run of one joint, nothing is to hide what the design itself does.
    bare = (
        replace(protection_of(each), guarded=0, max_jump=np.inf, timeout=LONGEST_WAIT, angular=0) for each in designs
    )
    axes = [
        _binding.Axis(own, table_of(Protection, [each], {}), None) for own, each in zip(controllers, bare, strict=True)
    ]
    loop._bind(tuple(axes), None)
    places = [list(machine.machine.joints).index(joint) for joint in machine.commanded]
    rows, outputs, lead = np.empty((samples, 3, len(designs))), [], lead_samples(designs[0].settings)
    for sample, row in enumerate(rows):
        fields, cues = machine.measure(), machine.cues()
        row[1] = np.take(fields[machine.field], places)
        angles = [cues.angle if shaft is None else fields["position"][shaft]] * len(designs)
        for controller in controllers if cues.late is not None else ():
            controller.tell(cycle_start=True, late=cues.late or 0.0)
        row[2] = loop.step(row[1].tolist(), cues.references, angles=angles, frequency=cues.frequency)
        row[0] = [controller.value("target") for controller in controllers]
        if sample >= lead and np.isfinite(commands := rows[sample - lead, 2]).all():
            machine.command(sample, commands.tolist())
        outputs.append(machine.advance_all()[1])
    return rows, np.concatenate(outputs)
