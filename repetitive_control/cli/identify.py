"""make an excitation, or estimate the frequency response from a recording"""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..identify import dropped
from ..identify.arx import ArxModel, fit_arx
from ..identify.excitation import KINDS, MOST_SAMPLES, excitations
from ..identify.response import Estimate, estimate_responses
from ..recordings.raw_arrays import read_experiments
from ..recordings.response_matrix import entry_headings
from ..recordings.response_writer import write_columns, write_response
from ..recordings.signals import Recording
from ..settings import SettingsError
from .common import add_json, image_file, output_file, percent, print_json, table
from .recording import add_reading_options, recorded

_FEWEST_POINTS = 8


@dataclass(frozen=True)
class _Experiments:
    """Samples × channels × experiments, with a measurement for each input whose response is `wanted`."""

    commands: np.ndarray
    measurement: np.ndarray
    excitation: np.ndarray | None
    rate: float
    period: int | None = None
    wanted: Sequence[int] = (0,)
    notes: list[str] = field(default_factory=list)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="a recording of each experiment; or two .npy arrays: inputs, outputs"
    )
    parser.add_argument("-o", dest="target", type=output_file, metavar="FILE", help="write the response or excitation")
    add_reading_options(parser)
    add_json(parser)

    add = parser.add_argument_group("estimating").add_argument
    for flag, what in (("--input", "command"), ("--output", "measurement")):
        meaning = f"the {what}'s column; for arrays, its channel from 1. Repeat it for each of coupled joints"
        add(flag, action="append", default=[], metavar="NAME", help=meaning)
    add("--joints", nargs="+", metavar="NAME", help="the coupled joints, in that order; for arrays, of all channels")
    add("--other-inputs", nargs="+", default=[], metavar="NAME", help="the commands that were driven with it")
    add("--excitation", nargs="+", metavar="NAME", help="needed in closed loop: a column for each input, or an array")
    add("--period", type=int, metavar="SAMPLES", help="average over the excitation's period")
    add("--segment", type=int, metavar="SAMPLES", help="for Welch's method; about a tenth of the record if unset")
    add("--lines", nargs="+", type=float, default=[], metavar="HZ", help="the periodic error: removed, and checked")
    add("--tolerance", type=float, default=0.2, help="leave out points with a larger relative deviation (0.2)")
    add("--details", type=output_file, metavar="FILE", help="write all points with deviation and coherence")
    add("--plot", type=image_file, metavar="FILE", help="draw magnitude, phase, deviation and coherence")
    add("--arx", action="store_true", help="fit a model and print its settings")
    add("--orders", nargs=2, type=int, metavar=("NA", "NB"), help="its poles and numerator terms; chosen if unset")
    add("--delay", type=int, metavar="SAMPLES", help="its delay; chosen if unset")

    add = parser.add_argument_group("making an excitation, with --rate and -o").add_argument
    add("--make", choices=KINDS)
    add("--amplitude", type=float, help="the peak, in units of the command")
    add("--samples", type=int, default=4096, help="of one period (4096)")
    add("--periods", type=int, help="repeats: 5 for a multisine, otherwise 1")
    add("--band", nargs=2, type=float, metavar=("LOW", "HIGH"), help="in Hz; up to half the rate if unset")
    add("--inputs", type=int, default=1, help="how many are driven at once")
    add("--seed", type=int, default=0)


def execute(arguments: argparse.Namespace) -> int:
    if bool(arguments.make) == bool(arguments.files):
        raise SettingsError("give either a recording, or --make with the kind of excitation")
    sources = {Path(name).resolve() for name in (*arguments.files, *(arguments.excitation or ()))}
    targets = [path.resolve() for path in (arguments.target, arguments.details, arguments.plot) if path]
    if len({*targets} - sources) < len(targets):
        raise SettingsError("-o, --details and --plot must differ from each other and from the files that are read")
    return _make(arguments) if arguments.make else _estimate(arguments)


def _make(arguments: argparse.Namespace) -> int:
    rate, target, inputs = arguments.rate, arguments.target, arguments.inputs
    if rate is None or target is None or arguments.amplitude is None:
        raise SettingsError("--make needs --rate, --amplitude and -o")
    signals = excitations(
        arguments.make, arguments.samples, rate, arguments.amplitude, arguments.band, inputs=inputs, seed=arguments.seed
    )
    periods = (5 if arguments.make == "multisine" else 1) if arguments.periods is None else arguments.periods
    if not 1 <= periods <= MOST_SAMPLES // signals.size:
        raise SettingsError(f"--periods: must be from 1 to {MOST_SAMPLES // signals.size}")
    names = [f"excitation_{k + 1}" for k in range(inputs)] if inputs > 1 else ["excitation"]
    count = signals.shape[2]
    paths = [target.with_stem(f"{target.stem}_{k + 1}") for k in range(count)] if count > 1 else [target]
    times = np.arange(periods * len(signals)) / rate
    for path, experiment in zip(paths, signals.T, strict=True):
        write_columns(path, {"time": times, **dict(zip(names, np.tile(experiment, periods), strict=True))})
    crest, seconds = float(np.max(np.abs(signals)) / np.sqrt(np.mean(signals**2))), times.size / rate
    files = list(map(str, paths))
    if arguments.json:
        print_json({"files": files, "period": len(signals), "periods": periods, "seconds": seconds, "crest": crest})
    else:
        length = f"{periods} × {len(signals)} samples, {seconds:g} s"
        print(table([("wrote", ", ".join(files)), ("length", length), ("crest factor", f"{crest:.2f}")], "<"))
    return 0


def _from_arrays(arguments: argparse.Namespace) -> _Experiments:
    if arguments.rate is None:
        raise SettingsError("--rate: is needed, since arrays do not say their sample rate")
    if arguments.other_inputs or len(arguments.excitation or ()) > 1:
        raise SettingsError("with arrays every channel counts as an input, and --excitation is one more array")
    (u, period), (y, other), *given = map(read_experiments, [*arguments.files, *(arguments.excitation or ())])
    if period != other:
        raise SettingsError("the two arrays do not have the same period")

    def channels(option: str, array: np.ndarray) -> list[int]:
        known = [str(place + 1) for place in range(array.shape[1])]
        texts = getattr(arguments, option) or known[: None if arguments.joints else 1]
        if unknown := [text for text in texts if text not in known]:
            raise SettingsError(f"--{option}: must be a channel from 1 to {array.shape[1]}, not {unknown[0]}")
        return list(map(known.index, texts))

    period = None if arguments.segment else period
    r = given[0][0] if given else None
    return _Experiments(u, y[:, channels("output", y)], r, arguments.rate, period, channels("input", u))


def _from_recordings(arguments: argparse.Namespace) -> _Experiments:
    if not (arguments.input and arguments.output):
        raise SettingsError("--input and --output must name the columns of the command and of the measurement")
    inputs = [*arguments.input, *arguments.other_inputs]
    if arguments.excitation and len(arguments.excitation) != len(inputs):
        raise SettingsError(f"--excitation: needs one column for each input, which makes {len(inputs)}")
    driven = [*inputs, *(arguments.excitation or ())]
    recordings = [recorded(path, arguments, arguments.output, driven) for path in arguments.files]
    rate = recordings[0].rate
    if not all(math.isclose(recording.rate, rate, rel_tol=1e-3) for recording in recordings):
        raise SettingsError("the recordings have different sample rates")

    notes = [note for recording in recordings for note in recording.notes]

    def signal(recording: Recording, name: str) -> np.ndarray:
        values, remarks = recording.continuous(name, arguments.wrap)
        notes.extend(remarks)
        return values

    def columns(names: list[str]) -> np.ndarray:
        each = [np.column_stack([signal(recording, name) for name in names]) for recording in recordings]
        shortest = min(map(len, each))
        return np.stack([signals[:shortest] for signals in each], 2)

    r = columns(arguments.excitation) if arguments.excitation else None
    return _Experiments(columns(inputs), columns(arguments.output), r, rate, None, range(len(arguments.input)), notes)


def _joints(arguments: argparse.Namespace, data: _Experiments) -> list[str]:
    """Their places, unless they are named."""
    count, measured = len(data.wanted), data.measurement.shape[1]
    joints = arguments.joints or [str(place + 1) for place in range(count)]
    if not count == measured == len(joints):
        named = f", and --joints names {len(joints)}" * bool(arguments.joints)
        raise SettingsError(
            f"each joint needs one --input and one --output, but there are {count} and {measured}{named}. For one "
            "response, name the other commands with --other-inputs"
        )
    for flag, names in (("--input", arguments.input), ("--output", arguments.output), ("--joints", joints)):
        if twice := [name for name in names if names.count(name) > 1]:
            raise SettingsError(f"{flag}: has {twice[0]} twice")
    if count > 1 and _wants_model(arguments):
        raise SettingsError("--arx: fits one input and one output. Give coupled joints the response file")
    return joints


def _wants_model(arguments: argparse.Namespace) -> bool:
    return bool(arguments.arx or arguments.orders or arguments.delay is not None)


def _details(estimate: Estimate, joints: list[str]) -> dict[str, np.ndarray]:
    entries, outputs = (entry_headings(joints), [f"[{joint}]" for joint in joints]) if joints[1:] else ([""], [""])
    parts = {"real": estimate.response.real, "imag": estimate.response.imag, "deviation": estimate.deviation}
    columns = {"frequency_hz": estimate.frequencies}
    for place, entry in enumerate(entries):
        columns |= {name + entry: values.reshape(-1, len(entries))[:, place] for name, values in parts.items()}
    coherences = estimate.coherence.reshape(-1, len(outputs)).T
    return columns | {f"coherence{output}": own for output, own in zip(outputs, coherences, strict=True)}


def _estimate(arguments: argparse.Namespace) -> int:
    if not arguments.tolerance > 0:
        raise SettingsError("--tolerance: must be above 0")
    arrays = [Path(name).suffix.lower() for name in arguments.files] == [".npy", ".npy"]
    data = _from_arrays(arguments) if arrays else _from_recordings(arguments)
    period, joints = data.period if arguments.period is None else arguments.period, _joints(arguments, data)
    found = estimate_responses(
        data.commands,
        data.measurement,
        data.rate,
        excitation=data.excitation,
        period=period,
        segment=arguments.segment,
        lines=arguments.lines,
    )
    entries = [[row[place] for place in data.wanted] for row in found]
    estimate = Estimate.matrix(entries) if joints[1:] else entries[0][0]
    kept = estimate.reliable(arguments.tolerance)
    enough = kept.frequencies.size >= _FEWEST_POINTS
    model = None
    if enough and _wants_model(arguments):
        model = fit_arx(estimate, data.rate, orders=arguments.orders and tuple(arguments.orders), delay=arguments.delay)

    # These two are written even on failure, which they help to explain.
    if arguments.details:
        write_columns(arguments.details, _details(estimate, joints))
    if arguments.plot and estimate.frequencies.size:
        from .identify_plot import draw, draw_matrix  # it imports Matplotlib, which is slow

        if joints[1:]:
            draw_matrix(arguments.plot, estimate, kept, joints)
        else:
            draw(arguments.plot, estimate, kept, arguments.tolerance, model)
    if not enough:
        raise RuntimeError(
            f"only {kept.frequencies.size} of {estimate.frequencies.size} frequencies stand out from the noise. "
            "Check the columns and the period, or excite harder or longer; several inputs must be driven independently"
        )
    if arguments.target:
        write_response(arguments.target, kept.frequencies, kept.response, joints)

    notes = data.notes + ["With no --excitation, the loop is taken to be open."] * (data.excitation is None)
    if model and not model.stable:
        notes.append("The model is unstable. If the machine is not, give other --orders or use the response file.")
    if model and model.misfit(estimate) > 2:
        notes.append("The model misses a part of the response. Look at --plot, and prefer the response file.")
    report = {
        "method": "periodic averaging" if period else "Welch",
        "sample_rate": data.rate,
        "excited": estimate.frequencies.size,
        "kept": kept.frequencies.size,
        "band": kept.frequencies[[0, -1]].tolist(),
        "median_deviation": float(np.median(kept.relative_deviation)),
        "median_coherence": float(np.median(kept.coherence)),
        "arx": _model_report(model, estimate, kept) if model else None,
        "notes": notes,
        "warnings": list(dropped.warnings(estimate, arguments.tolerance, data.rate, arguments.lines)),
        **({"joints": joints} if joints[1:] else {}),
    }
    (print_json if arguments.json else _print_text)(report)
    return 0


def _model_report(model: ArxModel, estimate: Estimate, kept: Estimate) -> dict[str, Any]:
    return {
        "orders": [model.a.size - 1, model.b.size],
        "delay": model.delay,
        "stable": model.stable,
        "median_error": float(np.median(model.errors(kept))),
        "largest_error": float(np.max(model.errors(kept))),
        "misfit": model.misfit(estimate),
        "plant": model.settings(),
    }


def _print_text(report: Any) -> None:
    rows = [
        ("method", report["method"]),
        ("kept", "{kept} of {excited} frequencies, from {band[0]:.4g} to {band[1]:.4g} Hz".format(**report)),
        ("median deviation", percent(report["median_deviation"])),
        ("median coherence", f"{report['median_coherence']:.3f}"),
    ]
    if "joints" in report:
        rows.insert(1, ("coupled joints", ", ".join(report["joints"])))
    if arx := report["arx"]:
        rows += [
            ("ARX model", "orders {orders[0]} and {orders[1]}, delay {delay}".format(**arx)),
            ("its error", f"median {percent(arx['median_error'])}, largest {percent(arx['largest_error'])}"),
            ("its misfit", f"{arx['misfit']:.2f} deviations; noise alone gives about 1"),
        ]
    remarks = [*report["notes"], *(f"Warning: {warning}" for warning in report["warnings"])]
    print("\n\n".join([table(rows, "<"), *(f"  {remark}" for remark in remarks)]))
    if arx:
        settings = {"sample_rate": float(f"{report['sample_rate']:.9g}"), "plant": arx["plant"]}
        text = yaml.safe_dump(settings, default_flow_style=None, sort_keys=False, width=1000)
        print("", *(f"    {line}" for line in text.splitlines()), sep="\n")
