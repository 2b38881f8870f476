"""Each quick form of a network gives the values of its definition."""

import numpy as np
import pytest
from random_networks import by_definition, random_inputs, random_network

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
