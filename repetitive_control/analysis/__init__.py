"""What a network will do in closed loop, worked out from the network itself."""

from .certificate import Certificate, Line

__all__ = ["Certificate", "Line"]
