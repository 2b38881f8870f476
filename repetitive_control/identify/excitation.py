"""Signals that excite a plant so that its response can be measured."""

from __future__ import annotations

import math

import numpy as np

from ..settings import SettingsError

KINDS = ("multisine", "noise", "prbs")
MOST_SAMPLES = 10_000_000
_NOISE_CREST = 2.5

Band = tuple[float, float]


def excitation(
    kind: str, samples: int, rate: float, amplitude: float, band: Band | None = None, *, seed: int = 0
) -> np.ndarray:
    """Never beyond ±amplitude. `band` is in Hz. A multisine is one period, with equal lines on all of its grid in the
    band. A PRBS holds each bit as long as the top of the band allows, and has no lower edge.
    """
    return excitations(kind, samples, rate, amplitude, band, seed=seed)[:, 0, 0]


def excitations(
    kind: str, samples: int, rate: float, amplitude: float, band: Band | None = None, *, inputs: int = 1, seed: int = 0
) -> np.ndarray:
    """Samples × inputs × experiments. Noise and PRBS are uncorrelated between the inputs and take one experiment.

    Multisines take one experiment for each input. At every line they are orthogonal over the experiments.
    """
    low, high = (0.0, rate / 2) if band is None else band
    if kind not in KINDS:
        raise SettingsError(f"excitation: {kind!r} is not one of {', '.join(KINDS)}")
    for name, value in (("rate", rate), ("amplitude", amplitude), ("number of inputs", inputs)):
        if not 0 < value < math.inf:
            raise SettingsError(f"excitation: the {name} must be a positive number, not {value:g}")
    if samples < 8 or samples * inputs**2 > MOST_SAMPLES:
        raise SettingsError(f"excitation: needs from 8 to {MOST_SAMPLES // inputs**2} samples, not {samples}")
    if not 0 <= low < high <= rate / 2:
        raise SettingsError(f"excitation: the band {low:g} to {high:g} Hz must rise, within 0 to {rate / 2:g} Hz")
    if seed < 0:
        raise SettingsError("excitation: the seed must not be negative")
    # A simulation's noise may have the same seed, and must not then be a copy of the excitation.
    random = np.random.default_rng([seed, 0xE8C17E])
    if kind == "prbs":
        return amplitude * _binary(samples, max(1, int(0.44 * rate / high)), inputs, random)[..., None]

    bins = np.arange(samples // 2 + 1)
    inside = (bins >= max(low * samples / rate - 1e-9, 1)) & (bins <= high * samples / rate + 1e-9)
    inside &= 2 * bins < samples
    if not inside.any():
        raise SettingsError(f"excitation: {samples} samples have no line from {low:g} to {high:g} Hz; use more")
    if kind == "noise":
        signals = np.stack([_noise(samples, inside, random) for _ in range(inputs)], 1)[..., None]
    else:
        turns = np.exp(2j * np.pi * np.outer(range(inputs), range(inputs)) / inputs)
        spectra = np.stack([_low_crest(samples, inside, turn, random) for turn in turns], 1)
        signals = np.fft.irfft(spectra[..., None] * turns, samples, axis=0)
    return np.clip(amplitude * signals / np.max(np.abs(signals)), -amplitude, amplitude)


def _noise(samples: int, inside: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Its rare peaks are clipped, or they would set the scale of all the rest."""
    signal = random.standard_normal(samples)
    for _ in range(4):
        signal = np.fft.irfft(
            inside * np.fft.rfft(np.clip(signal / signal.std(), -_NOISE_CREST, _NOISE_CREST)), samples
        )
    return signal


def _low_crest(samples: int, inside: np.ndarray, turns: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Unit lines that peak little under each of `turns`: clip, keep the new phases, restore the sizes, and repeat.

    The phases start at random. A swept start peaks as little, but a plant's distortion then looks like response.
    """
    spectrum = inside * np.exp(2j * np.pi * random.random(inside.size))
    best, lowest = spectrum, math.inf
    for level in np.linspace(0.9, 1.45, int(np.clip(4e6 / (samples * turns.size**2), 10, 300))):
        signals = np.fft.irfft(turns[:, None] * spectrum, samples)
        peak, limit = np.max(np.abs(signals)), level * signals.std()
        if peak < lowest:
            best, lowest = spectrum, peak
        clipped = turns.conj() @ np.fft.rfft(np.clip(signals, -limit, limit))
        spectrum = inside * np.exp(1j * np.angle(clipped))
    return best


def _binary(samples: int, hold: int, inputs: int, random: np.random.Generator) -> np.ndarray:
    """Stretches of one maximum-length sequence that do not overlap."""
    from scipy.signal import max_len_seq  # slow to import

    count = math.ceil(samples / hold)
    if count < 7:
        raise SettingsError(f"excitation: {samples} samples hold only {count} bits in this band; use more")
    bits = (count * inputs).bit_length()
    sequence = np.roll(max_len_seq(bits)[0], random.integers(2**bits))[: count * inputs]
    return np.repeat(2.0 * sequence.reshape(inputs, count).T - 1, hold, axis=0)[:samples]
