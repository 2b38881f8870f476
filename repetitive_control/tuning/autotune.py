"""Listen, excite, identify, design, certify, apply and check, on a loop that is running."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..designing.joints import design_joints
from ..recordings.response_writer import write_columns
from ..recordings.writing import write_settings
from ..settings import Settings, SettingsError
from .checking import check
from .choosing import choose
from .findings import without_learning
from .listening import listen, review
from .measuring import measure
from .recorder import COLUMNS, Record
from .rig import AutotuneError as AutotuneError
from .rig import Rig
from .session import Session
from .summary import summary


@dataclass(frozen=True, eq=False)
class Result:
    settings: Settings
    summary: str


def autotune(rig: Rig, settings: Settings, folder: Path) -> Result:
    """Leaves the new design running, and the caller finishes the rig. The record is kept either way."""
    folder = folder.expanduser().absolute()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        plain = without_learning(settings)
        session = Session(rig, settings, design_joints(plain), folder)
        rig.apply(session.plain, plain)
        heard = listen(session)
        measured = measure(session, heard)
        heard = review(session, heard, measured.balances)
        checked = check(session, heard, choose(session, heard, measured))
    except SettingsError as error:
        raise AutotuneError(str(error)) from None
    finally:
        write_columns(folder / "record.csv", _columns(rig.recorder.record(), settings))
    write_settings(folder / "settings.yaml", checked.choice.settings)
    return Result(checked.choice.settings, summary(session, heard, measured, checked))


def _columns(record: Record, settings: Settings) -> dict[str, np.ndarray]:
    names, columns = settings["joints"], {"time": np.arange(len(record)) / settings["sample_rate"]}
    for joint, name in enumerate(names):
        for column in COLUMNS:
            values = getattr(record, f"{column}s")[:, joint]
            if column != "angle" or np.isfinite(values).any():
                columns[f"{name}/{column}" if len(names) > 1 else column] = values
    return columns
