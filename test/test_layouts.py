"""Random tables are written in the layouts of instruments and loggers, and read back. Then they are fuzzed."""

import gzip
from dataclasses import dataclass

import numpy as np
import pytest

from repetitive_control import SettingsError
from repetitive_control.recordings.responses import read_response
from repetitive_control.recordings.signals import read_recording

NAMES = ["lag", "error", "torque", "joint.0.f-error", "Moteur_é", "CH1", "speed", "y2"]


@dataclass
class Drawn:
    random: np.random.Generator
    rate: float
    names: list[str]
    values: np.ndarray  # samples × channels
    separator: str
    mark: str

    @classmethod
    def of(cls, seed):
        random = np.random.default_rng(seed)
        shape = random.integers(60, 200), random.integers(1, 4)
        separator, mark = [",.", ";.", ";,", "\t.", "\t,"][random.integers(5)]
        values = np.round(random.normal(size=shape) * 10.0 ** random.integers(-2, 3), 6)
        names = [str(name) for name in random.choice(NAMES, shape[1], replace=False)]
        return cls(random, float(random.choice([4, 50, 250, 1000, 12800])), names, values, separator, mark)

    @property
    def times(self):
        return np.arange(len(self.values)) / self.rate

    @property
    def count(self):
        return len(self.names)

    def number(self, value):
        return f"{value:.9f}".replace(".", self.mark)

    def row(self, *cells):
        return self.separator.join(self.number(cell) if isinstance(cell, float) else str(cell) for cell in cells)

    def timed_rows(self):
        return [self.row(time, *values) for time, values in zip(self.times, self.values, strict=True)]


# Each gives the lines, the options for reading them, and the columns to ask for if they are not the names.


def side_header(t):
    side = [("Record Length", len(t.values), "Points"), ("Sample Interval", 1 / t.rate, "s"), ("", "", "")]
    side += [("Source", "CH1", "")] + [("", "", "")] * len(t.values)
    lines = [t.row(*keys, row) for keys, row in zip(side, t.timed_rows(), strict=False)]
    return lines, {}, [str(5 + k) for k in range(t.count)]


def side_header_and_names(t):
    above = [t.row("Record Length", len(t.values), "", "Source", *t.names)]
    above += [t.row("Sample Interval", 1 / t.rate, "", "Second", *["Volt"] * t.count)]
    side = [("Vertical Scale", "CH1:1.00", "")] + [("", "", "")] * len(t.values)
    return above + [t.row(*keys, row) for keys, row in zip(side, t.timed_rows(), strict=False)], {}, None


def step_under_its_key(t):
    above = [t.row("X", *t.names, "Start", "Increment", ""), t.row("Sequence", *["Volt"] * t.count, -1.0, 1 / t.rate)]
    return above + [t.row(k, *values, "") for k, values in enumerate(t.values)], {}, None


def rate_in_a_title(t):
    title = t.random.choice([f"# Sample rate: {t.rate / 1000:g} kHz", f"dt = {1e6 / t.rate:.8g} us"])
    title = title.replace(".", t.mark)
    options = {"decimal": t.mark} if t.count == 1 else {}  # with no separator, 0,5 could be two numbers
    return ["Run 7", title, t.row(*t.names), *(t.row(*values) for values in t.values)], options, None


def keyed_rows(t):
    def keyed(key, values):
        return t.row(*(cell for value in values for cell in (key, value)))

    above = [t.row("Name", "scope", ""), t.row("Starttime of export", 133 * 10**15, "Monday", "10:00:00.000"), ""]
    above += [keyed("Name", t.names), keyed("Data-Type", ["REAL64"] * t.count)]
    above += [keyed("SampleTime[ms]", [1000 / t.rate] * t.count), keyed("Unit Offset", [0] * t.count), ""]
    return (
        above + [keyed(1000 * time, values) for time, values in zip(t.times, t.values, strict=True)] + ["EOF"],
        {},
        None,
    )


def segments(t):
    timed, half = t.random.random() < 0.5, len(t.values) // 2
    header = ["", t.row("Channels", t.count), t.row("Samples", *[half] * t.count), t.row("X0", *[0.0] * t.count)]
    header += [t.row("Delta_X", *[1 / t.rate] * t.count), "***End_of_Header***", t.row("X_Value", *t.names, "Comment")]
    rows = t.timed_rows() if timed else [t.row("", *values) for values in t.values]
    return ["LabVIEW Measurement", t.row("Writer_Version", 2), *header, *rows[:half], *header, *rows[half:]], {}, None


def labels_in_each_row(t):
    rows = [" ".join(f"{name} {t.number(x)}" for name, x in zip(t.names, values, strict=True)) for values in t.values]
    return [f"Sampling period is {1e9 / t.rate:.0f} ns ", "", *rows], {}, None


def messages_and_runs(t):
    header = t.row("Frame", "Time (s)", "mount", *t.names, "Direction", "ErrorCode")
    rows = [t.row(k, row, t.random.choice(["W", "E", ""]), 0) for k, row in enumerate(t.timed_rows())]
    rows = [t.row(*row.split(t.separator)[:2], '"Mount"', *row.split(t.separator)[2:]) for row in rows]
    rows[9] += t.separator + '"Star lost"'
    for message in ("INFO: Settling started", t.row("INFO: DITHER by 1.5", -0.25, "new lock pos = 3", 4.5)):
        rows.insert(t.random.integers(len(rows)), message)
    other = [t.row(k, 3.0 + k, "Mount", *[0.5] * t.count, "W", 0) for k in range(70)]
    between = ["Guiding Ends at 2026-01-01 22:00:00", t.row("Direction", "Step", "dx"), t.row("West", 1, 0.5)]
    return ["Exposure = 500 ms", header, *other, *between, header, *rows], {"part": 2}, None


def joints_in_turn(t):
    own, other, column = [("elbow", "wrist", "joint"), (2, 7, "motor_id"), ("a", "b", "what")][t.random.integers(3)]
    late, every = t.random.choice([0, 0.2, 0.5]) / t.rate, t.random.integers(1, 6)
    lines = [t.row(column, "time", *t.names)]
    for k, row in enumerate(t.timed_rows()):
        lines += [t.row(own, row)] + [t.row(other, t.times[k] + late, *[9.5] * t.count)] * int(k % every == 0)
    return lines, {"where": {column: str(own)}}, None


def one_topic_a_row(t):
    other = np.arange(0.3, len(t.values), t.random.choice([0.2, 1, 7.3])) / t.rate
    rows = [(time, t.row(row, "")) for time, row in zip(t.times, t.timed_rows(), strict=True)]
    rows += [(time, t.row(time, *[""] * t.count, 9.5)) for time in other]
    return [t.row("__time", *t.names, "/other/data"), *(row for _, row in sorted(rows))], {}, None


LAYOUTS = [
    side_header,
    side_header_and_names,
    step_under_its_key,
    rate_in_a_title,
    keyed_rows,
    segments,
    labels_in_each_row,
    messages_and_runs,
    joints_in_turn,
    one_topic_a_row,
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_is_read_back(tmp_path, layout):
    for seed in range(25):
        table = Drawn.of(seed)
        lines, options, columns = layout(table)
        ending, encoding = table.random.choice(["\n", "\r\n"]), table.random.choice(["utf-8", "utf-16", "cp1252"])
        content = "".join(line + ending for line in lines).encode(encoding)
        (tmp_path / "log").write_bytes(gzip.compress(content) if seed % 10 == 9 else content)
        recording = read_recording(tmp_path / "log", columns=columns or table.names, **options)
        assert recording.rate == table.rate, seed
        read = np.column_stack([recording.signal(name) for name in columns or table.names])
        np.testing.assert_allclose(read, table.values, atol=1e-9, err_msg=f"seed {seed}")


@pytest.mark.parametrize(("layout", "cause"), [(joints_in_turn, "alternate.*--where"), (messages_and_runs, "2 parts")])
def test_several_signals_are_never_read_as_one(tmp_path, layout, cause):
    for seed in range(25):
        table = Drawn.of(seed)
        (tmp_path / "log").write_text("\n".join(layout(table)[0]) + "\n")
        with pytest.raises(SettingsError, match=cause):
            read_recording(tmp_path / "log", columns=table.names)


PIECES = [
    *',;\t "\n\r#%|:.-+e0(\0',
    "",
    "nan",
    "inf",
    "1e999",
    "1e-320",
    "9" * 30,
    "12:00:61",
    "Name",
    "dt",
    "0,5",
    "µ",
]


def mutated(text, random):
    """With cells, lines and characters swapped, repeated, dropped or replaced."""
    for _ in range(random.integers(1, 6)):
        joint = random.choice(["", "\n", ",", ";", "\t"])
        parts = text.split(joint) if joint else list(text)
        start = int(len(parts) * random.random() ** 3)  # mostly in the header
        end = start + random.choice([0, 1, 1, 2, 30, len(parts)])
        choices = [[], [PIECES[random.integers(len(PIECES))]], parts[start:end] * 2, parts[start:end][::-1]]
        text = joint.join(parts[:start] + choices[random.integers(4)] + parts[end:])
    return text


def assert_answer_or_message(path, seed):
    table = Drawn.of(seed)
    lines, options, columns = LAYOUTS[seed % len(LAYOUTS)](table)
    if is_response := seed % 11 == 0:
        lines = [
            "Freq.\tV(a)",
            "Step 1",
            *(f"{k}.0\t(-{k}.5dB,-{k}.0°)" for k in range(1, 9)),
            "Step 2",
            "1.0\t0.5,0.1",
        ]
    path.write_text(mutated("\n".join(lines) + "\n", table.random))
    try:
        if is_response:
            results = read_response(path, trace=[None, "1"][seed % 2])
        else:
            recording = read_recording(path, columns=(columns or table.names) * (seed % 3 > 0), **options)
            results = [[1 / recording.rate], *(recording.continuous(name)[0] for name in recording.columns)]
    except SettingsError as error:
        results = [[str(error).index(f"{path}: ")]]
    assert all(len(values) and np.isfinite(values).all() for values in results), seed


@pytest.mark.filterwarnings("error")
def test_fuzzed_text_gives_an_answer_or_a_message(tmp_path):
    for seed in range(300):
        assert_answer_or_message(tmp_path / "log", seed)
