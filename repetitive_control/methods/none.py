"""The baseline alone."""

from ..assembly import Learner
from ..kernel import Network
from ..problem import Problem


def build(problem: Problem) -> Learner:
    network = Network()
    network.add("correction")
    return Learner(network)
