"""`auto` does no harm: each choice is run on a plant that SciPy samples."""

import importlib.util
from types import SimpleNamespace

import numpy as np
import pytest
from brute_force import Matrices, Truth
from common import ROOT, HeldPlant, add_on, close, rms, servo, sines
from scipy import signal

import repetitive_control as rc
from repetitive_control.cli.report_plots import plots


def rig(name):
    path = ROOT.parent / f"shared/rigs/{name}.py"
    if not path.exists():
        pytest.skip("the rigs are absent")
    spec = importlib.util.spec_from_file_location(name, path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def test_on_the_arm_it_does_as_well_as_classic(tmp_path):
    pytest.importorskip("mujoco")
    arm = rig("arm").Arm()
    settings = arm.settings_with_responses(tmp_path)
    designs = [rc.design(settings, joint=joint) for joint in settings["joints"]]
    controllers = [design.controller() for design in designs]
    loop = SimpleNamespace(
        step=lambda *given: [each.step(*own) for each, *own in zip(controllers, *given, strict=True)]
    )
    assert arm.work(loop, 5)[-1] < 0.14  # mrad; classic at a gain of 1 leaves 0.12
    assert max(design.certificate.peak_sensitivity for design in designs) <= 2


def test_a_candidate_over_the_margin_is_slowed_to_it():
    design = rc.design(add_on(fundamental=10, harmonic={"max_sensitivity": 1.1}))
    classic = next(each for each in design.choices[""].candidates if each.method == "classic")
    assert not classic.remark
    # With an exact inverse the peak is 2/(2 − gain).
    assert 1.09 < 2 / (2 - classic.settings["classic.gain"]) <= 1.1


@pytest.mark.parametrize(
    "changes",
    [{}, {"baseline.kp": 0.5}, {"family.other.fundamental": 11.0}],
    ids=["alone", "proportional", "two families"],
)
def test_it_removes_a_constant(changes):
    def left(method):
        design = rc.design(add_on(method=method), changes)
        return close(design.controller(), HeldPlant(servo(delay=0.003), 500, 2), np.ones(5000))[0][-500:].mean()

    assert left("harmonic") < -0.6
    assert abs(left("auto")) < 0.01


def test_a_constant_counts_against_a_memory_whose_filter_would_leave_it(tmp_path):
    plant = Truth.mode(2, 0.05).changed(delay=0.01)
    files = {"response_files": [plant.write(tmp_path / "a.csv", np.arange(0.05, 50.01, 0.05), 100)]}
    settings = add_on(sample_rate=100, fundamental=2.7, wander=0.5, plant=files)

    def left(method):
        loop = Matrices(rc.design(settings, {"method": method}).assembly)
        return loop.errors(loop.sensitivity(plant), [0])[0]

    assert left("auto") < 1e-6 < 0.5 < left("classic")


def test_it_says_so_where_its_choice_leaves_a_constant():
    design = rc.design(add_on(fundamental=310, harmonics=[1]))
    assert design.method == "mr_fmdob"
    assert any("leaves 100% of a constant error" in note for note in design.notes)


@pytest.mark.parametrize(
    "changes",
    [{"baseline.ki": 20}, {"plant.num": [200, 0]}, {"harmonic.constant": False}],
    ids=["the baseline does", "no static gain", "told not to"],
)
def test_it_adds_no_integrator_where_that_is_of_no_use(changes):
    design = rc.design(add_on(), changes)
    assert (design.method, design.certificate.stable, "integrator" in design.details) == ("harmonic", True, False)


@pytest.mark.parametrize("form", ["models", "files"])
def test_it_leaves_out_the_lines_on_which_the_plants_disagree(tmp_path, form):
    plants = [Truth.mode(hz, 0.05).changed(delay=0.002) for hz in (26, 35)]  # 30 Hz is above one and below the other
    files = [plant.write(tmp_path / f"{k}.csv", np.arange(0.25, 250.1, 0.25), 500) for k, plant in enumerate(plants)]
    given = [plant.settings() for plant in plants] if form == "models" else {"response_files": files}
    settings = add_on(plant=given, fundamental=10, harmonics=[1, 3, 6])
    assert not rc.design(settings, {"method": "harmonic"}).certificate.peak_sensitivity < 4
    design = rc.design(settings)
    assert "disagree too much in phase at 30 Hz" in design.notes[0]
    loop = Matrices(design.assembly)
    for plant in plants:
        assert loop.radius(plant) < 1
        assert loop.errors(loop.sensitivity(plant), [10, 60]).max() < 0.01


def test_with_no_line_in_agreement_it_learns_nothing():
    design = rc.design(add_on(plant=[servo(), servo(gain=-0.5)]))
    assert (design.method, design.certificate.stable) == ("none", True)
    assert "leaves 100% of the error. The plants differ" in design.warnings[0]


def drive(repeating, seconds, seed):
    """A spindle's runout at 120 Hz and its harmonics, and noise from the discs that lies between them."""
    noise = np.random.default_rng(seed).normal(size=round(seconds * 12_000))
    noise = signal.sosfilt(signal.butter(2, [200, 1500], "bandpass", fs=12_000, output="sos"), noise)
    lines = sines(120 * np.arange(1, 13), 12_000, noise.size)
    return np.sqrt(repeating) * lines / rms(lines) + np.sqrt(1 - repeating) * noise / rms(noise)


@pytest.mark.parametrize("repeating", [0.05, 0.9])
def test_with_a_recording_it_minimises_the_whole_error(tmp_path, repeating):
    recorded = drive(repeating, 2, 0)
    np.savetxt(tmp_path / "a.csv", np.c_[np.arange(recorded.size) / 12_000, recorded], header="time error", comments="")
    plant = servo(1500, delay=1 / 12_000)
    settings = {"sample_rate": 12_000, "fundamental": 120, "harmonics": range(1, 13), "plant": plant, "wander": 0.05}
    disturbance = drive(repeating, 3, 1)

    def left(design):
        return rms(close(design.controller(), HeldPlant(plant, 12_000, 1), disturbance)[0][-12_000:])

    design = rc.design(settings, {"error_recording": tmp_path / "a.csv"})
    predicted = next(each.predicted_error for each in design.choices[""].candidates if each.method == design.method)
    found = left(design) / rms(disturbance[-12_000:])
    assert found == pytest.approx(predicted, abs=0.02)
    assert found < min(1, 1.08 * np.sqrt(1 - repeating))  # the least, were the lines gone and the noise as it was
    assert any("little to gain" in warning for warning in design.warnings) == (repeating < 0.5)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [("time left right", 1000, "needs one column 'error'"), ("time error x", 100, "1.5 periods .* at least 4")],
)
def test_a_recording_that_cannot_be_used_is_named(tmp_path, header, rows, message):
    np.savetxt(tmp_path / "a.csv", np.outer(np.arange(rows), [0.002, 1, 2]), header=header, comments="")
    with pytest.raises(rc.SettingsError, match=f"error_recording: .*{message}"):
        rc.design(add_on(error_recording=tmp_path / "a.csv"))


def test_each_joint_has_its_own_column_of_the_recording(tmp_path):
    columns = np.c_[sines([7.3], 500, 5000), np.random.default_rng(0).normal(size=5000)]
    np.savetxt(tmp_path / "a.csv", columns, header="pan tilt", comments="")
    settings = add_on(error_recording=tmp_path / "a.csv", joints=["pan", "tilt"])
    assert not rc.design(settings, joint="pan").warnings
    assert rc.design(settings, joint="tilt").method == "none"


def test_a_design_that_leaves_most_of_the_error_warns_and_names_what_would_help():
    inverter = rig("inverter")
    assert not rc.design(inverter.SETTINGS).warnings
    (warning,) = rc.design(inverter.SETTINGS, {"wander": 1}).warnings
    assert "of the error" in warning
    assert "Follow the fundamental" in warning


def test_the_reports_plot_shows_each_notch_and_labels_its_axis():
    _, _, figure = next(plots(rc.design(add_on(method="harmonic"))))
    (axes,) = figure.axes
    frequencies, decibels = axes.lines[0].get_data()
    assert all(decibels[np.abs(frequencies - line) < 0.01].min() < -100 for line in (7.3, 14.6, 21.9))
    low, high = axes.get_xlim()
    assert sum(low <= tick <= high for tick in axes.get_xticks()) >= 5
