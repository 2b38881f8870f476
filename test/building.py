"""Programs that are built once in a run of the tests, however many processes share it."""

import fcntl
import os


def built_once(tmp_path_factory, name, build):
    """The folder that `build` has filled. After a failure the next caller tries again, and so sees the error too."""
    run = tmp_path_factory.getbasetemp()
    folder = (run.parent if "PYTEST_XDIST_WORKER" in os.environ else run) / f"built_{name}"
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "done").exists():
            build(folder)
            (folder / "done").touch()
    return folder
