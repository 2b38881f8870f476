"""Tables from the binary and universal files of measuring instruments: TDMS, UFF and WAV."""

from __future__ import annotations

import contextlib
import io
import logging
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..settings import SettingsError
from .errors import library
from .table import Table, check_shape

_UFF_FUNCTION = 58
_UFF_TIME = 17  # a kind of abscissa
_UFF_HISTORY, _UFF_RESPONSE = 1, 4  # kinds of function


@dataclass(frozen=True, eq=False)
class _Channel:
    name: str
    values: np.ndarray
    abscissa: np.ndarray | None


def is_uff(start: bytes) -> bool:
    return bool(re.match(rb"(\xef\xbb\xbf)?\s*? {4}-1 *\r?\n +\d+b?\s", start))


def read_wav(path: Path) -> Table:
    """Whole numbers are scaled so that full scale is 1."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about chunks of tags
        try:
            rate, samples = wavfile.read(path)
        except ValueError as error:
            if "Unknown wave file format" in str(error):
                raise SettingsError("is a compressed WAV file; save it as PCM or as floating point") from None
            raise
    check_shape(samples.size, 1)
    values = samples.reshape(len(samples), -1).astype(float)
    if samples.dtype.kind in "iu":
        values = values / 2 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
    return Table({str(k): column for k, column in enumerate(values.T, 1)}, named=False, scalars={"rate": float(rate)})


def read_tdms(path: Path) -> Table:
    nptdms = library("nptdms", "npTDMS", "a TDMS file")
    nptdms.log.log_manager.set_level(logging.ERROR)
    channels, clocks = [], []
    with path.open("rb") as file, nptdms.TdmsFile.open(file) as tdms:
        every = [channel for group in tdms.groups() for channel in group.channels() if len(channel)]
        check_shape(sum(map(len, every)), 1)
        for channel in every:
            name, values, step = (
                f"{channel.group_name}/{channel.name}",
                channel[:],
                channel.properties.get("wf_increment"),
            )
            if values.dtype.kind == "M":
                values = (values - values[0]) / np.timedelta64(1, "s")
                clocks.append(name)
            if values.dtype.kind in "biufc":
                offset = channel.properties.get("wf_start_offset", 0.0)
                channels.append(_Channel(name, values, offset + step * np.arange(values.size) if step else None))
    table = _table(channels, "time (s)")
    table.clocks = clocks
    return table


def read_uff(path: Path) -> Table:
    """The time histories, or else the frequency responses."""
    pyuff = library("pyuff", "pyuff", "a universal file (UFF)")
    with contextlib.redirect_stdout(io.StringIO()):
        file = pyuff.UFF(str(path))
        sets = [file.read_sets(int(k)) for k in np.flatnonzero(np.asarray(file.get_set_types()) == _UFF_FUNCTION)]
    histories = [
        each for each in sets if each["func_type"] == _UFF_HISTORY or each["abscissa_spec_data_type"] == _UFF_TIME
    ]
    responses = [each for each in sets if each["func_type"] == _UFF_RESPONSE]
    if not (histories or responses):
        raise SettingsError("is a universal file (UFF) with no time history or frequency response in a dataset 58")
    titles, channels = Counter(each["id1"].strip() for each in sets), []
    for each in histories or responses:
        name = each["id1"].strip()
        if name in ("", "NONE") or titles[name] > 1:
            name = f"node {each['rsp_node']} direction {each['rsp_dir']}"
            name += f" from node {each['ref_node']} direction {each['ref_dir']}" * (not histories)
        channels.append(_Channel(name, each["data"], each["x"][: len(each["data"])]))
    return _table(channels, "time (s)" if histories else "frequency (Hz)")


def _table(channels: list[_Channel], abscissa: str) -> Table:
    """Channels follow the column of their abscissa, and short columns end in empty cells."""
    if not channels:
        raise SettingsError("holds no channel of numbers")
    columns: list[tuple[str, np.ndarray]] = []
    last = None
    # A channel with no abscissa of its own, such as one of time stamps, must not follow that of another.
    for channel in sorted(channels, key=lambda channel: channel.abscissa is not None):
        if channel.abscissa is not None and (last is None or not np.array_equal(last, channel.abscissa)):
            columns.append((abscissa, last := channel.abscissa))
        columns.append((channel.name, channel.values))
    rows = max(values.size for _, values in columns)
    check_shape(rows, len(columns))
    table = Table({})
    for name, (_, values) in zip(table.name_columns([heading for heading, _ in columns]), columns, strict=True):
        table.columns[name] = np.r_[values, np.full(rows - values.size, np.nan)]
    return table
