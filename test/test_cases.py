"""Each row of samples/cases/cases.tsv: a file in a layout that users bring, with made-up numbers and a known answer."""

import json

import numpy as np
import pytest
from common import ROOT

from repetitive_control.cli.main import main
from repetitive_control.recordings.responses import read_response

CASES = ROOT / "test/samples/cases"
ROWS = dict(line.split("\t") for line in (CASES / "cases.tsv").read_text().splitlines()[1:])
ARGUMENTS = {row.split()[1]: row.split() for row in ROWS}
READERS = {"bag": "rosbags", "ros1": "rosbags", "log.tdms": "nptdms", "time_history": "pyuff"}
# Those whose whole answer is 7.3 Hz and its second harmonic. The others have tests of their own.
PLAIN = [row.split()[1] for row, answer in ROWS.items() if answer.startswith("7.3 Hz, harmonics [1, 2]")]
PLAIN.remove("rostopic_two_publishers.csv")


@pytest.fixture
def run(capsys, monkeypatch):
    """The report, or with another exit code than 0 the message."""

    def run(name, *more, code=0):
        for start, module in READERS.items():
            if name.startswith(start):
                pytest.importorskip(module)
        monkeypatch.chdir(CASES)
        assert main([*ARGUMENTS[name], *more, "--json"]) == code
        printed = capsys.readouterr()
        return printed.err if code else json.loads(printed.out)

    return run


def assert_one_family(report, fundamental, harmonics, rel=2e-4):
    (family,) = report["families"]
    assert (family["fundamental"], family["harmonics"]) == (pytest.approx(fundamental, rel=rel), harmonics)


def test_every_row_is_tested():
    source = (ROOT / "test/test_cases.py").read_text()
    assert [name for name in ARGUMENTS if name not in PLAIN and f'"{name}"' not in source] == []


@pytest.mark.parametrize("name", PLAIN)
def test_the_plain_answer(run, name):
    report = run(name)
    assert report["sample_rate"] == 100
    assert_one_family(report, 7.3, [1, 2])


@pytest.mark.parametrize("name", ["labview_no_x.lvm", "halscope_old.log", "halscope_old_comma.log"])
def test_the_rate_is_in_the_header_too(run, monkeypatch, name):
    monkeypatch.setitem(ARGUMENTS, name, ARGUMENTS[name][:-2])
    assert_one_family(run(name), 7.3, [1, 2])


def test_impacts(run):
    assert_one_family(run("impacts.npy"), 10.76, list(range(1, 56)))


def test_a_fast_sensor_keeps_its_rate(run):
    report = run("bag_fast_sensor.mcap")
    assert (report["sample_rate"], report["notes"]) == (500, [])
    assert_one_family(report, 87, [1])


def test_a_short_topic_cuts_nothing(run):
    assert run("bag_short_topic.mcap")["notes"] == []


def test_two_publishers(run):
    assert "'axis', 'finger' alternate in 'field.name0'" in run("rostopic_two_publishers.csv", code=2)
    report = run("rostopic_two_publishers.csv", "--where", "field.name0=axis")
    assert report["sample_rate"] == 50
    assert_one_family(report, 7.3, [1, 2])


def test_a_sparse_export(run):
    report = run("plotjuggler_sparse.csv")
    plant = report["arx"]["plant"]
    assert (report["sample_rate"], plant["delay"]) == (100, 0)
    assert plant["num"] + plant["den"] == pytest.approx([0.4, 1, -0.6], abs=1e-3)


def test_a_position_that_wraps(run):
    report = run("position_wrapped.csv")
    assert_one_family(report, 13.2, [1])
    assert "wraps every 6.283" in report["notes"][0]


def test_two_periods(run):
    report = run("two_periods.csv")
    assert "about 200 Hz. The record is too short to resolve it, with 2 periods" in report["notes"][0]
    assert report["settings"] == ""


def test_a_line_on_a_drift(run):
    assert_one_family(run("drift.csv"), 1 / 480, [1], rel=0.012)  # a tenth of a cycle over the record


def test_a_dropped_frame(run):
    assert_one_family(run("phd2_drop.txt"), 1 / 120, [1], rel=1e-3)


def test_a_bag_with_no_definitions(run):
    report = run("bag_humble_no_definitions.db3")
    assert_one_family(report, 7.3, [1, 2])
    assert "the bag has no definition of control_msgs" in report["notes"][0]


@pytest.mark.parametrize(("name", "file"), [("ltspice_ac.yaml", "ltspice_ac.txt"), ("bode100.yaml", "bode100.csv")])
def test_responses(run, name, file):
    frequencies, response = read_response(CASES / file)
    s = 2j * np.pi * frequencies
    np.testing.assert_allclose(response, 35500 / (s**2 + 264 * s + 35500) * np.exp(-0.003 * s), rtol=1e-4)
    assert run(name)["stable"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("fra_dbm.yaml", "is a level, not a gain"),
        ("alias_map.yaml", "aliases repeat over"),
        ("delay_100.yaml", "seconds"),
    ],
)
def test_refusals(run, name, cause):
    assert cause in run(name, code=2)
