"""The pseudo feedforward controller with a neural network in place of its prediction filter (Hillerström 1994).

    disturbance = measurement − forward model · command
    correction  = −network(eight past samples of the disturbance), clamped

The network trains for a set time, and then keeps its weights. The thesis back-propagates sample by sample towards
the plant's inverse. Here the error left after the plant's model is minimised over a window, which takes far less time.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..kernel import Network, tap
from ..loop.assembly import Assembly, Learner, Supervision, assemble
from ..loop.controller import Controller
from ..loop.learned import Cycle
from ..loop.problem import Problem
from ..settings import Setting, SettingsError
from .parts.forward_model import OFFSET, forward_model, model_roles
from .parts.lines import beyond_nyquist, in_hz
from .parts.perceptron import HIDDEN, Perceptron
from .parts.prediction_filter import FilterDesigner
from .parts.supervised import Supervised, add_record, adjustable

_RECORD = "training record"
_LAGS, _THESIS_PERIOD = np.array([0, 1, 3, 6, 10, 14, 20, 27]), 35  # samples; two rollers at 9 rad/s, sampled at 100 Hz
_LONGEST_PERIOD = 1000  # samples; the training runs inside `step`
_HEADROOM = 10.0  # the largest output, in RMS of the command that the disturbance calls for
_SATURATED = 8.0  # beyond it, tanh is within 3e-7 of ±1

SETTINGS = (
    Setting(
        "neural_pff.training_periods",
        "number",
        100.0,
        "Periods of the fundamental for which the network trains. It then keeps its weights until a reset.",
        above=0,
        at_most=1e9,
    ),
    Setting(
        "neural_pff.max_correction",
        "number",
        None,
        "The clamp on the correction. It never exceeds 10 times the RMS command that the training called for.",
        above=0,
    ),
    Setting("neural_pff.seed", "integer", 0, "Of the first weights.", at_least=0),
)

_COVERS = (
    "The baseline's loop and the forward model with the network off, for the modelled plant, while the command is "
    "within its limits. The network adds a clamped correction to that stable loop, so every signal stays bounded. "
    "The figures are those of the baseline alone. It does not cover the training, the rejection, or an oscillation "
    "within the clamp when the model is wrong."
)


@dataclass(frozen=True, eq=False)
class _Plan:
    lags: np.ndarray
    window: int
    interval: int
    epochs: int
    seed: int
    response: np.ndarray  # G at the bins of a window
    emphasis: np.ndarray  # the baseline's sensitivity there, as a share of that at the lines
    line_gain: float  # |G| at the line where it is largest


class NeuralController(Supervised):
    def __init__(self, plan: _Plan, assembly: Assembly, setpoint: float | None) -> None:
        super().__init__(assembly, setpoint, _RECORD, plan.interval)
        self._plan = plan
        self._forget()

    def report(self) -> dict[str, float]:
        """`trained` goes from 0 to 1."""
        return {"trained": min(self._epochs / self._plan.epochs, 1.0)}

    def start_afresh(self) -> None:
        super().start_afresh()
        self._forget()

    def _forget(self) -> None:
        self._perceptron = Perceptron(self._plan.seed)
        self._epochs = 0
        self._centre = self._scale = 0.0  # of the disturbance, to keep the neurons out of saturation
        self._write_taps()

    def _inherit(self, old: Controller) -> None:
        if not (isinstance(old, NeuralController) and np.array_equal(old._plan.lags, self._plan.lags)):
            return
        if old._plan.window == self._plan.window and np.allclose(old._plan.response, self._plan.response):
            self._perceptron, self._epochs = copy.deepcopy(old._perceptron), old._epochs
            self._centre, self._scale = old._centre, old._scale
            self._write_taps()

    def _write_taps(self) -> None:
        inner, outer = Perceptron.layers(self._perceptron.weights)
        for neuron, row in enumerate(inner):
            weights = row[:-1] / (self._scale or 1.0)
            for term, weight in enumerate([*weights, row[-1] - self._centre * weights.sum()]):
                self.taps(f"{self._prefix}sum {neuron}", term)[0] = weight
        for term, weight in enumerate(outer):
            self.taps(f"{self._prefix}output", term)[0] = weight
        self.taps(f"{self._prefix}correction")[0] = 0.0 if self._blind else -self._scale / self._plan.line_gain

    def _supervise(self, record: np.ndarray) -> None:
        plan = self._plan
        if self._epochs >= plan.epochs or record.size < plan.window + plan.lags[-1]:
            return
        newest = record[-plan.window :]
        spread = float(newest.std())
        if not spread > max(1e-9 * np.abs(newest).max(), 1e-100):  # nothing to learn yet
            return
        if not self._scale / 4 < spread < 4 * self._scale:
            self._centre, self._scale = float(newest.mean()), spread
            self._perceptron = Perceptron(plan.seed)
        places = np.arange(record.size - plan.window, record.size)[:, None] - plan.lags
        inputs, wanted = (record[places] - self._centre) / self._scale, (newest - newest.mean()) / self._scale
        self._perceptron.train(inputs, wanted, plan.response / plan.line_gain, plan.emphasis)
        self._epochs += 1
        self._write_taps()


def build(problem: Problem) -> Learner:
    settings, period = problem.settings, problem.sample_rate / problem.fundamental
    if (beyond := beyond_nyquist(settings)).size:
        raise SettingsError(f"harmonics: {in_hz(beyond)} is beyond the Nyquist frequency. Use method mr_fmdob")
    if period > _LONGEST_PERIOD:
        raise SettingsError(
            f"fundamental: its period is {period:.6g} samples, and method neural_pff takes up to {_LONGEST_PERIOD}"
        )
    # A slower disturbance stretches the thesis's lags, so that they still span most of a period.
    lags = np.rint(_LAGS * max(period / _THESIS_PERIOD, 1)).astype(int)
    window, interval = max(round(8 * period), 256), max(round(period), 8)
    designer = FilterDesigner(problem, 1)
    lines, bins = 2 * np.pi * problem.lines / problem.sample_rate, 2 * np.pi * np.fft.rfftfreq(window)
    at_lines = designer.response(lines)
    if designer.is_deaf(at_lines).all():
        raise SettingsError(f"harmonics: the plant does not respond at {in_hz(problem.lines)}")
    emphasis = np.abs(designer.sensitivity(bins)) / np.abs(designer.sensitivity(lines)).max()
    epochs = math.ceil(settings["neural_pff.training_periods"] * period / interval)
    gain = float(np.abs(at_lines).max())
    plan = _Plan(lags, window, interval, epochs, settings["neural_pff.seed"], designer.response(bins), emphasis, gain)

    network, switched_off = forward_model(problem), forward_model(problem)
    roles = model_roles(network)
    add_record(network, _RECORD, window + int(lags[-1]))
    _add_perceptron(network, lags, settings["neural_pff.max_correction"] or math.inf)
    switched_off.add("correction")
    point = problem, assemble(problem, {"neural_pff/": Learner(switched_off)})
    return Learner(
        network,
        details={"longest_lag": int(lags[-1]), "epochs": epochs},
        notes=(
            "The verdict and the margins are those of the loop with the network off.",
            "The network learns the disturbance at one speed. If the speed changes, use method adaptive_pff.",
        ),
        lines=roles,
        supervision=Supervision(partial(NeuralController, plan), _COVERS, (point,)),
        learned=Cycle(
            1 / problem.fundamental, (window + lags[-1] + epochs * interval) / problem.sample_rate, offset=OFFSET
        ),
    )


def _add_perceptron(network: Network, lags: np.ndarray, clamp: float) -> None:
    """With every weight at zero. The kernel's tables are periodic, so each sum is clamped to within one period."""
    zero, span = np.zeros(1), 2 * _SATURATED + 1
    tanh = np.tanh(np.linspace(0, span, 2048, endpoint=False) - span / 2)
    bias = adjustable(network.add("one", bias=1.0), zero)
    neurons = []
    for neuron in range(HIDDEN):
        inputs = (adjustable("disturbance", zero, int(lag)) for lag in lags)
        total = network.add(f"sum {neuron}", *inputs, bias, limits=(-_SATURATED, _SATURATED))
        neurons.append(network.add(f"neuron {neuron}", tap(total), bias=span / 2, wrap=span, table=tanh))
    network.add("output", *(adjustable(name, zero) for name in neurons), bias, limits=(-_HEADROOM, _HEADROOM))
    network.add("correction", adjustable("output", zero), limits=(-clamp, clamp))
