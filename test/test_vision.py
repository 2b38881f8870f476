import numpy as np
import pytest
from common import CONFIG
from scipy import integrate, special

import repetitive_control as rc
from repetitive_control.designing.schema import DECLARATIONS
from repetitive_control.settings import Settings
from repetitive_control.simulation.live import LiveMachine
from repetitive_control.vision.frames import view_frame
from repetitive_control.vision.measure import measure_frame

ROWS, COLUMNS = np.ogrid[:120, :160]


def camera(measure, **more):
    return Settings(DECLARATIONS, {f"camera.{name}": value for name, value in {"measure": measure, **more}.items()})


PLACE = [camera("spot_x", origin=0), camera("spot_y", origin=0)]


def spot(x, y, radius=2.5):
    return np.exp(-((COLUMNS - x) ** 2 + (ROWS - y) ** 2) / (2 * radius**2))


def band(left, right):
    return (special.erf(COLUMNS - left) - special.erf(COLUMNS - right)) / 2 + 0 * ROWS


def mono8(values, noise=0.0, seed=0):
    return np.clip(np.rint(values + np.random.default_rng(seed).normal(0, noise, (120, 160))), 0, 255).astype("u1")


@pytest.mark.parametrize("radius", [1.0, 2.5, 12.0])
@pytest.mark.parametrize("background", [0, 120])
def test_a_centre_is_within_a_tenth_of_a_pixel_in_noise(radius, background):
    for seed, place in enumerate(np.random.default_rng(1).uniform(40, 80, (30, 2))):
        frame = mono8(background + 120 * spot(*place, radius), 2.0, seed)
        assert measure_frame(frame, PLACE) == pytest.approx(place, abs=0.1)


@pytest.mark.parametrize("width", [5.3, 24.75, 110.1])
def test_a_width_is_within_a_fifth_of_a_pixel_in_noise(width):
    for seed, left in enumerate(np.linspace(20, 21, 10)):
        frame = mono8(30 + 200 * band(left, left + width) * np.exp(-(((ROWS - 60) / 40) ** 4)), 2.0, seed)
        assert measure_frame(frame, [camera("width")]) == pytest.approx([width], abs=0.2)
        assert measure_frame(frame.T, [camera("height", scale=-2)]) == pytest.approx([2 * width], abs=0.4)


def test_a_width_is_at_half_height_or_at_the_threshold():
    frame = (10 + 100 * spot(70.3, 50, 8)).astype("f4")
    joints = [camera("width"), camera("width", threshold=10 + 100 * np.exp(-2)), camera("width", threshold=111)]
    assert measure_frame(frame, joints) == pytest.approx([8 * np.sqrt(8 * np.log(2)), 32, None], abs=0.1)


def test_a_band_may_cross_the_whole_region():
    frame = mono8(30 + 200 * band(60.2, 90.9))
    assert measure_frame(frame, [camera("width", region=[50, 40, 50, 8])]) == [None]  # it is most of the border
    assert measure_frame(frame, [camera("width", region=[50, 10, 50, 100])]) == pytest.approx([30.7], abs=0.1)


@pytest.mark.parametrize("where", [(0, 0), (100, 20), (50, 76), (52, 72), (50, 70)])
@pytest.mark.parametrize("value", [1e4, np.nan, np.inf, -np.inf])
def test_a_bad_pixel_hardly_moves_the_centre_or_the_width(where, value):
    frame = (5 + 50 * spot(70.3, 50.4)).astype("f4")
    frame[where] = value
    assert measure_frame(frame, PLACE) == pytest.approx([70.3, 50.4], abs=0.06)
    assert measure_frame(frame, [camera("width")]) == pytest.approx([2.5 * 2.355], abs=0.2)


def test_region_scale_and_origin():
    frame = mono8(200 * spot(30.25, 40.5) + 90 * spot(120.75, 80) + 90 * spot(41, 50))
    right = {"region": [100, 60, 60, 60]}
    joints = [camera("spot_x"), camera("spot_x", scale=-0.5, origin=100, **right), camera("spot_y", **right)]
    assert measure_frame(frame, joints) == pytest.approx([30.25 - 79.5, -0.5 * 20.75, 80 - 59.5], abs=0.02)


def test_a_spot_in_a_corner_is_found():
    assert measure_frame(mono8(200 * spot(159, 0)), PLACE) == pytest.approx([159, 0], abs=1.5)


@pytest.mark.parametrize(
    "frame",
    [
        mono8(0),
        mono8(255),
        mono8(100, 20),
        mono8(-3, 6),
        mono8(50, 0.3),
        mono8(COLUMNS),
        mono8(255 * spot(50, 50, 0.1)),
        np.full((120, 160), 0.1, "f4"),
        np.full((120, 160), np.nan, "f4"),
        np.full((120, 160), np.inf, "f4"),
    ],
    ids=["dark", "white", "noise", "clipped", "quiet", "ramp", "hot pixel", "uniform", "nan", "inf"],
)
def test_a_frame_with_no_spot_is_none(frame):
    assert measure_frame(frame, [*PLACE, camera("width")]) == [None] * 3


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("encoding", "kind", "colour"),
    [
        ("mono8", "u1", [200]),
        ("mono16", "u2", [4000]),
        ("rgb8", "u1", [200, 0, 0]),
        ("bgr8", "u1", [0, 30, 200]),
        ("32FC1", "f4", [1e-3]),
    ],
)
def test_each_encoding_is_read_in_place(encoding, kind, colour, order, padding):
    pixels = ((0.1 + spot(33.3, 71.8))[..., None] * colour).astype(order + kind)
    data = bytearray(b"".join(row.tobytes() + b"\xff" * padding for row in pixels))
    frame = view_frame(data, encoding, 160, 120, len(data) // 120, order == ">")
    assert np.array_equal(frame, pixels)
    assert np.shares_memory(frame, np.frombuffer(data, "u1"))
    assert measure_frame(frame, PLACE) == pytest.approx([33.3, 71.8], abs=0.02)


@pytest.mark.parametrize(
    ("layout", "settings", "cause"),
    [
        (("yuv422", 8, 8, 16), {}, "encoding is 'yuv422'"),
        (("mono16", 8, 8, 16), {}, "data is short"),
        (("rgb8", 8, 8, 8), {}, "step is 8"),
        (("mono8", 0, 0, 0), {}, "empty"),
        (("mono8", 64, 1, 64), {}, "too small"),
        (("mono8", 8, 8, 8), {"region": [2, 0, 7, 8]}, "camera.region.*outside the 8×8"),
        (("mono8", 8, 8, 8), {"region": [0, 0, 8]}, "camera.region: must be"),
        (("mono8", 8, 8, 8), {"region": [0.5, 0, 4, 4]}, "whole pixels"),
        (("mono8", 8, 8, 8), {"scale": 0}, "camera.scale"),
    ],
)
def test_what_cannot_be_measured_is_named(layout, settings, cause):
    with pytest.raises(ValueError, match=cause):
        measure_frame(view_frame(bytes(64), *layout), [camera("spot_x", **settings)])


def test_the_spots_frames_show_both_axes():
    settings = rc.design(CONFIG / "spot_mr_fmdob.yaml").settings.changed({"joints": ["mirror_y", "mirror_x"]})
    frame = LiveMachine(settings).frame({"position": [0.123, -0.31]})
    joints = [camera("spot_y", scale=0.01), camera("spot_x", scale=0.01)]
    assert measure_frame(frame, joints) == pytest.approx([0.123, -0.31], abs=5e-4)
    covered = LiveMachine(settings.changed({"simulation.camera.covered": True}))
    assert measure_frame(covered.frame({"position": [0.123, -0.31]}), joints) == [None, None]


def scan(samples, rebuild_at=None):
    machine, widths = LiveMachine(rc.design(CONFIG / "melt_pool_harmonic.yaml", {"method": "none"}).settings), []
    machine.command(0, [30.0])
    for sample in range(samples):
        if sample == rebuild_at:
            machine.rebuild(machine.settings)
        widths.extend(machine.advance()[1])
    return np.array(widths)


def test_the_melt_pool_spikes_at_the_start_of_each_track():
    tracks = scan(200)[600:].reshape(3, -1)
    assert tracks[0] == pytest.approx(tracks[2], abs=1e-9)
    assert tracks.mean() == pytest.approx(0.25, rel=0.05)
    assert tracks[0].argmax() < 0.15 * tracks.shape[1]

    def rise(age, track):
        along = (0.005 - 0.1 * (age - 0.1 * track + 0.05)) * (-1) ** track
        spread = 4 * 7e-6 * age
        return 60 / (3e6 * (np.pi * spread) ** 1.5) * np.exp(-(along**2 + (track * 0.25e-3) ** 2) / spread)

    preheat = sum(integrate.quad(rise, 0.1 * k - 0.05, 0.1 * k + 0.05, (k,))[0] for k in range(1, 7))
    in_the_middle = 2e3 * np.sqrt(60 / (np.pi * np.e * 3e5 * (1630 - preheat)))
    assert tracks[0, 100 + 14] == pytest.approx(in_the_middle, abs=1e-4)  # 7 ms of lag and latency later


def test_a_change_of_settings_does_not_move_the_scan():
    assert scan(90, rebuild_at=47) == pytest.approx(scan(90), abs=1e-12)


def test_the_melt_pool_refuses_a_rate_that_fits_no_track():
    with pytest.raises(rc.SettingsError, match="simple ratio"):
        rc.simulate(rc.design(CONFIG / "melt_pool_harmonic.yaml", {"method": "none", "sample_rate": 333.3}))
