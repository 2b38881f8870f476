"""The network, and the C kernel that steps it."""

from .network import Network, Signal, Term, tap
from .runner import Runner

__all__ = ["Network", "Runner", "Signal", "Term", "tap"]
