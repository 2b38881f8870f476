import re

import numpy as np
import pytest
from common import CONFIG, GALVO, add_on
from scipy import signal

import repetitive_control as rc
from repetitive_control.cli.main import main


def test_of_equally_good_candidates_auto_takes_harmonic():
    (choice,) = rc.design(add_on()).choices.values()
    errors = {candidate.method: candidate.predicted_error for candidate in choice.candidates}
    assert choice.method == "harmonic"
    assert errors["harmonic"] < 1e-9 < 0.1 < errors["plug_in"]


def test_with_a_wandering_fundamental_it_takes_a_wider_notch_but_keeps_the_margin():
    design = rc.design(add_on(wander=1))
    harmonic = rc.design(add_on(wander=1, method="harmonic"))
    assert design.certificate.lines[-1].worst_residual < 0.3 * harmonic.certificate.lines[-1].worst_residual
    assert design.certificate.peak_sensitivity < 2.02

    daring = rc.design(add_on(wander=1, classic={"gain": 0.9}))
    classic = next(each for each in daring.choices[""].candidates if each.method == "classic")
    assert classic.predicted_error == min(each.predicted_error for each in daring.choices[""].candidates)
    assert "peak sensitivity over" in classic.remark
    assert daring.method != "classic"


def test_each_family_gets_a_choice_of_its_own():
    design = rc.design(add_on(family={"fast": {"fundamental": 310.0}}))
    assert (design.method, design.certificate.stable) == ("harmonic + mr_fmdob", True)
    assert max(line.residual for line in design.certificate.lines) < 1e-6


def test_design_prints_the_comparison_and_the_reason(capsys):
    assert main(["design", str(CONFIG / "galvo_harmonic.yaml"), "--method", "auto"]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"harmonic .* chosen\n(.*\n)* +wide_band +\d", printed)
    assert "Choice: harmonic has the lowest predicted error" in printed


@pytest.mark.parametrize(
    ("example", "changes", "code", "sections"),
    [
        ("galvo_multirate", [], 0, ["Sensitivity", "Filters", "Stability criterion", "Aliased", "Simulated run"]),
        ("stage_mr_fmdob", ["--set", "plant.delay=0.01"], 1, ["unstable", "Stability criterion"]),
    ],
)
def test_the_report_is_one_page_that_needs_no_other_file(tmp_path, example, changes, code, sections):
    source = tmp_path / "<b>.yaml"
    source.write_bytes((CONFIG / f"{example}.yaml").read_bytes())
    assert main(["design", str(source), *changes, "--report", str(tmp_path / "report.html")]) == code
    page = (tmp_path / "report.html").read_text()
    assert all(section in page for section in sections)
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert "<b>" not in page


def test_the_aliased_components_are_those_of_equations_8_and_17():
    frequencies = np.array([700.0, 3000.0, 5555.0])
    plant = {"num": [0.5], "den": [1, -0.5]}
    design = rc.design(CONFIG / "galvo_quasi.yaml", {"method": "multirate", "plant": plant, "multirate.alpha": 0.99})
    slow = np.exp(2j * np.pi * frequencies / 16000)[:, None]
    fast = np.exp(2j * np.pi * (frequencies[:, None] - 16000 * np.arange(3)) / 48000)
    learned = (1 - 0.99**40) / (fast**40 - 0.99**40) * np.abs((1 + fast) / 2) ** 6
    response = 0.5 / (slow - 0.5)
    expected = 1 + response * (1 + learned / response) / (1 - learned)
    assert design.certificate.aliased_components(frequencies) == pytest.approx(expected, rel=1e-6)


def test_the_bound_on_model_error_of_the_wide_band_design_is_near_the_papers():
    certificate = rc.design(CONFIG / "galvo_wide_band.yaml").certificate
    # The paper does not state its inverse, on which the frequency of its -5.25 dB depends.
    assert 20 * np.log10(certificate.model_error_bound) == pytest.approx(-5.25, abs=0.5)

    frequencies = np.linspace(1, 8000, 8000)
    loop = signal.freqz([0, *GALVO[0]], GALVO[1], frequencies, fs=16000)[1]
    alone = rc.design(CONFIG / "galvo_none.yaml").certificate
    assert alone.model_error_bound == pytest.approx(np.abs(1 + 1 / loop).min(), rel=1e-5)
    assert alone.model_error_frequency == pytest.approx(frequencies[np.abs(1 + 1 / loop).argmin()], abs=5)
