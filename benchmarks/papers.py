"""Recomputes the table of our figures beside the papers', and writes it into docs/results.md."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from repetitive_control import Design, design, simulate
from repetitive_control.analysis import Certificate

from .measuring import ROOT, example

Row = tuple[str, str, str]  # the figure, the paper's value, ours

PAGE = ROOT / "docs/results.md"
_NO_RANGE = (np.nan, np.nan)  # of a loop that is not stable
_HEAD = "Figure | Paper | Ours\n---|---|---\n"


def galvo() -> Iterator[Row]:
    for method, changes, printed in (
        ("none", {}, "0.0147"),
        ("wide_band", {}, "0.0096"),
        ("quasi", {}, "0.0097"),
        ("multirate", {}, "0.0053"),
        ("multirate", {"multirate.upsampling": "hold"}, "0.0053"),
        ("harmonic", {}, "none"),
    ):
        spread = 3 * simulate(design(example(f"galvo_{method}"), changes), 1.0).error[-2000:].std()
        label = f"Galvo, `{method}`" + " with `upsampling: hold`" * bool(changes)
        yield label, printed, f"{spread:.4f}" if spread > 1e-10 else "under 10⁻¹⁰"


def _stage(ratio: float, method: str) -> Design:
    changes = {"fundamental": ratio * 1320, "method": method, "mr_fmdob.commands_per_sample": 2}
    return design(example("stage_mr_fmdob"), changes)


def stage() -> Iterator[Row]:
    reductions, amplifications = [], []
    for ratio in (1.3, 1.7, 1.8, 1.9):
        alone, aliased = _stage(ratio, "none"), _stage(ratio, "harmonic")
        after, before = (simulate(each, 1.0).output[::8].std() for each in (_stage(ratio, "mr_fmdob"), alone))
        reductions.append(f"{1 - after / before:.1%}")
        after, before = (each.certificate.lines[0].between_samples or np.nan for each in (aliased, alone))
        amplifications.append(f"{after / before:.2f}")
    yield "Stage, reduction by `mr_fmdob` at 1.3, 1.7, 1.8 and 1.9 times Nyquist", "over 91%", ", ".join(reductions)
    yield "Stage, amplification there by `harmonic`", "1.65, 1.38, 1.33, 1.20", ", ".join(amplifications)


def _paper_iv(period: int, highest: int) -> Certificate:
    """With the delay model if `highest` is 0."""
    return design(
        {
            "method": "pole_placement",
            "sample_rate": period / 2,
            "fundamental": 0.5,
            "harmonics": list(range(1, max(highest, 1) + 1)),
            "plant": {"domain": "s", "num": [1.0], "den": [0.03, 1.0], "delay": 0.2},
            "pole_placement": {"retention": 0.3, "model": "harmonics" if highest else "delay"},
        }
    ).certificate


def pump() -> Iterator[Row]:
    def dead_times(period: int, highest: int) -> str:
        return "–".join(f"{max(0.2 + change, 0):.3f}" for change in _paper_iv(period, highest).delay_range or _NO_RANGE)

    low, high = _paper_iv(40, 3).gain_range or _NO_RANGE
    yield "Pump, gain, harmonics 1–3", "0.01–2.7", f"{low:.3g}–{high:.3g}"
    for highest, model, printed in (
        (1, "harmonic 1", "0–0.55, 0–0.54"),
        (3, "harmonics 1–3", "0.06–0.34, 0.08–0.32"),
        (7, "harmonics 1–7", "0.13–0.27, 0.15–0.25"),
        (0, "delay model", "0.17–0.23, 0.19–0.21"),
    ):
        yield f"Pump, dead time, {model}", printed, ", ".join(dead_times(period, highest) for period in (40, 100))


def nanopositioner() -> Iterator[Row]:
    for label, changes, printed in (
        ("no learning", {"method": "none"}, "none"),
        ("brick wall", {"classic.filter": "brick_wall"}, "0.0902%"),
        ("mismatch filter", {}, "0.0856%"),
    ):
        run = simulate(design(example("nanopositioner_classic"), changes), 10.0)
        share = np.sqrt(np.mean(run.error[-2500:] ** 2)) / np.ptp(run.reference)
        yield f"Nanopositioner, {label}", printed, f"{100 * share:#.2g}%"


def table() -> str:
    machines = (galvo, stage, pump, nanopositioner)
    return _HEAD + "".join(" | ".join(row) + "\n" for each in machines for row in each())


if __name__ == "__main__":
    PAGE.write_text(re.sub(re.escape(_HEAD) + r"(.+\n)*", table(), PAGE.read_text()))
