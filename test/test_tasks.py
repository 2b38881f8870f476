"""Follows the README's first screen and the four task pages on simulated machines, with the pages' own files."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from common import needs_mujoco, rms
from manual import code, page, verbs

import repetitive_control as rc
from benchmarks import first_screen
from benchmarks.first_screen import Robot
from repetitive_control.cli.main import main
from repetitive_control.designing.settings_files import load_settings
from repetitive_control.recordings.response_writer import write_columns


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def settings_of(task):
    (text,) = code(page(f"{task}.md"), "yaml")
    (path := Path(f"{task}.yaml")).write_text(text)
    return path


def work(robot, loop, samples, **given):
    for _ in range(samples):
        robot.write(loop.step(robot.read(), **{name: read() for name, read in given.items()}))
    return rms(robot.errors[-samples:])


@needs_mujoco
def test_the_readme_and_the_arm(tmp_path):
    """The page's autotune is the README's, through the plugin."""
    untuned, _, tuned = verbs("arm.md")
    given = load_settings(settings_of("arm")).given
    assert main(untuned) == 0

    robot, doing = first_screen.run(tmp_path)
    assert given.items() <= load_settings("tuned/settings.yaml").given.items()
    before = rms(robot.errors[:1200])
    assert rms(robot.errors[-1200:]) < 0.01 * before
    assert [text.get_text().strip() for text in first_screen.draw(robot, doing).axes[0].texts] == [
        "listens",
        "measures",
        "learns",
    ]

    assert main(tuned) == 0
    assert "repetitive_controller" in yaml.safe_load(Path("arm/controllers.yaml").read_text())
    robot, loop = Robot("arm_trigger"), rc.start("tuned/settings.yaml")
    work(robot, loop, 1500, references=robot.references)  # five cycles
    assert work(robot, loop, 600, references=robot.references) < 0.01 * before


def test_the_motor():
    """With the loop that the node runs in its place."""
    profile = {"simulation.motor.times": [1e-6, 1e6], "simulation.motor.speeds": [12.6 / (2 * np.pi)] * 2}
    robot, loop = Robot("motor_angle", profile | {"simulation.noise": 0.005}), rc.start(settings_of("motor"))
    shaft = {"angles": lambda: robot.read("position")}
    work(robot, loop, 400, **shaft)
    before, tuning = work(robot, loop, 800, **shaft), loop.autotune("tuned")
    while not tuning.done:
        work(robot, loop, 100, **shaft)
    assert "angle" in tuning.summary
    assert work(robot, loop, 800, **shaft) < 0.03 * before

    loop.save("state.json")
    assert main(verbs("motor.md")[-1]) == 0
    table = np.abs(np.fft.rfft(np.loadtxt("cogging.csv", delimiter=",", skiprows=1)[:, 1])) / 512
    assert table[[1, 3, 18, 36]] == pytest.approx([0.008, 0.012, 0.05, 0.02], rel=0.2)  # the simulated load

    faster = {"simulation.motor.speeds": [3.0, 3.0]}
    robot, loop = Robot("motor_angle", profile | faster), rc.start("tuned/settings.yaml", {"state_file": "state.json"})
    work(robot, loop, 200, references=robot.references, **shaft)
    assert work(robot, loop, 400, references=robot.references, **shaft) < 0.2 * before


def test_the_scanner():
    make, identify, design, export = verbs("scanner.md")
    assert main(make) == 0
    time, commands = np.loadtxt("excitation.csv", delimiter=",", skiprows=1, unpack=True)
    stage = Robot("nanopositioner_classic", {"simulation.noise": 1e-3}).machine
    write_columns(Path("log.csv"), {"time": time, "command": commands, "position": stage.play(commands[:, None])[:, 0]})
    assert main(identify) == 0
    path = settings_of("scanner")
    assert [main(design), main(export)] == [0, 0]
    assert "scanner_step(" in Path("firmware/scanner.h").read_text()

    before, after = (
        rms(rc.simulate(rc.design(path, {"simulation.hardware": "nanopositioner", **changes}), 2).error[-1000:])
        for changes in ({"method": "none"}, {})
    )
    assert after < 0.03 * before


def test_the_vibration():
    swings = {"jump_times": range(0, 200, 10), "jump_frequencies": [27, 24] * 10, "jump_duration": 10}
    robot = Robot("vibration_adaptive_pff", {f"simulation.vibration.{name}": each for name, each in swings.items()})
    settings_of("vibration")
    (block,) = code(page("vibration.md"), "python")
    exec(block, names := {"robot": robot})
    assert "whose frequency moves" in names["tuning"].summary
    assert work(robot, names["loop"], 2000) < 0.1 * rms(robot.errors[:400])
    assert [main(words) for words in verbs("vibration.md")] == [0]
