"""Block mode without ROS: the lead in the design, the loop's answers, and the buffered machine."""

import control
import numpy as np
import pytest
from common import CONFIG

import repetitive_control as rc
from repetitive_control.designing.settings_files import load_settings
from repetitive_control.export.program import controller_program
from repetitive_control.running.control_loop import ControlLoop, design_joints
from repetitive_control.simulation.buffered import BufferedMachine
from repetitive_control.simulation.live import LiveMachine

EXAMPLE = CONFIG / "galvo_harmonic_blocks.yaml"
SIZE, LEAD, RATE = 320, 1600, 16000


def stream(blocks, delivery=lambda block: (0,), heard=lambda block: 1):
    """`delivery` gives how many blocks after its time each copy of an answer arrives; `heard` the copies of a block."""
    settings = load_settings(EXAMPLE)
    loop, card = ControlLoop(design_joints(settings)), BufferedMachine(LiveMachine(settings), SIZE)
    under_way, record = [], []
    for block in range(blocks):
        record.append(card.play())
        for _ in range(heard(block)):
            if commands := loop.block(10**9 + block * SIZE * 10**9 // RATE, record[-1]):
                under_way += [(block + wait, block * SIZE + LEAD, np.array(commands)) for wait in delivery(block)]
        for arrival, start, commands in under_way:
            if arrival == block:
                card.plan(start, commands, card.machine.sample)
    return np.array(record)[:, :, 0], card, loop


def test_the_example_is_the_papers_galvo_under_unit_feedback():
    plant = load_settings(CONFIG / "galvo_harmonic.yaml")
    closed = control.feedback(control.tf(plant["plant.num"], plant["plant.den"], True))
    assert load_settings(EXAMPLE)["plant.den"] == pytest.approx(closed.den[0][0], abs=1e-12)


def test_the_lead_is_certified_as_dead_time():
    streamed = rc.design(EXAMPLE, {"plant.delay": 0.001}).certificate
    delayed = rc.design(EXAMPLE, {"block.size": None, "block.lead": None, "plant.delay": 0.101}).certificate
    assert streamed.stable
    assert streamed.peak_sensitivity == pytest.approx(delayed.peak_sensitivity)
    assert streamed.settling_time > 0.101


def test_streaming_equals_the_simulation_and_removes_the_error():
    record, card, _ = stream(150)
    assert record.ravel() == pytest.approx(rc.simulate(rc.design(EXAMPLE), 3.0).measurement, abs=1e-9)
    assert record[-1].std() < 0.01 * record[2].std()
    assert (card.played, card.late) == (150 - LEAD // SIZE, 0)


@pytest.mark.parametrize(
    ("fault", "late"),
    [
        ({"delivery": lambda block: (7,) if 150 <= block < 160 else (0,)}, 10),
        ({"delivery": lambda block: (block % 5, 9)}, 0),
        ({"heard": lambda block: not 150 <= block < 160}, 10),
        ({"heard": lambda block: 2}, 0),
    ],
    ids=["late", "shuffled and repeated answers", "lost measurements", "repeated measurements"],
)
def test_a_block_out_of_time_is_harmless(fault, late):
    record, card, loop = stream(280, **fault)
    sizes, uncorrected = record.std(1), record[2].std()
    assert card.late == late
    assert sizes[150:].max() < 1.1 * uncorrected
    assert sizes[-1] < 0.01 * uncorrected
    assert not loop.tripped


def test_a_stop_drops_what_is_planned():
    card = BufferedMachine(LiveMachine(load_settings(EXAMPLE)), SIZE)
    card.plan(0, np.ones((3 * SIZE, 1)), 0)
    assert card.play()[-80:].mean() == pytest.approx(1.1831 / 1.161, abs=1e-3)  # the static gain
    card.stop(np.zeros(1))
    assert card.play()[-80:].mean() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"block.lead": 0.02}, "longer than a block"),
        ({"block.lead": 100}, "unit is seconds"),
        ({"block.lead": None}, "block.lead"),
        ({"block.size": None}, "block.size"),
        ({"baseline.kp": 1}, "stays in the drive"),
        ({"camera.measure": "x"}, "camera.measure"),
    ],
)
def test_settings_that_cannot_stream_are_refused(changes, cause):
    with pytest.raises(rc.SettingsError, match=cause):
        rc.design(EXAMPLE, changes)


def test_a_method_with_several_commands_a_sample_is_refused():
    changes = {f"baseline.{name}": None for name in ("num", "den", "kp", "ki", "kd")}
    with pytest.raises(rc.SettingsError, match="one command a sample"):
        rc.design(
            CONFIG / "spot_mr_fmdob.yaml", {**changes, "camera.measure": None, "block.size": 1, "block.lead": 0.02}
        )


def test_a_design_that_counts_on_its_lead_is_not_exported():
    with pytest.raises(rc.SettingsError, match="certified with a lead"):
        controller_program(rc.design(EXAMPLE))
