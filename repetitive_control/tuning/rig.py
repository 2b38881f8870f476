"""What autotune needs of a running loop, be that in this process or a plugin."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ..designing.designer import Design
from ..settings import Settings
from .recorder import Recording


class AutotuneError(Exception):
    """Why it gave up."""


class Rig(Protocol):
    @property
    def recorder(self) -> Recording: ...

    @property
    def tripped(self) -> list[str]:
        """The joints on which the guard has acted since the last `apply`."""

    def wait(self, samples: int) -> None:
        """Until the recorder has so many, or has failed."""

    def apply(self, designs: Sequence[Design], settings: Settings) -> None:
        """A design for each joint, from these settings. The first call sets aside what was running."""

    def finish(self, keep: bool) -> None:
        """Ends the excitation. Unless it is to `keep` what runs, what was set aside comes back."""

    def report(self, progress: str) -> None: ...
