"""The plots of the HTML report."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..analysis.coupled.loop import CoupledLoop
from ..analysis.loop import Loop, by_frequency, largest_gains
from ..analysis.small_gain import open_response
from ..designing.designer import Design
from ..loop.coupled import CoupledProblem
from ..settings import SettingsError
from . import comparison
from .comparison import COLOURS
from .simulate import compare, highest_of_interest

_GREY, _ORANGE, _BLUE = COLOURS[:3]
_HARMONICS = 100  # beyond them the notches run together in a plot


def _axes(ylabel: str, design: Design) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots()
    nyquist = design.certificate.loop.controller.sample_rate / 2
    lowest = min(design.problem.slowest_fundamental, nyquist / 10) / 5
    axes.set(xlabel="frequency (Hz)", ylabel=ylabel, xscale="log", xlim=(lowest, nyquist))
    # A span of few decades would have one or two labels.
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if nyquist < 1e4 * lowest else (1,), numticks=40))
    axes.xaxis.set_minor_locator(LogLocator(subs=range(1, 10), numticks=40))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.grid(alpha=0.25, which="both")
    return figure, axes


def _decibels(values: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(np.abs(values), 1e-12))


def _legend(axes: Axes, columns: int) -> None:
    """Above the axes. A figure's own legend gets room only from Matplotlib 3.7 on."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, borderaxespad=0.2)


def _gains(loop: Loop | CoupledLoop, lines: np.ndarray, complementary: bool) -> tuple[np.ndarray, np.ndarray]:
    """By frequency: 1/|T|, or |S| with all that the frequency is aliased to.

    The sweep is dense only round the poles. A notch is a zero, so the lines and their flanks are added.
    """
    swept, notches = loop.sweep.angles, np.abs(np.angle(np.exp(2j * np.pi * lines * loop.period)))
    places = np.clip(np.searchsorted(swept, notches), 1, swept.size - 1)
    flanks = np.outer(swept[places] - swept[places - 1], np.sinh(np.arange(-8, 9)) / 500)
    added = np.clip(np.r_[(notches[:, None] + flanks).ravel(), np.geomspace(swept[1], np.pi, 1500)], 0, np.pi)
    angles, response = np.r_[swept, added], np.concatenate([loop.sweep.response, loop.sensitivity(added)])
    frequencies = np.abs(loop.frequencies(angles)).ravel()
    if isinstance(loop, CoupledLoop):  # in the worst direction
        worst = _decibels(largest_gains(np.eye(loop.samples) - response if complementary else response))
        gains = np.repeat(-worst if complementary else worst, loop.controllers.samples)
    elif complementary:
        gains = -_decibels(1 - np.diagonal(by_frequency(angles, response), axis1=1, axis2=2))
    else:
        gains = _decibels(np.linalg.norm(by_frequency(angles, response), axis=1))
    order = np.argsort(frequencies)
    return frequencies[order], gains.ravel()[order]


def _sensitivity(design: Design, complementary: bool) -> Figure:
    figure, axes = _axes("1/|T| (dB)" if complementary else "|S| (dB)", design)
    certificate, lines = design.certificate, design.problem.lines
    if lines.size:  # a memory also has notches at the harmonics that nobody listed
        lines = np.union1d(lines, design.problem.slowest_fundamental * np.arange(1, _HARMONICS))
    for position, loops in enumerate(certificate.loops):
        for loop, label, colour in zip(loops, (design.method, "none"), (_BLUE, _GREY), strict=True):
            if loop.sweep.stable:
                curve = _gains(loop, lines, complementary)
                axes.plot(*curve, color=colour, linewidth=1.1, label=None if position else label)
    if complementary:
        axes.set_ylim(min(float(_decibels(np.array(certificate.model_error_bound))), 0) - 5, 40)
    else:
        axes.set_ylim(-60, _decibels(np.array(certificate.peak_sensitivity)) + 5)
    _legend(axes, 2)
    return figure


def _filters(design: Design) -> Figure:
    figure, axes = _axes("gain (dB)", design)
    controller, plant = design.certificate.loop.controller, design.certificate.loop.plant
    frequencies = np.geomspace(*axes.get_xlim(), 3000)
    response = plant.sampled(controller.sample_rate).at(np.exp(2j * np.pi * frequencies / controller.sample_rate))
    axes.plot(frequencies, _decibels(response), color=_GREY, label="plant")
    whole = open_response(controller, "command", frequencies).mean(1)
    if whole.any():
        axes.plot(frequencies, _decibels(whole), color=_BLUE, linewidth=0.6, label="whole controller")
    axes.set_prop_cycle(color=[_ORANGE, *COLOURS[3:], "#c0392b", "#8c6d31", "#17a2b8"])
    for signal in controller.probes.get("learning", ())[:1]:
        axes.plot(frequencies, _decibels(open_response(controller, signal, frequencies)[:, 0]), label="learning filter")
    for family, (_, learner) in design.learners.items():
        for name, (taps, rate) in learner.filters.items():
            below = frequencies[frequencies <= rate / 2]
            gains = np.polyval(taps, np.exp(2j * np.pi * below / rate))
            axes.plot(below, _decibels(gains), label=f"{family} {name}".strip().lstrip("_").replace("$", r"\$"))
    axes.set_ylim(bottom=max(axes.get_ylim()[0], min(_decibels(response).max(), 0) - 90))
    _legend(axes, 4)
    return figure


def _directions(design: Design, problem: CoupledProblem) -> Figure:
    figure, axes = _axes("gain (dB)", design)
    frequencies = np.geomspace(*axes.get_xlim(), 1500)
    response = problem.plants[0].at(np.exp(2j * np.pi * frequencies / design.sample_rate))
    sizes = np.linalg.svd(problem.scaled(response), compute_uv=False)
    axes.plot(frequencies, _decibels(np.where(sizes > 1e-6 * sizes.max(), sizes, np.nan)), color=_BLUE, linewidth=0.9)
    return figure


def _along_one_period(design: Design, ylabel: str) -> tuple[Figure, Axes]:
    """A lifted loop repeats itself above half the rate of its schedule."""
    figure, axes = _axes(ylabel, design)
    axes.set(xscale="linear", xlim=(0, 0.5 / design.certificate.loop.period))
    return figure, axes


def _stability(design: Design) -> Iterator[tuple[str, str, Figure]]:
    sweep, criterion = design.certificate.loop.sweep, design.certificate.criterion
    if sweep.turns is not None:
        figure, axes = _along_one_period(design, "half turns back")
        axes.plot(sweep.angles / (2 * np.pi * design.certificate.loop.period), sweep.turns, color=_BLUE, linewidth=0.8)
        axes.axhline(0, color=_GREY)
        caption = "The phase of the characteristic function. It ends at the number of unstable poles."
        yield "Stability criterion", caption, figure
    if criterion:
        figure, axes = _along_one_period(design, "gain")
        if not np.allclose(criterion.unscaled, criterion.scaled):
            axes.plot(criterion.frequencies, criterion.unscaled, color=_ORANGE, label="lifted")
            axes.plot(criterion.frequencies, criterion.scaled, color=_BLUE, label="lifted and scaled")
            _legend(axes, 2)
        else:
            axes.plot(criterion.frequencies, criterion.scaled, color=_BLUE)
        axes.axhline(1, color=_GREY)
        yield (
            "Gain round the memory",
            "Staying under 1 is enough for stability at any period, but not necessary.",
            figure,
        )


def plots(design: Design) -> Iterator[tuple[str, str, Figure]]:
    """Title, caption and figure."""
    if design.certificate.stable:
        yield (
            "Sensitivity",
            "How a disturbance reaches the error, with and without learning.",
            _sensitivity(design, False),
        )
        caption = "The loop stays stable while the model's relative error is below this curve."
        yield "Bound on model error", caption, _sensitivity(design, True)
    if design.coupled:
        caption = "The singular values of the scaled matrix. Where one is far below the others, it is hard to learn."
        yield "Plant", caption, _directions(design, design.coupled.problem)
    else:
        caption = "The plant, the controller from error to command, and the method's own filters."
        yield "Filters", caption, _filters(design)
    yield from _stability(design)

    frequencies = np.linspace(0, design.sample_rate / 2, 4001)[1:]
    components = design.certificate.aliased_components(frequencies)
    if components is not None:
        figure, axes = _along_one_period(design, "|G| (dB)")
        for k, component in enumerate(components.T):
            axes.plot(frequencies, _decibels(component), linewidth=0.9, label=f"G{k}" if k < 8 else None)
        _legend(axes, 8)
        yield "Aliased components", "The sensitivity is one over their mean. A dip in one amplifies the error.", figure
    with suppress(SettingsError):  # the simulated machine may not fit these settings; the certificate still stands
        stretches = compare(design)[1]
        figure = comparison.draw(stretches, "", "", highest_of_interest(design))
        yield "Simulated run", f"On the simulated {design.settings['simulation.hardware']}.", figure
