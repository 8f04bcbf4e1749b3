"""A clock that stands still while the program is loaded: kernels are compiled, or modules imported.

Only the first search of a process does that, and it would lose every comparison of times.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Pauses:
    """Adds up the time during which any thread is in one."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.forget_threads()

    def forget_threads(self) -> None:
        self.lock, self.depth, self.since = threading.Lock(), 0, 0.0

    def begin(self) -> None:
        with self.lock:
            self.depth += 1
            if self.depth == 1:
                self.since = time.perf_counter()

    def end(self) -> None:
        with self.lock:
            self.depth -= 1
            if self.depth == 0:
                self.seconds += time.perf_counter() - self.since


pauses = _Pauses()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=pauses.forget_threads)


@contextmanager
def stopped_clock() -> Iterator[None]:
    pauses.begin()
    try:
        yield
    finally:
        pauses.end()


def clock() -> float:
    """Wall seconds from an arbitrary origin, less those spent loading the program."""
    return time.perf_counter() - pauses.seconds


def is_compiling() -> bool:
    return pauses.depth > 0
