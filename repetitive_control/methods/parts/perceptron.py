"""The 8-5-1 network of Hillerström (1994), and how it is trained. The kernel runs it; this only finds its weights."""

from __future__ import annotations

import numpy as np

INPUTS, HIDDEN = 8, 5

_DECAY = 1e-4  # on the squared weights, against an error of size 1: large weights would amplify noise and model error


class Perceptron:
    """output = outer · (tanh(inner · (inputs, 1)), 1). It starts with an output of zero."""

    def __init__(self, seed: int) -> None:
        inner = np.random.default_rng(seed).normal(0, 0.2, HIDDEN * (INPUTS + 1))
        self.weights = np.r_[inner, np.zeros(HIDDEN + 1)]
        self._damping = 0.1

    @staticmethod
    def layers(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return weights[: -HIDDEN - 1].reshape(HIDDEN, INPUTS + 1), weights[-HIDDEN - 1 :]

    def train(self, inputs: np.ndarray, wanted: np.ndarray, response: np.ndarray, emphasis: np.ndarray) -> None:
        """One Levenberg-Marquardt step on |emphasis · (wanted − response · output)|².

        `inputs` has a row for each sample of `wanted`. `response` and `emphasis` are given at the bins of its FFT.
        """
        taper = np.hanning(wanted.size)
        taper /= np.sqrt(wanted.size * (taper @ taper) / 2)
        inputs, ones = np.column_stack([inputs, np.ones(wanted.size)]), np.ones((wanted.size, 1))
        goal, path = emphasis * np.fft.rfft(taper * wanted), emphasis * response

        def evaluate(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
            inner, outer = self.layers(weights)
            hidden = np.tanh(inputs @ inner.T)
            error = goal - path * np.fft.rfft(taper * (hidden @ outer[:-1] + outer[-1]))
            return hidden, error, float(np.vdot(error, error).real + _DECAY * weights @ weights)

        hidden, error, cost = evaluate(self.weights)
        back = (1 - hidden**2) * self.layers(self.weights)[1][:-1]
        slopes = np.hstack([(back[:, :, None] * inputs[:, None, :]).reshape(wanted.size, -1), hidden, ones])
        slopes = path[:, None] * np.fft.rfft(taper[:, None] * slopes, axis=0)
        curvature, descent = (slopes.conj().T @ slopes).real, (slopes.conj().T @ error).real - _DECAY * self.weights
        for _ in range(6):
            step = np.linalg.solve(curvature + (self._damping + _DECAY) * np.eye(descent.size), descent)
            if evaluate(self.weights + step)[2] < cost:
                self.weights, self._damping = self.weights + step, max(self._damping / 3, 1e-3)
                return
            self._damping = min(4 * self._damping, 1e3)
