"""xlsx, TDMS, UFF and WAV files, each written with the format's own library."""

import sys
import wave
from datetime import datetime, timedelta

import numpy as np
import pytest
from common import ROOT

from repetitive_control import SettingsError
from repetitive_control.recordings.responses import read_response
from repetitive_control.recordings.signals import read_recording

X = np.round(np.random.default_rng(0).uniform(-1, 1, 240), 4)


def assert_reads(path, column, rate, values, atol=1e-12, **options):
    recording = read_recording(path, columns=[column], **options)
    assert recording.rate == rate
    np.testing.assert_allclose(recording.signal(column), values, atol=atol)


def test_xlsx(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on run", 7])
    long, short = book.create_sheet("long"), book.create_sheet("short")
    for row in (["Axis 1, cold"], [], [None, "Time", "lag"], [None, "ms", "mm"]):
        long.append(row)
    short.append(["when", "lag"])
    for k, x in enumerate(X):
        long.append([None, 2 * k, x])
    for k, x in enumerate(X[:50]):
        short.append([datetime(2026, 1, 31, 23, 59, 59) + timedelta(seconds=k / 10), x])
    book.save(tmp_path / "log.xlsx")
    assert_reads(tmp_path / "log.xlsx", "lag", 500, X)
    assert_reads(tmp_path / "log.xlsx", "lag", 10, X[:50], sheet="short")


def test_tdms_channels_have_rates_of_their_own(tmp_path):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(str(tmp_path / "log.tdms")) as writer:
        for part in np.split(X, 2):
            slow = nptdms.ChannelObject("rig", "slow", part[::4], {"wf_increment": 0.004})
            writer.write_segment([slow, nptdms.ChannelObject("rig", "fast", part, {"wf_increment": 0.001})])
    assert_reads(tmp_path / "log.tdms", "fast", 1000, X)
    assert_reads(tmp_path / "log.tdms", "slow", 250, X[::4])


def test_tdms_with_a_channel_of_time(tmp_path):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(str(tmp_path / "log.tdms")) as writer:
        time = nptdms.ChannelObject("rig", "Time", np.arange(X.size) / 200)
        writer.write_segment([nptdms.ChannelObject("rig", "lag", X), time])
    assert_reads(tmp_path / "log.tdms", "lag", 200, X)


def write_uff(path, function, abscissa, *channels):
    pyuff = pytest.importorskip("pyuff")
    for node, data in enumerate(channels, 1):
        fields = {"func_type": function, "rsp_node": node, "rsp_dir": 3, "ref_node": 1, "ref_dir": 3}
        fields |= {"type": 58, "binary": 0, "abscissa_spacing": 1, "orddenom_spec_data_type": 0}
        fields |= {"abscissa_spec_data_type": 17 if function == 1 else 18, "ordinate_spec_data_type": 0}
        pyuff.UFF(str(path)).write_sets({**fields, "x": abscissa, "data": data}, mode="add")


def test_uff(tmp_path):
    write_uff(tmp_path / "log.uff", 1, np.arange(X.size) / 500, X, -X)
    assert_reads(tmp_path / "log.uff", "node 2 direction 3", 500, -X, atol=1e-5)
    frequencies = np.arange(1.0, 51)
    response = 1 / (1 + 0.1j * frequencies)
    write_uff(tmp_path / "frf.unv", 4, frequencies, 2 * response, response)
    np.testing.assert_allclose(read_response(tmp_path / "frf.unv", trace="node 2"), [frequencies, response], rtol=1e-4)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav(tmp_path, width):
    scale = 2 ** (8 * width - 1)
    counts = np.floor(np.c_[0 * X, X] * scale).astype(int).ravel() + 128 * (width == 1)
    with wave.open(str(tmp_path / "log.wav"), "wb") as file:
        file.setparams((2, width, 44100, 0, "NONE", ""))
        file.writeframes(b"".join(int(count).to_bytes(width, "little", signed=width > 1) for count in counts))
    assert_reads(tmp_path / "log.wav", "2", 44100, X, atol=1 / scale)


@pytest.mark.parametrize(
    ("name", "module", "message"), [("log.tdms", "nptdms", "TDMS.*npTDMS"), ("time_history.uff", "pyuff", "UFF.*pyuff")]
)
def test_without_the_extra_the_advice_suits_the_python(monkeypatch, name, module, message):
    monkeypatch.setitem(sys.modules, module, None)
    for prefix, advice in (("elsewhere", "-m pip install"), (sys.prefix, "venv --system-site-packages")):
        monkeypatch.setattr(sys, "base_prefix", prefix)
        with pytest.raises(SettingsError, match=f"(?s){message}.*{advice}"):
            read_recording(ROOT / "test/samples/cases" / name)
