"""Each quick form of a network gives the values of its definition."""

import ctypes

import numpy as np
import pytest
from random_networks import by_definition, random_inputs, random_network
from test_export import compiled, needs_cc

from repetitive_control.export.c_source import CSource
from repetitive_control.export.program import Program
from repetitive_control.export.single_precision import rounded
from repetitive_control.kernel import Network, Runner, tap
from repetitive_control.kernel.simplifying import simplified


def commands(network, inputs):
    return Runner(network, "command").run(inputs, ["command"])[:, 0]


@pytest.mark.parametrize("first", range(0, 150, 50))
def test_the_interpreter_and_the_simplified_network_give_the_values_of_the_definition(first):
    for seed in range(first, first + 50):
        network, inputs = random_network(seed), random_inputs(seed)
        expected = by_definition(network, inputs)
        found = Runner(network, "command").run(inputs, list(expected))
        np.testing.assert_allclose(found, np.transpose(list(expected.values())), rtol=0, atol=1e-12, err_msg=seed)
        np.testing.assert_array_equal(commands(simplified(network, ["command"]), inputs), found[:, -1], err_msg=seed)
        folded = commands(simplified(network, ["command"], exact=False), inputs)
        np.testing.assert_allclose(folded, expected["command"], rtol=0, atol=1e-12, err_msg=seed)


def test_zeros_copies_gains_and_what_is_dead_are_dropped_unless_they_are_written():
    network = Network("x")
    network.add("held", tap("x"))
    network.add("copy", tap("held"))
    network.add("gain", tap("copy", 3.0))
    network.add("zero", tap("zero", 0.5, 1))
    network.add("dead", tap("gain"), tap("dead", 0.5, 1))
    network.add("y", tap("gain", [1, 2], 4), tap("zero"))
    assert set(simplified(network, ["y"]).signals) == {"x", "held", "gain", "y"}
    assert set(simplified(network, ["y"], exact=False).signals) == {"x", "held", "y"}
    assert set(simplified(network, ["y"], ["zero", "copy"]).signals) == set(network.signals) - {"dead"}


def test_a_sum_goes_into_its_only_reader_but_two_filters_stay_apart():
    network = Network("x")
    network.add("held", tap("x"))
    network.add("first", tap("held", [1, -0.5]))
    network.add("second", tap("first", [1, -0.25]))
    network.add("y", tap("second", 2.0), tap("y", 0.5, 1))
    small = simplified(network, ["y"], exact=False)
    assert set(small.signals) == {"x", "held", "first", "y"}
    assert [term.taps.tolist() for term in small.signals["y"].terms] == [[2, -0.5], [0.5]]


@needs_cc
@pytest.mark.parametrize(
    ("real", "bare", "seeds", "tolerance"),
    [
        ("double", True, range(200, 230), 0),
        ("double", False, range(230, 234), 0),
        ("float", True, range(240, 248), 1e-5),
    ],
)
def test_straight_c_gives_the_digits_of_the_interpreter(real, bare, seeds, tolerance, tmp_path):
    """A program with no plan is stepped by the whole runtime, whose protections then let everything pass."""
    programs = {seed: Program("controller", random_network(seed), "command", 1, 1, 1.0, {}) for seed in seeds}
    for seed, program in programs.items():
        source = CSource(rounded(program) if real == "float" else program, f"form{seed}", real, bare)
        for name, text in source.files.items():
            (tmp_path / name).write_text(text)
    library, number = compiled(tmp_path), getattr(ctypes, f"c_{real}")
    for seed, program in programs.items():
        step, inputs = library[f"form{seed}_step"], random_inputs(seed, 400)
        step.argtypes, step.restype = [number] * 2, number
        found, expected = [step(*row) for row in inputs], commands(program.network, inputs)
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, equal_nan=False, err_msg=seed)


@needs_cc
def test_straight_c_gets_over_sums_that_overflow(tmp_path):
    network = Network("measurement", "reference")
    network.add("error", tap("reference"), tap("measurement", -1))
    network.add("change", tap("error", [8, -8]))
    network.add("smooth", tap("change", [1, 1]), tap("smooth", 0.25, 1))
    network.add("command", tap("smooth"), tap("error"), limits=(-2, 2))
    for name, text in CSource(
        Program("controller", network, "command", 1, 1, 1.0, {}), "wild", bare=True
    ).files.items():
        (tmp_path / name).write_text(text)
    step = compiled(tmp_path).wild_step
    step.argtypes, step.restype = [ctypes.c_double] * 2, ctypes.c_double
    found = [step(measurement, 0) for measurement in [1e308, -1e308, 1e308, 1e307, *[1.0] * 600]]
    assert np.abs(found).max() <= 2
    assert found[-1] == pytest.approx(-1)
