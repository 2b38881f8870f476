"""For what only a computer that keeps time can show: a loop that is closed over DDS by the wall clock."""

import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

_NAP, _MOST_LATE = 0.02, 0.05  # s, and the share of the naps


@contextmanager
def real_time(late=0.01):
    """A failure in the block is a skip if, meanwhile, a sleeping thread has often been woken `late` seconds late."""
    delays, ended = [0.0], threading.Event()

    def nap():
        while (began := time.monotonic()) and not ended.wait(_NAP):
            delays.append(time.monotonic() - began - _NAP)

    threading.Thread(target=nap, daemon=True).start()
    try:
        yield
    except AssertionError:
        if (share := np.mean(np.array(delays) > late)) > _MOST_LATE:
            pytest.skip(f"the computer is too busy for real time: {share:.0%} of its wake-ups were {late} s late")
        raise
    finally:
        ended.set()
