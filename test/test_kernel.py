import numpy as np
import pytest
from scipy import signal

from repetitive_control.kernel import Network, Runner, tap
from repetitive_control.kernel._binding import Kernel
from repetitive_control.kernel.plan import Outline, table_of, traits_of
from repetitive_control.kernel.runner import lay_out

NOISE = np.random.default_rng(0).normal(size=600)


def respond(network, values, output="y"):
    return Runner(network, output).run(np.reshape(values, (-1, 1)), [output])[:, 0]


def test_a_filter_with_a_long_memory_matches_scipy():
    network = Network("x")
    network.add("y", tap("x", [0.0, 0.5, -0.2, 0.1]), tap("y", [0.2, 0.4, 0.2], 97))
    den = np.r_[1, np.zeros(96), -0.2, -0.4, -0.2]
    assert respond(network, NOISE) == pytest.approx(signal.lfilter([0, 0.5, -0.2, 0.1], den, NOISE), abs=1e-13)


def test_the_order_of_definition_does_not_matter():
    network = Network("x")
    network.add("y", tap("middle", 2.0), tap("middle", 1.0, 1))
    network.add("middle", tap("x"), tap("y", 0.1, 1))
    assert respond(network, NOISE) == pytest.approx(signal.lfilter([2, 1], [1, -0.2, -0.1], NOISE), abs=1e-13)


def test_a_slow_signal_stores_only_its_own_samples():
    network = Network("x")
    network.add("slow", tap("x"), every=5)
    network.add("y", tap("slow", lag=20))
    assert network.history()["slow"] == 21
    assert respond(network, NOISE) == pytest.approx(np.r_[np.zeros(100), np.repeat(NOISE[::5], 5)][:600])


def test_taps_by_phase_make_a_polyphase_interpolator():
    taps = np.arange(1.0, 10.0)
    network = Network("x")
    network.add("slow", tap("x"), every=3)
    network.add("y", *(tap("slow", taps[phase::3], period=3, phase=phase) for phase in range(3)))
    assert respond(network, NOISE) == pytest.approx(signal.upfirdn(taps, NOISE[::3], up=3)[:600])


TABLE = np.array([0.0, 1.0, 4.0, 2.0])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"limits": (-0.5, 0.2)}, NOISE.clip(-0.5, 0.2)),
        ({"quantum": 0.25}, np.round(NOISE * 4) / 4),
        ({"wrap": 0.7}, NOISE % 0.7),
        ({"wrap": 2.0, "table": TABLE}, np.interp(NOISE, [0, 0.5, 1, 1.5], TABLE, period=2)),
        ({"bias": 3.0}, NOISE + 3),
        ({"latch": True}, np.full(600, NOISE[0])),
    ],
)
def test_shaping(options, expected):
    network = Network("x")
    network.add("y", tap("x"), **options)
    assert respond(network, NOISE) == pytest.approx(expected)


@pytest.mark.parametrize(("patience", "expected"), [(-1, [2, 2, 2, 2, 5]), (2, [2, 2, 2, 0, 5])])
def test_what_is_not_finite_is_never_stored(patience, expected):
    network = Network("x")
    network.add("y", tap("x"), patience=patience)
    assert respond(network, [2, np.nan, np.inf, -np.inf, 5]).tolist() == expected


@pytest.mark.parametrize(
    ("term", "message"), [(tap("y"), "loop without delay"), (tap("z"), "no signal 'z'"), (tap("x", lag=-1), "future")]
)
def test_an_impossible_network_is_refused(term, message):
    network = Network("x")
    network.add("y", term)
    with pytest.raises(ValueError, match=message):
        Runner(network, "y")


@pytest.mark.parametrize("value", [-7, 1000, 2**31 - 1])
@pytest.mark.parametrize(
    "field", ["source", "lag", "first_tap", "tap_count", "period", "phase", "first_term", "every", "offset", "length"]
)
def test_the_kernel_refuses_tables_that_point_outside(field, value):
    network = Network("x")
    network.add("y", tap("x", [1, 2]), tap("y", 0.5, 3))
    index, signals, terms, reals = lay_out(network)
    plan = table_of(Outline, [Outline(1.0, 0.0, 1, 1, "y")], index), traits_of({}, index), *[b""] * 4
    Kernel(signals, terms, reals, np.zeros(6), np.zeros((2, 2), np.int32), *plan, 1, 1)
    (terms if field in terms.dtype.names else signals)[field][-1] = value
    with pytest.raises(ValueError, match="malformed network"):
        Kernel(signals, terms, reals, np.zeros(6), np.zeros((2, 2), np.int32), *plan, 1, 1)
