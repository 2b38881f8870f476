"""Random networks with all that a signal may ask for, and their definition in plain Python."""

import math

import numpy as np

from repetitive_control.kernel import Network, Term


def random_network(seed):
    """From `measurement` and `reference` to `command`. Its loops have a gain under 1, so rounding does not grow."""
    chance = np.random.default_rng(seed)

    def pick(*options):
        return options[chance.integers(len(options))]

    rates = pick((1,), (1,), (1, 2), (1, 1, 2, 3))
    network, names = Network("measurement", "reference"), [f"s{k}" for k in range(pick(5, 12, 40))]
    for place, name in enumerate(names):
        earlier, terms, every = (
            [*network.inputs, *names[:place], *names[max(place - 1, 0) : place] * 5],
            [],
            pick(*rates),
        )
        for _ in range(count := pick(0, 1, 1, 2, 2, 3, 6)):
            lag, taps, period = pick(0, 0, 0, 1, 1, 2, 5, 30), chance.normal(size=pick(1, 1, 1, 2, 3, 7, 8, 9, 22)), 1
            if len(rates) > 1 and chance.random() < 0.2:
                period = pick(2, 3)
            source = pick(name, pick(*names), pick(*earlier)) if lag else pick(*earlier)
            terms.append(Term(source, 0.9 * taps / np.abs(taps).sum() / count, lag, period, pick(*range(period))))
        if chance.random() < 0.25:
            terms = [Term(pick(*earlier), np.array([pick(1.0, 1.0, -1.0, 0.7)]))]
        options = pick(
            *[{}] * 12,
            {"limits": (-0.1, 0.2)},
            {"limits": (0.05, math.inf)},
            {"bias": 0.3},
            {"initial": -0.4},
            {"patience": 2},
            {"latch": True},
            {"quantum": 0.0371, "bias": 0.001},
            {"wrap": 7.0, "bias": 0.1, "table": 0.5 * chance.random(5)},
        )
        network.add(name, *terms, every=every, **options)
    heard = names[::-3]
    for k in range(pick(0, 1, 3)):
        heard += _add_resonator(network, f"r{k}", chance, pick, [*network.inputs, *names], pick(*rates))
    network.add("command", *(Term(name, np.array([0.5])) for name in heard), limits=(-0.6, 0.7))
    return network


def _add_resonator(network, name, chance, pick, sources, every):
    """Or nearly one: a part may be clamped, or be driven by the other."""
    parts, angle = [f"{name} real", f"{name} imag"], chance.uniform(0, 3)
    drives = [(pick(*sources), pick(0, 0, 1)) for _ in range(pick(0, 1, 2, 2, 3))]
    for part, turn in zip(parts, ([np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]), strict=True):
        terms = [Term(source, np.array([0.8 * tap]), 1) for source, tap in zip(parts, turn, strict=True)]
        if drives and part == parts[1] and chance.random() < 0.2:
            drives[-1] = parts[0], pick(0, 1)
        terms += [Term(source, chance.uniform(-0.1, 0.1, 1), lag) for source, lag in drives]
        options = pick(*[{}] * 8, {"limits": (-0.1, 0.2)}, {"patience": 2})
        network.add(part, *terms, every=every, initial=pick(0.0, 0.3), **options)
    return parts


def random_inputs(seed, count=150):
    """Samples are lost singly and in a run, but not the first."""
    chance = np.random.default_rng(seed)
    inputs = chance.normal(size=(count, 2))
    inputs[1:, 0][chance.random(count - 1) < 0.05] = math.nan
    inputs[60:66, 0], inputs[90, 0] = math.nan, math.inf
    return inputs


def by_definition(network, inputs):
    """Each signal's value after each tick. Every value that a signal has had is kept, oldest first."""
    signals, order = network.signals, network.order()
    pasts = {name: [signal.initial] * 60 for name, signal in signals.items()}
    misses, latched, record = dict.fromkeys(signals, 0), set(), []
    for tick, row in enumerate(inputs.tolist()):
        due = [name for name in order if tick % signals[name].every == 0]
        for name in due:
            pasts[name].append(pasts[name][-1])
        for name in due:
            signal, past = signals[name], pasts[name]
            value = signal.bias + sum(
                weight * pasts[term.source][-1 - term.lag - k]
                for term in signal.terms
                if tick % term.period == term.phase
                for k, weight in enumerate(term.taps.tolist())
            )
            if name in network.inputs:
                past[-1] = row[network.inputs.index(name)]
            elif name not in latched:
                misses[name] = 0 if math.isfinite(value) else misses[name] + 1
                if misses[name]:
                    value = 0.0 if 0 <= signal.patience < misses[name] else past[-1]
                else:
                    value = _shaped(signal, value)
                    latched |= {name} if signal.latch else set()
                past[-1] = min(max(value, signal.limits[0]), signal.limits[1])
        record.append([pasts[name][-1] for name in signals])
    return dict(zip(signals, np.transpose(record), strict=True))


def _shaped(signal, value):
    if signal.wrap:
        places = np.arange(signal.table.size) * signal.wrap / signal.table.size
        return float(np.interp(value, places, signal.table, period=signal.wrap))
    return signal.quantum * math.floor(value / signal.quantum + 0.5) if signal.quantum else value
