import json
import re

import numpy as np
import pytest
from common import CONFIG

from repetitive_control.cli.main import main

GALVO, STAGE = str(CONFIG / "galvo_multirate.yaml"), str(CONFIG / "stage_mr_fmdob.yaml")


def report(capsys, *words, code=0):
    assert main([*words, "--json"]) == code
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_design_reports_the_certificate(capsys):
    found = report(capsys, "design", STAGE, "--set", "mr_fmdob.commands_per_sample=3")
    assert (found["stable"], found["command_rate"]) == (True, 7920)
    assert found["lines"][0]["between_samples"] == pytest.approx(0.120, abs=0.001)
    assert main(["design", STAGE]) == 0
    assert re.search(r"2376 Hz .* 3\.74%", capsys.readouterr().out)


@pytest.mark.parametrize("verb", ["design", "simulate"])
def test_an_unstable_design_is_reported_and_fails(capsys, verb):
    assert report(capsys, verb, STAGE, "--set", "plant.delay=0.01", code=1)["stable"] is False
    assert main([verb, STAGE, "--set", "plant.delay=0.01"]) == 1
    assert "unstable" in capsys.readouterr().out


def test_simulate_compares_with_the_baseline_and_writes_files(capsys, tmp_path):
    found = report(capsys, "simulate", GALVO, "--plot", str(tmp_path / "a.png"), "--csv", str(tmp_path / "a.csv"))
    assert found["three_sigma"] == pytest.approx(0.0060, abs=0.0001)
    assert found["baseline"]["three_sigma"] == pytest.approx(0.01474, abs=0.0001)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert 3 * np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)["measurement"][-400:].std() < 0.0061


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["design", "missing.yaml"], "missing.yaml: cannot be read"),
        (["run", "missing.yaml"], "missing.yaml: cannot be read"),
        (["design", str(CONFIG)], "cannot be read"),
        (["design", GALVO, "--set", "harmonics"], "NAME=VALUE"),
        (["design", GALVO, "--method", "magic"], "method: must be one of"),
        (["simulate", GALVO, "--duration", "1e12"], "simulation.duration"),
        (["simulate", GALVO, "--set", "simulation.amplitudes=[1,2]"], "2 values for 5 lines"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(capsys, words, message):
    assert main(words) == 2
    assert message in capsys.readouterr().err
