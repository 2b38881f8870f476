"""One call of autotune, after which a loop is running either way."""

from __future__ import annotations

from pathlib import Path

from ..settings import Settings
from .rig import AutotuneError, Rig


def tune(rig: Rig, settings: Settings, folder: Path) -> tuple[Settings | None, str]:
    """The settings that are left running and the summary; or None and the cause, with the old ones running again."""
    from .autotune import autotune  # slow to import, and seldom needed

    try:
        result = autotune(rig, settings, folder)
    except BaseException as error:  # whatever went wrong, the old loop has to come back
        rig.finish(keep=False)
        if not isinstance(error, Exception):
            raise
        cause = error if isinstance(error, AutotuneError | OSError) else f"internal error: {error!r}"
        return None, f"Autotune failed: {cause}."
    rig.finish(keep=True)
    return result.settings, result.summary
