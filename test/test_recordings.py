import argparse
import os
import struct
import subprocess
import sys
import zlib
from datetime import datetime, timedelta

import numpy as np
import pytest
from common import ROOT
from scipy.io import savemat

from repetitive_control import SettingsError
from repetitive_control.cli.recording import add_reading_options, recorded
from repetitive_control.recordings.signals import read_recording

T = np.arange(400) / 500
X = np.round(np.sin(2 * np.pi * 7 * T), 6)


def text(header="time,x", separator=",", times=T, values=X):
    return "\n".join([header, *(f"{t}{separator}{x}" for t, x in zip(times, values, strict=True))]) + "\n"


def dates(form):
    return [(datetime(2024, 1, 31, 23, 59, 59, 700000) + timedelta(seconds=t)).strftime(form) for t in T]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(tmp_path / "log.csv", **options)

    return read


FORMS = {
    "clean": text(),
    "decimal commas": text("Time;X", ";").replace(".", ","),
    "quoted decimal commas": text('time,"x', '","').replace("\n", '"\n"').replace(".", ",")[:-1],
    "utf-16": text("TIME\tX", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": text("Zeit [µs];x [°]", ";", np.arange(400) * 2000).encode("cp1252"),
    "spaces": text("# Time (ms)   x (V)", "   ", np.arange(400) * 2),
    "titles": "\ufeffRun 7\nRate,500\n\n" + text().replace("\n0.1,", "\n,\n\n# note\n0.1,") + "End of data\n",
    "units row": text("t,x\nms,V", times=np.arange(400) * 2),
    "epoch seconds": text(times=1.7e9 + T),
    "epoch nanoseconds": text("timestamp,x", times=1_700_000_000_123_456_789 + np.arange(400) * 2_000_000),
    "iso dates": text(times=dates("%Y-%m-%dT%H:%M:%S.%fZ")),
    "local dates": text("When;x", ";", dates("%d.%m.%Y %H:%M:%S,%f")),
    "midnight": text(times=dates("%H:%M:%S.%f")),
    "coarse stamps": text(times=np.arange(400) // 5 / 100),
    "missing stamps": text(times=["" if k in (0, 50, 51) else t for k, t in enumerate(T)]),
    "repeated row": text(times=np.insert(T, 200, T[200]), values=np.insert(X, 200, X[200])),
    "repeated stamp": text(times=np.where(np.arange(400) == 91, T[90], T)),
    "every row twice": text(times=np.repeat(T, 2), values=np.repeat(X, 2)),
    "newest first": text(times=T[::-1], values=X[::-1]),
    "cut off": text() + "0.8",
    "begun within a line": text("time,x,y\n3,0.5", values=[f"{x},1" for x in X]),
    "a message with numbers": text().replace("\n0.4,", "\nWARNING: overrun in cycle 200, 3\n0.4,"),
    "an abscissa": text("X-Axis,x"),
    "Windows' stamps": text(times=133_293_940_795_297_500 + np.arange(400) * 20_000),
    "keyed rows with one time": text("Name,x\nData-Type,REAL64\nSampleTime[ms],2\n", times=np.arange(400) * 2),
    "a source at the side": text(
        "", times=[f"{key},{t}" for key, t in zip(["Source,x"] + [","] * 399, T, strict=True)]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    recording = read(FORMS[form])
    assert recording.rate == 500
    np.testing.assert_array_equal(recording.signal("x"), X)


def test_no_header(read):
    np.testing.assert_array_equal(read(text("")).signal("2"), X)
    np.testing.assert_array_equal(read("\n".join(map(str, X)), rate=500).signal("1"), X)


def test_rounded_stamps_keep_the_rate_and_the_values(read):
    recording = read(text(times=np.round(np.arange(400) / 3000, 4)))
    assert (recording.rate, recording.notes) == (3000, ())
    np.testing.assert_array_equal(recording.signal("x"), X)


@pytest.mark.parametrize("jitter", [0, 0.05, 0.3])
def test_jitter_and_losses_keep_the_rate_and_the_phase(read, jitter):
    random = np.random.default_rng(1)
    times = (np.arange(5000) + random.uniform(-jitter, jitter, 5000)) / 1000
    times = np.delete(times, random.choice(np.arange(1, 4999), 100))
    recording = read(text(times=times, values=np.cos(2 * np.pi * 10 * times)))
    line = np.fft.rfft(recording.signal("x"))[50] / 2500
    assert recording.rate == 1000
    assert line == pytest.approx(1, abs=2e-3)
    assert "gaps" in " ".join(recording.notes)


def test_late_stamps_keep_the_rate(read):
    times = np.arange(5000) / 1000 + np.random.default_rng(2).exponential(3e-4, 5000)
    assert read(text(times=times, values=times)).rate == 1000


def test_an_angle_is_unwrapped_before_it_is_interpolated(read):
    kept = np.delete(np.arange(400), [*range(30, 60), 109])  # 300 degrees pass in the gap
    recording = read(text("t,Angle [deg]", times=T[kept], values=(10 * kept + 265) % 360))
    np.testing.assert_allclose(recording.signal("angle", angle=True), np.radians(10 * np.arange(400) + 265))
    np.testing.assert_allclose(recording.signal("angle"), (10 * np.arange(400) + 265) % 360)


def test_an_empty_cell_is_interpolated_and_noted(read):
    recording = read("t,x,mode\n0,1,on\n0.1,,on\n0.2,3,off\n")
    assert recording.signal("x").tolist() == [1, 2, 3]
    assert "line 3, column 'x'" in recording.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("t,x\n0,1\n0.1,oops\n0.2,3\n", "line 3, column 'x': 'oops' is not a number"),
        ("t,x\n0,1\n0.1,2,5\n0.2,3\n0.3,3\n", "line 3: has 3 cells"),
        ("t (ms);x\n0;1,234\n1;2,345\n", "line 2, column 'x'.*--decimal"),
        ("t,x\n0,1\n2,2\n4,3\n", "line 3, column 't'.*--time-unit"),
        ("y,x\n0,1\n2,2\n4,3\n", "no time column.*--rate"),
        (text(times=np.r_[T[:-1], 1e8]), "mostly gaps.*line 401"),
        (text(times=T % 0.4), "line 202, column 'time': the time jumps"),
        (text("t,xx"), "did you mean 'xx'"),
        (b"\x80\x04K\x01.", "pickle"),
        (b"\x93NUMPY\x01", "damaged"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
        (
            b"MATLAB 5.0".ljust(124) + b"\0\1IM\x0f\0\0\0\x20\0\0\0" + zlib.compress(struct.pack("<II", 14, 2**31)),
            "limit",
        ),
    ],
    ids=range(13),
)
def test_a_refusal_names_the_cause(read, content, message):
    with pytest.raises(SettingsError, match=message):
        read(content).signal("x")


def test_notes_are_only_about_the_columns_that_were_asked_for(read):
    content = "t,x,y,z,mode\n0,1,1,1,on\n0.1,2,,oops,on\n0.2,3,3,3,off\n"
    assert read(content, columns=["x"]).notes == ()
    assert [note.split(":")[0] for note in read(content).notes] == ["missing values interpolated", "left out"]


def test_a_rare_row_of_another_width_keeps_its_place(read):
    lines = [f"{x},0" for x in X]
    lines[100] += ",7"
    recording = read("\n".join(["x,y", *lines]), rate=500)
    np.testing.assert_array_equal(np.delete(recording.signal("x"), 100), np.delete(X, 100))
    assert "line 102: has 3 cells" in recording.notes[0]


def test_a_rare_word_among_numbers(read):
    recording = read(
        text(values=["OVERLOAD" if k == 90 else x for k, x in enumerate(X)]).replace("\n0.4,", "\nMark,7\n0.4,")
    )
    np.testing.assert_allclose(recording.signal("x"), np.r_[X[:90], (X[89] + X[91]) / 2, X[91:]])
    assert [note.split("line ")[-1] for note in recording.notes] == ["202", "92, column 'x'"]


def test_a_short_run_is_a_part_of_its_own(read):
    content = text(times=T[:4], values=X[:4]) + text()
    with pytest.raises(SettingsError, match="2 parts with --part. They have 4, 400 rows"):
        read(content)
    np.testing.assert_array_equal(read(content, part=2).signal("x"), X)


def test_another_table_may_follow(read):
    steps = "".join(f"West,{k}\n" for k in range(70))
    content = text("t,y,z,x", values=[f"0,0,{x}" for x in X]) + "Direction,Step\n" + steps
    np.testing.assert_array_equal(read(content).signal("x"), X)


@pytest.mark.parametrize("other", ["finger,7,8", "f1,f2,f3,7,7,7,8,8,8"])
def test_a_publisher_that_the_header_does_not_fit(read, other):
    rows = [f"a,b,{x},0,0,0\n{t + 0.001},{other}" for t, x in zip(T, X, strict=True)]
    content = text("time,name0,name1,x,position1,velocity0,velocity1", values=rows)
    np.testing.assert_array_equal(read(content, columns=["x"], where={"name0": "a"}).signal("x"), X)
    for where in ({}, {"name0": other.split(",")[0]}):
        with pytest.raises(SettingsError, match="line 3: has .* --where 'name0=a'"):
            read(content, columns=["x"], where=where)


def test_sources_are_told_from_a_heartbeat_by_their_signals(read):
    times, beat = np.arange(800) / 1000, np.arange(800) % 2
    content = text("t,j,x", times=times, values=[f"{j},{x}" for j, x in zip(beat, np.c_[X, 2 - X].flat, strict=True)])
    with pytest.raises(SettingsError, match="'0', '1' alternate in 'j'"):
        read(content, columns=["x"])
    np.testing.assert_array_equal(read(content, columns=["x"], where={"j": "0.0"}).signal("x"), X)
    for values in (np.r_[X, X], np.random.default_rng(0).normal(size=800)):
        content = text("t,j,x", times=times, values=[f"{j},{x}" for j, x in zip(beat, values, strict=True)])
        np.testing.assert_array_equal(read(content, columns=["x"]).signal("x"), values)


def test_sources_that_only_share_their_stamps(read):
    content = text(times=np.repeat(T, 2), values=np.c_[2 - X, X].flat)
    assert "--where '#=1'" in read(content).notes[0]
    recording = read(content, where={"#": "2"})
    assert (recording.rate, recording.signal("x").tolist(), recording.notes) == (500, X.tolist(), ())
    assert "--where" not in " ".join(read(FORMS["coarse stamps"]).notes)


def test_keys_above_an_empty_column(read):
    keys = "Model,scope\nTraceName,CH1,x\nHResolution,2e-3,2e-3\nDate,2020/01/01,2020/01/01\nTime,10:00:00,10:00:00\n"
    recording = read(keys + "".join(f",0.5,{x}\n" for x in X))
    assert (recording.rate, recording.signal("x").tolist()) == (500, X.tolist())


def test_decimal_commas_never_split_a_number(read):
    np.testing.assert_array_equal(read(text("t, x", "; ").replace(".", ",").replace(";", ",")).signal("x"), X)
    alone = "\n".join(f"{x:f}" for x in X).replace(".", ",")
    with pytest.raises(SettingsError, match="one number or two; give --decimal"):
        read(alone, rate=500)
    np.testing.assert_array_equal(read(alone, rate=500, decimal=",").signal("1"), X)


def test_each_channel_may_have_a_time_of_its_own(read):
    slow = [f"{4 * k};{x}" for k, x in enumerate(X[::2])] + [";"] * 200
    content = "Name;slow;Name;fast\nSampleTime[ms];4;SampleTime[ms];2\n\n"
    content += "".join(f"{slow[k]};{2 * k};{x}\n" for k, x in enumerate(X))
    for name, rate, values in (("slow", 250, X[::2]), ("fast", 500, X)):
        recording = read(content, columns=[name])
        assert (recording.rate, recording.signal(name).tolist()) == (rate, values.tolist())
    np.testing.assert_allclose(read(content, columns=["fast", "slow"]).signal("slow")[::2], X[::2], atol=1e-12)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_too_little_memory_is_a_message(tmp_path):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.int8, (90_000_000,)).flush()
    command = f"ulimit -v 1000000; exec {sys.executable} -m repetitive_control spectrum {tmp_path}/a.npy --rate 1"
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}  # each thread reserves address space
    done = subprocess.run(["sh", "-c", command], capture_output=True, text=True, env=environment, cwd=ROOT)
    assert (done.returncode, "needs more memory" in done.stderr, "Traceback" in done.stderr) == (2, True, False)


def test_sizes_beyond_the_limit_are_refused(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros(200_000))
    (tmp_path / "a.csv").write_text(text() * 200)
    monkeypatch.setattr("repetitive_control.recordings.table.MAX_BYTES", 1_000_000)
    for name in ("a.npz", "a.csv"):
        with pytest.raises(SettingsError, match="over 1 MB"):
            read_recording(tmp_path / name, rate=1)


def test_arrays(tmp_path):
    np.save(tmp_path / "a.npy", np.array([T, X]))
    np.savez_compressed(tmp_path / "a.npz", fs=500, x=X, extra=np.array([{}]))
    savemat(tmp_path / "a.mat", {"log": {"Time": T, "x": X}, "who": "me"}, do_compression=True)
    for name, column in (("a.npy", "2"), ("a.npz", "x"), ("a.mat", "x")):
        recording = read_recording(tmp_path / name)
        assert recording.rate == 500
        np.testing.assert_array_equal(recording.signal(column), X)
    np.save(tmp_path / "a.npy", np.array([{}]))
    with pytest.raises(SettingsError, match="never unpickled"):
        read_recording(tmp_path / "a.npy")


def test_the_options_reach_the_reader(tmp_path):
    (tmp_path / "a.txt").write_bytes("n;Угол\n0;1,125\n2;1,250\n".encode("cp1251"))
    parser = argparse.ArgumentParser()
    add_reading_options(parser)
    options = ["--time=n", "--time-unit=ms", "--angle-unit=rev", "--decimal=,", "--encoding=cp1251"]
    recording = recorded(tmp_path / "a.txt", parser.parse_args(options))
    assert recording.rate == 500
    np.testing.assert_allclose(recording.signal("угол", angle=True), [2.25 * np.pi, 2.5 * np.pi])


def write_bag(path, storage):
    """The command that answers sample k is k. The recorder's clock is another, and it swaps and loses messages."""
    rosbag2, typesys = pytest.importorskip("rosbags.rosbag2"), pytest.importorskip("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    kinds = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]) as writer:
        states = writer.add_connection("/joint_states", "sensor_msgs/msg/JointState", typestore=store)
        commands = writer.add_connection("/commands", "std_msgs/msg/Float64MultiArray", typestore=store)
        for k, x in enumerate(X):
            header = kinds["Header"](kinds["Time"](5, k * 2_000_000), "")
            state = kinds["JointState"](header, ["axis"], np.array([x]), np.array([2 * x]), np.array([]))
            command = kinds["Float64MultiArray"](kinds["MultiArrayLayout"]([], 0), np.array([float(k)]))
            arrival = 10**18 + k * 2_000_000 + k % 7 * 50_000
            if k != 200:
                writer.write(states, arrival, store.serialize_cdr(state, states.msgtype))
            if k != 300:
                delay = {50: -10_000, 120: 2_500_000}.get(k, 1_200_000)
                writer.write(commands, arrival + delay, store.serialize_cdr(command, commands.msgtype))


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_command_in_a_bag_lines_up_with_its_sample(tmp_path, storage):
    write_bag(tmp_path / "bag", storage)
    for path in (tmp_path / "bag", next((tmp_path / "bag").glob("bag*"))):
        recording = read_recording(path)
        assert recording.rate == 500
        assert set(recording.columns) == {"joint_states/axis/position", "joint_states/axis/velocity", "commands/0"}
        np.testing.assert_array_equal(np.delete(recording.signal("position"), 200), np.delete(X, 200))
        np.testing.assert_array_equal(recording.signal("/commands"), np.r_[:300, 299, 301:400])
    with pytest.raises(SettingsError, match="could be any of"):
        recording.signal("axis")
    assert "commands/0" not in read_recording(path, topics=["joint_states"]).columns


def test_a_bag_without_rosbags(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(SettingsError, match="pip install rosbags"):
        read_recording(tmp_path)


def test_the_motor_log():
    path = ROOT.parent / "shared/data/motor_logs/speed_test.txt"
    if not path.exists():
        pytest.skip("the measured data is absent")
    raw, recording = np.loadtxt(path, delimiter=",", skiprows=1), read_recording(path)
    assert recording.rate == 1000
    expected = np.interp(np.arange(16002) / 1000, raw[:, 0], raw[:, 2])
    np.testing.assert_allclose(recording.signal("velocity"), expected, atol=1e-6)
