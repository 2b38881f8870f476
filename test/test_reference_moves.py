"""The table over a reference's moves, with which autotune takes what repeats out of its record."""

import numpy as np
from common import rms

from repetitive_control.designing.examples import example
from repetitive_control.designing.settings_files import load_settings
from repetitive_control.identify.moves import find_moves
from repetitive_control.identify.repeating import what_is_left
from repetitive_control.simulation.pick_and_place import PickAndPlace


def test_moves_that_start_between_samples_or_are_cut_off_by_the_record_leave_next_to_nothing():
    program = PickAndPlace(load_settings(example("arm_trigger")))
    poses = np.array([program.pose(sample) for sample in range(6000)])
    references, lag = poses[3:], poses[3:] - poses[:-3]
    fast = np.flatnonzero(np.abs(lag).max(1) > 0.03)
    inside = slice(fast[0], fast[-1])
    table = find_moves(references[inside]).table(len(lag[inside]))
    assert rms(what_is_left(lag[inside], [table])) < 0.001 * rms(lag)
