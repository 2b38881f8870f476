"""The baseline alone."""

from ..kernel import Network
from ..loop.assembly import Learner
from ..loop.problem import Problem


def build(problem: Problem) -> Learner:
    network = Network()
    network.add("correction")
    return Learner(network)
