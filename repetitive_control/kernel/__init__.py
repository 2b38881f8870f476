"""The network, the runtime in C that steps and protects it, and its binding."""

from .network import Network, Signal, Term, tap
from .runner import Runner

__all__ = ["Network", "Runner", "Signal", "Term", "tap"]
