"""A ROS graph of its own on this machine, and node processes that do not outlive their parent."""

from __future__ import annotations

import ctypes
import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

# Each of these could lead DDS off this machine, or overrule the range of discovery.
_WAYS_OUT = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "ROS_LOCALHOST_ONLY",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_ENVIRONMENT_FILE",
    "CYCLONEDDS_URI",
    "ZENOH_SESSION_CONFIG_URI",
    "ZENOH_CONFIG_OVERRIDE",
)
_PR_SET_PDEATHSIG = 1


def _is_unused(domain: int) -> bool:
    """By the RTPS port mapping, the first participants of a domain hold these ports."""
    for port in (7400 + 250 * domain + offset for offset in (0, 10, 12, 14)):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                return False
    return True


def isolate() -> int:
    """Confine this process and its children to localhost, in a domain that nothing else uses, and return that."""
    domains = [domain for domain in range(1, 102) if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
    random.SystemRandom().shuffle(domains)
    domain = next(filter(_is_unused, domains), None)
    if domain is None:
        raise RuntimeError("every ROS domain on this machine is in use")
    for name in _WAYS_OUT:
        os.environ.pop(name, None)
    os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    # Before Iron only this switch is known. Later releases warn about it. Their names go by the alphabet.
    if "" < os.environ.get("ROS_DISTRO", "") < "iron":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    return domain


@contextmanager
def child(command: Sequence[str], output: IO[Any] | None = None) -> Iterator[subprocess.Popen[bytes]]:
    """A process that is interrupted when the block ends, and killed if it ignores that or its parent dies."""
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    bind_to_parent = (lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)) if prctl else None
    process = subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, preexec_fn=bind_to_parent
    )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(8)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
