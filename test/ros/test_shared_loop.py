import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from repetitive_control.ros import shared_loop
from repetitive_control.ros.shared_loop import SharedLoop


def test_a_change_is_made_once_in_the_loop_and_its_refusal_reaches_only_the_caller(monkeypatch):
    monkeypatch.setattr(shared_loop, "_NAPS", 100_000)
    shared, threads = SharedLoop(active=True), []

    def refused():
        threads.append(threading.current_thread())
        raise ValueError("it cannot be frozen")

    with ThreadPoolExecutor() as caller:
        answer = caller.submit(shared.change_after_a_sample, refused)
        while not answer.done():
            with shared.lock:
                shared.make_changes()
    assert isinstance(answer.exception(), ValueError)
    assert threads == [threading.current_thread()]


@pytest.mark.parametrize("active", [True, False])
def test_a_change_is_made_though_no_sample_comes(active):
    shared, made = SharedLoop(active=active), []
    shared.change_after_a_sample(lambda: made.append(1))
    assert (made, shared.changes) == ([1], [])
