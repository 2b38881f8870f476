"""Processes that are forked from one which has imported the package. To import it takes longer than most tests do."""

import importlib
import multiprocessing
import os
import signal
import sys
import threading
from contextlib import contextmanager

COMMAND = "repetitive_control.cli.main"
NODES = {name: f"repetitive_control.ros.{name}_node" for name in ("controller", "fake_hardware")}

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload([COMMAND, *NODES.values()])


def _end_with_the_test():
    multiprocessing.parent_process().join()
    os.kill(os.getpid(), signal.SIGKILL)


def _run(module, words, environment, log):
    threading.Thread(target=_end_with_the_test, daemon=True).start()
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(output, stream.fileno())
        stream.reconfigure(line_buffering=True)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = [module, *words]
    sys.exit(importlib.import_module(module).main())


class _Process(_SERVER.Process):
    """With what the tests use of `subprocess.Popen`."""

    @property
    def returncode(self):
        return self.exitcode

    def poll(self):
        return self.exitcode

    def wait(self, timeout):
        self.join(timeout)
        assert self.exitcode is not None, "timed out"
        return self.exitcode

    def send_signal(self, number):
        if self.exitcode is None:
            os.kill(self.pid, number)


@contextmanager
def forked(module, words, log):
    """Runs the module's `main` with these arguments, and is interrupted when the block ends."""
    process = _Process(target=_run, args=(module, words, dict(os.environ), log))
    process.start()
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.join(8)
        process.kill()
        process.join()
