"""Each command and each Python block of the manual is run here, or by a test that is named here."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml
from common import ROOT
from manual import PAGES, anchors, arguments, blocks, code, commands, page, prose
from test_guide import record

from repetitive_control.cli import reference
from repetitive_control.cli.main import VERBS, main, parser
from repetitive_control.designing.schema import DECLARATIONS
from repetitive_control.designing.settings_files import load_settings
from repetitive_control.methods import METHODS

TASKS, LAUNCH, CONTROL = "test_tasks.py::", "ros/test_launch.py::", "ros/test_ros2_control.py::"
DEMOS = "ros/test_fake_hardware.py::test_the_demos"

# The first pattern that matches the start of "page: command" counts. A Python block is the command `python`.
ELSEWHERE = {
    r".*: (repetitive-control|make) demo": DEMOS,
    r"motor.md: (ros2|repetitive-control (autotune|watch))": "ros/test_motor_page.py::test_the_page",
    r".*: repetitive-control autotune \S+yaml": "ros/test_arm_page.py::test_the_page",
    r".*: repetitive-control (autotune|watch)": "ros/test_verbs.py::test_ctrl_c_brings_back",
    r".*: repetitive-control send": CONTROL + "test_the_plugin_removes_the_ripple_after_a_retune",
    r".*: repetitive-control run": "ros/test_controller_node.py::test_it_removes_the_periodic_error",
    r"(README.md: python|arm.md: repetitive-control)": TASKS + "test_the_readme_and_the_arm",
    r"motor.md: repetitive-control": TASKS + "test_the_motor",
    r"scanner.md: repetitive-control": TASKS + "test_the_scanner",
    r"vibration.md: (python|repetitive-control)": TASKS + "test_the_vibration",
    r"own_machine.md: repetitive-control": "test_guide.py::test_the_guide",
    r"coupling.md: repetitive-control": "test_identify_coupled.py::test_the_commands_of_the_manual",
    r"identify.md: repetitive-control identify u_": "test_identify.py::test_the_mirror_matches",
    r"identify.md: repetitive-control": "test_identify.py::test_the_commands_of_the_manual_run",
    r".*: ros2 launch repetitive_control controller\.": LAUNCH + "test_the_guides_launch_command",
    r".*: ros2 launch repetitive_control galvo_blocks\.": LAUNCH + "test_the_galvo_streams_in_blocks",
    r".*: ros2 launch repetitive_control motor\.": LAUNCH + "test_the_other_machines_start",
    r".*: ros2 launch repetitive_control_plugins plugin\.": CONTROL + "test_the_plugin_removes_the_ripple",
    r".*: ros2 service call \S+/save": "ros/test_retuning.py::test_the_pump_starts_from_its_saved_state",
    r".*: ros2 service call \S+/autotune": "ros/test_autotune_service.py::test_one_call_tunes_two",
    r"ros.md: (colcon build|source)": LAUNCH + "test_a_fake_machine_is_activated",
    r"ros2_control.md: (colcon build|source)": CONTROL + "test_activation_deactivation",
}
NOT_RUN = {
    r".*: (make test|colcon test)": "it runs the tests",
    r".*: (rosdep install|python3 -m venv|\S+/pip install)": "it installs other projects' packages",
    r".*: (make bench|\S+ -m benchmarks|\S+/swap_cost)": "it measures time",
}


def accounted(path, words):
    line = f"{path.name}: {' '.join(words)}"
    return any(re.match(pattern, line) for pattern in ELSEWHERE | NOT_RUN)


def each(items):
    return [pytest.param(*item, id=f"{item[0].name}: {shlex.join(item[1])}") for item in items]


COMMANDS = [(path, words) for path in PAGES for words in commands(path)]
by_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """The paths that the pages name lead somewhere, and what they write is thrown away."""
    for name in ("config", "test"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)


def write_what_the_user_has(words):
    if "log.csv" in words:
        time = np.arange(4000) / 500
        table = np.column_stack([time, 5 + np.sin(30 * time), 5 * time])
        np.savetxt("log.csv", table, delimiter=",", header="time,Velocity,Position", comments="")
    if "my_bag" in words:
        record(Path("my_bag"), np.zeros(1000))


@pytest.mark.parametrize(("path", "words"), each(item for item in COMMANDS if not accounted(*item)))
def test_a_command_runs(checkout, path, words):
    if words[1:3] == ["-m", reference.__name__]:
        assert reference.main(words[3:]) == 0
        return
    assert arguments(words), "no test runs this command; write one, and name it in ELSEWHERE"
    write_what_the_user_has(words)
    assert main(arguments(words)) == 0


@pytest.mark.parametrize(("path", "words"), each(item for item in COMMANDS if accounted(*item)))
def test_a_command_that_is_not_run_here_names_what_exists(path, words):
    if own := arguments(words):
        assert parser().parse_args(own).execute
    elif words[:2] == ["ros2", "launch"]:
        package = ROOT / "ros2_control" if words[2].endswith("_plugins") else ROOT
        assert (package / "launch" / words[3]).is_file()
    elif words[0] == "make":
        assert re.search(rf"^{words[1]}:", (ROOT / "Makefile").read_text(), re.M)
    else:
        assert words[0].rpartition("/")[2] in {
            *("ros2", "colcon", "rosdep", "source", "python", "python3", "pip", "swap_cost")
        }


@pytest.mark.parametrize(("pattern", "test"), ELSEWHERE.items())
def test_a_test_that_is_named_exists(pattern, test):
    file, name = test.split("::")
    assert f"\ndef {name}" in (ROOT / "test" / file).read_text()


@by_page
def test_the_python_runs_and_the_yaml_loads(checkout, path):
    assert {block.language for block in blocks(path)} <= {"sh", "python", "yaml", "c", "text"}
    names = {}
    for block in [] if accounted(path, ["python"]) else code(path, "python"):
        exec(block, names)
    for block in code(path, "yaml"):
        # Other nodes' parameters, and those of ROS itself, are no settings.
        if not {"controller_manager", "qos_overrides", "command_joints"} & set(re.findall(r"\w+", block)):
            assert load_settings(yaml.safe_load(block)).given


@by_page
def test_each_link_and_each_path_leads_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", prose(path)):
        there = (path.parent / target).resolve() if target else path
        assert there.exists(), target
        assert not anchor or anchor in anchors(there), f"{target}#{anchor}"
    for named in re.findall(r"\b(?:config|test)/[a-z0-9_/*]+\.\w+", path.read_text()):
        assert list(ROOT.glob(named)), named
    for named in re.findall(r"`(test_\w+\.py)`", path.read_text()):
        assert list((ROOT / "test").rglob(named)), named


@by_page
def test_each_setting_that_is_named_exists(path):
    groups = {name.partition(".")[0] for name in DECLARATIONS if "." in name}
    for name in re.findall(r"`(\w+\.[a-z_.]+)[`:]", prose(path)):
        if name.partition(".")[0] in groups and not name.endswith((".csv", ".network", ".json", ".py", ".yaml")):
            assert any(f"{known}.".startswith(f"{name}.") for known in DECLARATIONS), name


def test_each_setting_is_on_the_page_or_is_printed_with_its_group(capsys):
    elsewhere = [name for name in DECLARATIONS if f"\n`{name}`|" not in reference.page()]
    groups = {name.partition(".")[0] for name in elsewhere}
    assert groups <= {*METHODS, "simulation"}
    assert reference.main(sorted(groups)) == 0
    assert sorted(re.findall(r"^(\S+):", capsys.readouterr().out, re.M)) == sorted(elsewhere)

    reference.main(["multirate"])
    assert "multirate_buffer" not in capsys.readouterr().out
    with pytest.raises(SystemExit, match="2"):
        reference.main(["clasic"])
    assert "did you mean 'classic'" in capsys.readouterr().err


def test_the_readme_leads_to_each_page_and_the_manual_names_each_verb():
    assert [path.name for path in PAGES[1:] if f"(docs/{path.name}" not in PAGES[0].read_text()] == []
    assert [verb for verb in VERBS if f"`{verb}`" not in page("usage.md").read_text()] == []


def test_the_pages_that_the_source_names_exist():
    folders = ("repetitive_control", "ros2_control", "launch", "config", "benchmarks")
    kinds = {".py", ".c", ".h", ".in", ".cpp", ".hpp", ".yaml"}
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*") if path.suffix in kinds]
    named = {found for path in sources for found in re.findall(r"\b(\w+\.md)\b#?([\w-]*)", path.read_text())}
    assert named
    for name, anchor in named:
        assert name in [path.name for path in PAGES]
        assert not anchor or anchor in anchors(page(name)), name
