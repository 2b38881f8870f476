import pytest
from common import CONFIG, ROOT, add_on

import repetitive_control as rc
from repetitive_control.cli.reference import page
from repetitive_control.designing.settings_files import load_settings

EXAMPLE = CONFIG / "galvo_multirate.yaml"
TEXT = EXAMPLE.read_text()


def load(tmp_path, content, **options):
    path = tmp_path / "settings.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(path, **options)


def test_the_sample_of_format_1_opens_whole():
    settings = load_settings(ROOT / "test/samples/settings_v1.yaml")
    assert (settings["method"], settings["sample_rate"], settings["multirate.alpha"]) == ("multirate", 16000, 0.999)
    assert settings["multirate.plant.num"] == (0.061, 0.103, 0.061)
    assert rc.design(settings).certificate.stable


def test_the_reference_page_is_current():
    assert (ROOT / "docs/settings.md").read_text() == page(), "run `make docs`"


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        ("# µm\n" + TEXT).encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("16000.0", "16e3").replace("1200.0", "01200").replace("0.999", "'0.999'"),
        TEXT.replace("/**:", "repetitive_controller:"),
        TEXT.replace("/**:", "/cell/any_name:"),
        TEXT + "camera:\n  ros__parameters:\n    exposure: 3\n    joints: [a]\n",
        TEXT + "    use_sim_time: false\n    safe_command: null\n",
        "\n".join(line[4:] for line in TEXT.splitlines()[3:]),
    ],
    ids=range(11),
)
def test_the_same_settings_written_differently(tmp_path, content):
    assert load(tmp_path, content).given == load_settings(EXAMPLE).given


def test_a_node_takes_its_own_section(tmp_path):
    text = "/**:\n  ros__parameters: {sample_rate: 5}\n"
    text += "left:\n  ros__parameters: {fundamental: 1}\ncell:\n  right:\n    ros__parameters: {fundamental: 2}\n"
    assert load(tmp_path, text, node="/cell/right").given == {"sample_rate": 5, "fundamental": 2}
    with pytest.raises(rc.SettingsError, match="/left, /cell/right"):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no settings"),
        ("a: [1\nb: 2", "line 2"),
        ("plant:\n\tnum: [1]", "tabs"),
        ("method: none\nmethod: auto", "line 2.*'method' is given twice"),
        ("method: !!python/object/apply:os.getcwd []", "line 1"),
        (TEXT + "fundamental: 3", "fundamental: is outside 'ros__parameters'"),
        (TEXT.replace("ros__parameters", "ros_parameters"), "must be inside 'ros__parameters'"),
        ("a: &a {b: *a}", "nested too deeply|line 1"),
        ("format_version: 2\nnew_thing: 1", "format_version: is 2"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not YAML"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(rc.SettingsError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fundemental": 3}, "fundemental: .*did you mean 'fundamental'"),
        ({"plant.dealy": 3}, "did you mean 'plant.delay'"),
        ({"kp": 3}, "did you mean 'baseline.kp'"),
        ({"method": "harmonics"}, "did you mean 'harmonic'"),
        ({"baseline": 3}, "baseline: is a group"),
        ({"plant": {"num": None, "den": None}}, "plant.num: is required"),
        ({"sample_rate": None}, "sample_rate: is required"),
        ({"fundamental": None}, "fundamental: is required"),
        ({"sample_rate": 0}, "sample_rate: must be at least"),
        ({"sample_rate": True}, "sample_rate: must be a number"),
        ({"sample_rate": "500,5"}, "decimal point"),
        ({"fundamental": float("nan")}, "fundamental: must be a finite"),
        ({"harmonics": [1, -2]}, "harmonics: must be above 0"),
        ({"harmonics": [[1]]}, "harmonics: must be a number"),
        ({"command_limits": [1, -1]}, "command_limits"),
        ({"command_limits": [1]}, "command_limits"),
        ({"plant.num": [0]}, "plant.num: is all zeros"),
        ({"plant.num": [1, 2, 3, 4]}, "not be causal"),
        ({"plant": {"domain": "z", "num": [1], "den": [1], "delay": 0}}, "at least one sample"),
        ({"plant.den": [1, 1e300, 0]}, "too large or too small"),
        ({"plant.delay": 3000}, "its unit is seconds"),
        ({"baseline": {"kp": 1, "num": [1]}}, "not both"),
        ({"baseline": {"num": [1, 2]}}, "not be causal"),
        ({"method": "plug_in", "fundamental": 120}, "too short"),
        ({"method": "plug_in", "plug_in.lowpass_order": 1.5}, "whole number"),
    ],
)
def test_a_bad_setting_is_named_with_the_cause(changes, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.design(add_on(), changes)
    assert issubclass(rc.SettingsError, ValueError)
