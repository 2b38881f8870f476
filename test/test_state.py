import json
import math

import numpy as np
import pytest
from common import CONFIG, ROOT, add_on
from pump_bench import Bench, at

import repetitive_control as rc
from repetitive_control.running.freezing import freeze, prepare
from repetitive_control.running.state import load_state, restore, save_state, snapshot

SAMPLE = ROOT / "test/samples/state_v1.json"
NARROW = {"pole_placement.fundamental_range": [0.45, 0.55], "pole_placement.schedule_points": 3}


@pytest.fixture(scope="module")
def design():
    return rc.design(CONFIG / "pump_pole_placement_angle.yaml")


def first_turns(design, controller, standing, offset=0.0):
    """The variance of the speed from 1 s to 4 s after a start from rest, which a coast of its own left somewhere."""
    bench = Bench(design.settings)
    bench.run(lambda *_: 6.0, standing)
    bench.run(lambda *_: 0.0, 2)
    for _ in range(7):
        controller.step(None, np.pi)  # the sensor comes up late
    speeds, _, _ = bench.run(lambda speed, angle: controller.step(speed, np.pi, angle + offset), 4)
    return np.var(speeds[200:])


@pytest.mark.parametrize(("standing", "offset"), [(0.0, 0.0), (0.6, -2 * np.pi), (1.1, 2000 * np.pi)])
def test_the_restored_pump_starts_with_far_less_ripple(design, tmp_path, standing, offset):
    old, new = design.controller(), design.controller()
    Bench(design.settings).run(at(old, np.pi), 20.3)
    save_state(tmp_path / "state.json", design.settings, snapshot({"pump": old}))
    assert "goes on from" in restore(load_state(tmp_path / "state.json"), "pump", design, new)
    assert first_turns(design, new, standing, offset) < 0.1 * first_turns(design, design.controller(), standing)


def test_a_file_of_format_1_still_serves():
    saved = load_state(SAMPLE)
    design = rc.design(saved.settings)
    controller = design.controller()
    restore(saved, "pump", design, controller)
    assert first_turns(design, controller, 0.6) < 0.1 * first_turns(design, design.controller(), 0.6)


def test_the_settings_come_back_whole_and_a_state_in_time_is_not_played(tmp_path):
    design = prepare(rc.design(add_on(method="classic", command_limits=[-math.inf, 4.0], joints=["côté"])))
    controller, fresh = design.controller(), design.controller()
    for k in range(300):
        controller.step(math.sin(k), 0.0)
    save_state(tmp_path / "state.json", design.settings, {"côté": freeze(design, controller)})
    saved = load_state(tmp_path / "state.json")
    assert saved.settings.given == design.settings.given
    assert np.array_equal(saved.joints["côté"].signals["classic/buffer 0"], controller.past("classic/buffer 0"))
    assert "samples in time" in restore(saved, "côté", design, fresh)
    assert not any(fresh.step(0.0, 0.0) for _ in range(300))


@pytest.mark.parametrize(
    ("joint", "changes", "cause"),
    [
        ("belt", {}, "no such joint"),
        ("pump", {"plant.delay": 0.16}, "plant.delay"),
        ("pump", {"harmonics": [2]}, "harm"),
    ],
)
def test_a_state_that_does_not_fit_is_left_out(joint, changes, cause):
    saved = load_state(SAMPLE)
    design = rc.design(saved.settings, NARROW | changes)
    controller = design.controller()
    assert cause in restore(saved, joint, design, controller)
    assert controller.shaft_state() is None


def test_a_harmonic_that_spans_two_turns_is_not_restored(tmp_path):
    design = rc.design(CONFIG / "pump_pole_placement_angle.yaml", NARROW | {"harmonics": [0.5, 2]})
    controller = design.controller()
    controller.step(3.0, np.pi, 1.0)
    save_state(tmp_path / "state.json", design.settings, {"pump": controller})
    assert "not whole" in restore(load_state(tmp_path / "state.json"), "pump", design, design.controller())


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "empty"),
        (lambda text: text.replace("0.97", "0.98"), "checksum"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 2}), "has format 2"),
        (lambda text: "sample_rate: 500", "not a saved state"),
        (lambda text: "[1]", "not a saved state"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, spoil, cause):
    (tmp_path / "bad.json").write_text(spoil(SAMPLE.read_text()))
    with pytest.raises(rc.SettingsError, match=f"bad.json: .*{cause}"):
        load_state(tmp_path / "bad.json")


def test_a_missing_file_or_folder_is_named(design, tmp_path):
    with pytest.raises(rc.SettingsError, match="absent.json: cannot be read"):
        load_state(tmp_path / "absent.json")
    with pytest.raises(rc.SettingsError, match="state.json: cannot be written"):
        save_state(tmp_path / "absent/state.json", design.settings, {})
